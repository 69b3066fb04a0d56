"""Small files, each standing for a publisher's, that an earlier release misread or refused."""

import re

import pytest

from support.importing import run_import
from support.places import ROOT
from vpp_reserve import InputError

FAULTS = ROOT / "tests/inputs/faults"
ZURICH = "--timezone Europe/Zurich"
TYPICAL = ["01-31T22", "01-31T23", "02-01T00", "02-01T01"]
HOURS = [f"2024-10-27T0{time}" for time in ("1:00:00+02:00", "2:00:00+02:00", "2:00:00+01:00")]

# The kind, file and options; the first values of some columns; what a warning must say, if any.
READ = [
    ("sessions date-with-midnight/in.csv --timezone Europe/London --column 'energy_kwh=Total kWh'",
     {"arrival": ["2023-05-20T09:00:00+01:00"], "energy_kwh": [10, 20]}, None),
    ("sessions decimal-from-other-columns/in.csv --timezone Europe/Berlin",
     {"energy_kwh": [12.125], "charger": ["Garage"]}, None),
    ("weather end-stamped-weather/in.csv --unit pv=kW --peak-kw 5",
     {"time": ["2024-06-10T09:00:00+00:00"], "pv": [0.2, 0.4]}, None),
    ("weather end-stamped-weather/in.csv --peak-kw 5 --column time=period_end",
     {"time": ["2024-06-10T09:00:00+00:00"], "pv": [0.2, 0.4]}, "end of each row"),
    ("weather end-stamped-weather/om.csv --timezone UTC --column pv=shortwave_radiation",
     {"time": ["2024-06-10T08:00:00+00:00"], "pv": [0.6, 0.75]}, None),
    ("weather missing-value-999/in.csv --column time=MESS_DATUM --column temperature_c=TT_TU",
     {"temperature_c": [-1.5, 0.5]}, "-999 is taken.*no row covers 2024-01-10 11:00"),
    ("activation netztransparenz/in.csv",
     {"time": ["2023-10-10T13:00:00+00:00"], "up_mw": [27.875] * 3, "down_mw": [41.875] * 3}, None),
    ("weather ninja-comment-lines/in.csv --timezone UTC --column pv=electricity",
     {"pv": [0.6, 0.7]}, None),
    (f"weather ninja-comment-lines/in.csv {ZURICH}",
     {"time": ["2019-06-01T12:00:00+02:00"], "pv": [0.6, 0.7]}, None),
    ("prices nordpool-hours/in.csv --column price_per_mwh=Oslo",
     {"time": ["2020-01-13T00:00:00+01:00"], "price_per_mwh": [310.5, 300.5]}, None),
    ("prices nordpool-hours/in.csv --column 'time=#1+#2' --column price_per_mwh=Oslo",
     {"time": ["2020-01-13T00:00:00+01:00"], "price_per_mwh": [310.5, 300.5]}, None),
    ("weather open-meteo-clock/in.csv", {"time": ["2024-06-10T09:00:00+00:00"]}, None),
    (f"weather open-meteo-clock/in.csv {ZURICH}", {"time": ["2024-06-10T11:00:00+02:00"]}, None),
    (f"weather open-meteo-fixed-offset/in.csv {ZURICH}",
     {"time": HOURS, "temperature_c": [8, 7, 6, 5]}, None),
    (f"weather open-meteo-fixed-offset/spring.csv {ZURICH}",
     {"time": ["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"]}, None),
    ("weather open-meteo-fixed-offset/in.csv --timezone UTC+2",
     {"time": [*HOURS[:2], "2024-10-27T03:00:00+02:00"]}, None),
    ("weather peak-kw-ignored/in.csv --peak-kw 5 --unit pv=kW", {"pv": [0.1, 0.2]}, None),
    ("prices pence-per-kwh/in.csv --unit price_per_mwh=p/kWh", {"price_per_mwh": [185]}, None),
    ("prices import-units/perkwh.csv --timezone Europe/Berlin --unit price_per_mwh=EUR/kWh",
     {"price_per_mwh": [102, 98, 110]}, None),
    ("weather solcast-power/advanced-5mw-plant.csv --peak-kw 5000",
     {"time": ["2024-06-01T09:00:00+00:00"], "pv": [0.18, 0.2, 0.22]}, None),
    ("history forecast-only-message/tomorrow.csv", {"pv": [0.1, 0.1]}, None),
    ("history elia-wind/in.csv", {"wind": [600 / 5362] * 2, "wind_actual": [500 / 5362] * 2},
     "Day Ahead 11AM"),
    ("weather pvgis-irradiance-as-watts/in.csv --column 'pv=G(h)'", {"pv": [0.4, 0.6]}, None),
    ("weather pvgis-irradiance-as-watts/in.csv --column 'pv=G(h)' --peak-kw 10",
     {"pv": [0.4, 0.6]}, "--peak-kw has no effect"),
    *((f"weather pvgis-tmy-year/in.csv --move-year {years}",
       {"time": [f"2025-{hour}:00:00+00:00" for hour in TYPICAL]}, "typical year")
      for years in ("2015=2025", "2025")),
    ("weather pvgis-tmy-year/in.csv", {"time": ["2011-02-01T00:00:00+00:00"]}, "--move-year YEAR"),
    ("weather sunrise-stamps/in.csv --peak-kw 5",
     {"time": ["2024-04-15T05:00:00+00:00"], "pv": [0.06, 0.12, 0.18, 0.24]}, "lines 2, 7"),
    ("sessions weekday-dates/in.csv",
     {"arrival": ["2023-05-20T16:00:00+00:00", "2023-05-22T16:00:00+00:00"],
      "energy_kwh": [20, 10]}, None),
]  # fmt: skip
REFUSED = [
    ("prices pence-per-kwh/in.csv", "cents per kWh.*Give --unit price_per_mwh=ct/kWh"),
    ("prices import-units/perkwh.csv --timezone UTC", "Give --unit price_per_mwh=EUR/kWh"),
    ("weather solcast-power/advanced-5mw-plant.csv", "is in MW.*--peak-kw"),
    ("capacity-prices swissgrid-tenders/in.csv", "Swissgrid's tender results.*mean of Preis"),
    ("weather end-stamped-weather/om.csv", "is irradiance.*--column 'pv=shortwave_radiation"),
    ("prices entsoe-sequence-mix/in.csv", "auctions.*--where 'Sequence=Sequence 1'"),
    ("weather epw-not-named/in.epw", "EPW.*only CSV, .xlsx"),
    ("prices json-called-bad-csv/in.json", "is JSON; only CSV, .xlsx"),
    (
        "prices nordpool-hours/in.csv",
        "'SYS', #4 'Oslo'; choose with .*, as --column price_per_mwh=Oslo",
    ),
    ("weather peak-kw-ignored/in.csv --peak-kw 5", "names no unit.*--unit pv="),
    ("prices wide-prices/in.csv", "a row for each day.*unpivot"),
    (
        f"prices wide-prices/in.csv --column time=#1 --column 'price_per_mwh=Hour 1' {ZURICH}",
        "a row for each day",
    ),
]


def run(command, folder):
    kind, name, options = f"{command} ".split(" ", 2)
    return run_import(kind, FAULTS / name, options, folder)


@pytest.mark.parametrize(("command", "expected", "warning"), READ, ids=[case[0] for case in READ])
def test_a_file_is_read_right(tmp_path, command, expected, warning):
    outcome = run(command, tmp_path)
    for column, values in expected.items():
        assert outcome[column][: len(values)] == pytest.approx(values)
    if warning:
        assert re.search(warning, outcome.warnings, re.DOTALL)
    else:
        assert all("is left empty" in line for line in outcome.warnings.splitlines())


@pytest.mark.parametrize(("command", "cause"), REFUSED)
def test_a_file_is_refused_for_its_cause(tmp_path, command, cause):
    with pytest.raises(InputError, match=cause):
        run(command, tmp_path)
