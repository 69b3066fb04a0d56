"""What a file says of its clock, units and values is heeded, in any publisher's wording."""

import re

import pytest

from support.cases import write_case
from support.importing import import_text
from vpp_reserve import InputError, load_case

ZURICH = "--timezone Europe/Zurich"
UTC = "--timezone UTC"
METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
METEO += "47.0,8.0,400.0,7200,Europe/Zurich,GMT+2\n\n"
NINJA = """# Renewables.ninja Solar PV (Point API) - 47.0, 8.0 - Version: 1.3 (using GSEE v0.3.1)
# Units: time in UTC, local_time in Europe/Zurich, electricity in kW, irradiance_direct in kW/m², \
temperature in deg C
# {"units": {"time": "UTC", "local_time": "Europe/Zurich", "electricity": "kW"}, \
"params": {"local_time": true, "capacity": "5", "system_loss": "0.1", "tilt": "35"}}
time,local_time,electricity,irradiance_direct,temperature
2024-04-15 08:00,2024-04-15 10:00,2.5,0.4,11.5
2024-04-15 09:00,2024-04-15 11:00,3,0.5,12"""


def hourly(header, *cells):
    return "\n".join([header, *(f"2024-04-15 {h:02}:00,{c}" for h, c in enumerate(cells, 10))])


def two_prices(header, first, second, mark=";"):
    return f"{header}\n{first}{mark}50\n{second}{mark}60"


# Each starts at 08:00 UTC, although --timezone names another clock.
@pytest.mark.parametrize(
    "text",
    [
        hourly("# Time zone: Europe/Zurich\ntime,price", 50, 60),
        hourly("All times in UTC+2\ntime,price", 50, 60),
        hourly("Zeitzone:,MESZ\ntime,price", 50, 60),
        hourly('# it\'s "open\n# UTC offset: +02:00\ntime,price', 50, 60),
        hourly("time,timezone,price", "Europe/Oslo,50", "Europe/Oslo,60"),
        hourly("time,tz,price", "+02:00,50", "+02:00,60"),
        hourly("time (Europe/Berlin),price", 50, 60),
        two_prices("Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in EUR/MWh",
                   "15.04.2024;10:00;CEST;11:00;CEST",
                   "15.04.2024;11:00;CEST;12:00;CEST") + "\n===",
        two_prices("Datum von;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Zeitzone;Preis",
                   "15.04.2024;08:00;UTC;09:00;UTC", "15.04.2024;09:00;UTC;10:00;UTC"),
        two_prices("Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
                   "15.04.2024 10:00:00;15.04.2024 11:00:00",
                   "15.04.2024 11:00:00;15.04.2024 12:00:00"),
        two_prices("Elspot Prices in EUR/MWh;;\n;Hours;DK1",
                   "15-04-2024;10\xa0-\xa011", "15-04-2024;11\xa0-\xa012"),
        two_prices(";price", "2024-04-15 10:00+02:00", "2024-04-15 11:00+02:00"),
        two_prices("Period end;price", "2024-04-15T09:00Z", "2024-04-15T10:00Z"),
        two_prices("Datum;bis (UTC);Preis", "15.04.2024;09:00", "15.04.2024;10:00"),
        two_prices("date;Hour ending (UTC);price", "2024-04-15;09:00", "2024-04-15;10:00"),
        two_prices("Source;Place;Time Zone\nNSRDB;1;-7\nYear;Month;Day;Hour;Minute;price",
                   "2024;4;15;1;0", "2024;4;15;2;0"),
        two_prices("Timestamps mark the end of each interval\ntime;price",
                   "2024-04-15T09:00Z", "2024-04-15T10:00Z"),
        two_prices("Dates and times in UTC\nYEAR;MO;DY;HR;price",
                   "2024;4;15;8:00", "2024;4;15;9:00"),
        two_prices("time;price", "Montag, 15. April 2024 10:00 MESZ", "Mo 15.04.2024 11:00 MESZ"),
        two_prices("time;price", "Mon, 15 Apr 2024 08:00:00 GMT", "April 15, 2024 9:00 AM UTC"),
    ],
)  # fmt: skip
def test_the_clock_of_the_file_reads_its_stamps(tmp_path, text):
    outcome = import_text("prices", text, "--timezone UTC-03:30", tmp_path)
    assert outcome["time"] == ["2024-04-15T04:30:00-03:30", "2024-04-15T05:30:00-03:30"]
    assert outcome["price_per_mwh"] == [50, 60]


@pytest.mark.parametrize("line", ["Exported 2024-05-01 10:00 (UTC)", "Prices of the West area"])
def test_other_lines_set_no_clock(tmp_path, line):
    outcome = import_text("prices", hourly(f"{line}\ntime,price", 50, 60), ZURICH, tmp_path)
    assert outcome["time"][0] == "2024-04-15T10:00:00+02:00"


@pytest.mark.parametrize(
    ("kind", "text", "options"),
    [
        ("weather", hourly("time,direction,temp", "N,5", "NW,6"), ""),
        ("prices", hourly("time,sequence,price", "1,50", "2,60"), ""),
        ("prices", two_prices("date;hours;FI", "15.04.2024;10 - 11", "15.04.2024;11 - 12"),
         "--column price_per_mwh=FI"),
    ],
)  # fmt: skip
def test_a_users_own_table_is_not_taken_for_a_publishers(tmp_path, kind, text, options):
    outcome = import_text(kind, text, f"--timezone Europe/Helsinki {options}", tmp_path)
    assert outcome["time"] == ["2024-04-15T10:00:00+03:00", "2024-04-15T11:00:00+03:00"]


def test_a_typical_year_is_not_moved_over_another(tmp_path):
    typical = "time,temp\n2015-01-31 22:00,1\n2015-01-31 23:00,2\n2011-02-01 00:00,3"
    texts = [typical, typical.replace("201", "200")]
    with pytest.raises(InputError, match="more than one typical year"):
        import_text("weather", texts, f"{UTC} --move-year 2025", tmp_path)


def test_days_that_run_to_24_are_stamped_at_their_ends(tmp_path):
    text = "\n".join(["date,time,price", *(f"2024-04-15,{h:02}:00,{h + 50}" for h in range(1, 25))])
    outcome = import_text("prices", text, UTC, tmp_path)
    assert (outcome["time"][0], outcome["price_per_mwh"][0]) == ("2024-04-15T00:00:00+00:00", 51)


@pytest.mark.parametrize(
    ("kind", "text", "options", "column", "value"),
    [
        ("prices", hourly("Preise in ct/kWh\ntime,price", 8, 9), "", "price_per_mwh", 80),
        ("prices", hourly("time,unit,price", "ct/kWh,8", "ct/kWh,9"), "", "price_per_mwh", 80),
        ("prices", hourly("time,price [ct / kWh]", 8, 9), "", "price_per_mwh", 80),
        ("prices", hourly("time,price (snt/kWh)", 8, 9), "", "price_per_mwh", 80),
        ("weather", hourly("unit,°F,%\ntime,temp,pv", "50,20", "50,20"), "", "temperature_c", 10),
        ("weather", hourly("unit,°F,%\ntime,temp,pv", "50,20", "50,20"), "", "pv", 0.2),
        ("weather", hourly("T2M  Air at 2 m (K)\ntime,T2M", 283.15, 284), "", "temperature_c", 10),
        ("weather", hourly("All values in W\ntime,pv", 500, 600), "--peak-kw 2", "pv", 0.25),
        ("weather", hourly("Peak power (kW): 5\ntime,pv", 0.5, 0.6), "", "pv", 0.5),
        ("weather", hourly("time,Q (J/cm²)", 180, 200), "--column pv=Q", "pv", 0.5),
        ("weather", hourly("RH: humidity (per cent, %)\ntime,RH,pv", "80,1", "80,1"), "", "pv", 1),
        ("prices", hourly("Prices in EUR/kWh, 2024\ntime,price", 0.08, 1), "", "price_per_mwh", 80),
        ("weather", NINJA, "", "pv", 0.5),
        ("weather", NINJA, "", "temperature_c", 11.5),
        ("weather", NINJA, "--column pv=irradiance_direct", "pv", 0.4),
        ("weather", NINJA, "--peak-kw 10", "pv", 0.5),
        ("weather", NINJA, "--column time=local_time", "time", "2024-04-15T08:00:00+00:00"),
    ],
)
def test_units_wherever_they_stand(tmp_path, kind, text, options, column, value):
    outcome = import_text(kind, text, f"{UTC} {options}", tmp_path)
    assert outcome[column][0] == pytest.approx(value)


@pytest.mark.parametrize(("title", "hour"), [("", "07"), ("_instant", "08")])
def test_open_meteo_looks_back_for_radiation_only(tmp_path, title, hour):
    header = f"time,temperature_2m (°C),shortwave_radiation{title} (W/m²)"
    text = f"{METEO}{header}\n2024-04-15 10:15,17,900\n\n" + hourly(
        header, "11,400", "12,500", "13,600"
    )
    text += "\n\ntime,temperature_2m_max (°C)\n2024-04-15,20\n2024-04-16,21"
    outcome = import_text("weather", text, "--column pv=#3", tmp_path)
    table = outcome.table.set_index("time")
    assert table.pv[f"2024-04-15T{hour}:00:00+00:00"] == 0.4
    assert table.temperature_c["2024-04-15T08:00:00+00:00"] == 11
    assert 17 not in outcome["temperature_c"]
    assert "another table, which is not read" in outcome.warnings


@pytest.mark.parametrize(
    ("kind", "text", "options", "column", "kept"),
    [
        ("weather", hourly("time,temp", 5, -999, 99.9, 6), "", "temperature_c", [5, 6]),
        ("weather", hourly("time,temp (F)", 41, -99, 99), "", "temperature_c", [5, 335 / 9]),
        ("weather", hourly("time,pv (W)", 500, -999, 999), "--peak-kw 1000", "pv", [5e-4, 999e-6]),
        ("weather", hourly("time,pv (W/m2)", 999, 9999, 500), "", "pv", [0.999, 0.5]),
        ("prices", hourly("time,price", 50, -999, 999), "", "price_per_mwh", [50, -999, 999]),
        ("activation", hourly("time,up_mw,down_mw", "5,1", "-999,1", "99,1"), "", "up_mw", [5, 99]),
        ("activation", hourly("time,up_mw,down_mw", "1,-800", "1,-999"), "", "down_mw", [800, 999]),
        ("capacity-prices", hourly("time,price", 5, -999, 999), "", "price_per_mw_h", [5, 999]),
    ],
)
def test_a_mark_is_missing_where_it_cannot_be_true(tmp_path, kind, text, options, column, kept):
    outcome = import_text(kind, text, f"{UTC} {options}", tmp_path)
    assert outcome[column] == pytest.approx(kept)
    assert ("mark a missing value" in outcome.warnings) == (len(kept) < text.count("\n"))


def test_a_case_calls_a_mark_by_its_name(tmp_path):
    folder = write_case(tmp_path, generators=[{"id": "pv", "p_kw": 10, "profile": "pv"}])
    (folder / "own.csv").write_text(hourly("time,pv", 0.5, -999, 0.5))
    settings = {"forecast.file": "own.csv", "product.start": "2024-04-15T11:00"}
    with pytest.raises(InputError, match="pv = -999: marks a missing value"):
        load_case(folder, settings)


def test_late_stamps_are_rounded_and_wholly_uneven_ones_are_named(tmp_path):
    def text(*clocks):
        return "\n".join(["time,price", *(f"2024-04-15 {clock},50" for clock in clocks)])

    outcome = import_text(
        "prices", text("10:00:02", "10:15:00", "10:29:57", "10:45:01"), UTC, tmp_path
    )
    assert [time[11:19] for time in outcome["time"]] == [f"10:{m:02}:00" for m in (0, 15, 30, 45)]
    with pytest.raises(InputError, match="not evenly spaced, as on lines"):
        import_text("prices", text("10:00:00", "10:07:13", "10:31:40", "11:20:01"), UTC, tmp_path)


def test_a_year_from_july_to_june_is_no_typical_year(tmp_path):
    days = ["2015-07-01", "2015-12-31", "2016-01-01", "2016-06-30"]
    text = "\n".join(["time,temp", *(f"{day} {h}:00,5" for day in days for h in (10, 11))])
    assert len(import_text("weather", text, f"{UTC} --move-year 2016=2024", tmp_path).table) == 4
    with pytest.raises(InputError, match="name one, as 2016=2024"):
        import_text("weather", text, f"{UTC} --move-year 2024", tmp_path)


def test_month_first_is_heeded_for_dates_with_dots(tmp_path):
    text = two_prices("time;price", "04.05.2024 10:00", "04.05.2024 11:00")
    assert import_text("prices", text, f"{UTC} --month-first", tmp_path)["time"][0] < "2024-04-06"


def test_a_publishers_decimal_mark_is_not_forced_on_a_file_saved_again(tmp_path):
    text = "Datum;Zeitzone;von;Deutschland (Positiv);Deutschland (Negativ);MOL-Abweichung\n"
    text += "10.10.2023;UTC;13:00;27,875;0;0.0\n10.10.2023;UTC;13:15;1,250;0;0.0"
    assert import_text("activation", text, "", tmp_path)["up_mw"] == [27.875, 1.25]
    with pytest.raises(InputError, match="--decimal"):
        import_text("activation", text.replace(",", "."), "", tmp_path)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("prices", [hourly("time,auction,price", f"IDA{i},5", f"IDA{i},6").replace("-15", f"-1{i}")
                    for i in (1, 2)], "different auctions"),
        ("prices", hourly("time,unit,price", "ct/kWh,8", "EUR/MWh,90"), "could be in"),
        ("prices", hourly("time,tz,price", "Europe/Oslo,8", "Europe/Riga,9"), "--where 'tz="),
        ("prices", hourly("time,tz,price", "UTC,8", "PDT,9"), "line 3.*zone that we do not know"),
        ("prices", "date," + ",".join(map(str, range(1, 25))) + "\n2024-04-15" + ",50" * 24,
         "a row for each day"),
        ("prices", "Tag;00:00;01:00;02:00;03:00\n15.04.2024;1;2;3;4", "a row for each day"),
        ("prices", "date,hour,price\n2024-04-15,1,50\n2024-04-15,2,60", "from 0 or from 1"),
        ("prices", "time,price\nTue 2024-04-15 10:00,50\nMon 2024-04-15 11:00,60", "weekday"),
        ("prices", "date,slot,price\n2024-04-15,1,50\n2024-04-15,2,60", "time=DATE.TIME"),
        ("prices", "<html><table><tr><td>Elspot", "HTML"),
        ("prices", '<?xml version="1.0"?>\n<Publication_MarketDocument>', "is XML"),
        ("weather", NINJA.replace("Solar PV", "Wind").replace(",temperature\n", ",x\n"), "no such"),
        ("sessions", "start (UTC),end (CET),kwh\n2024-04-15 08:00,2024-04-15 12:00,5", "clocks"),
    ],
)  # fmt: skip
def test_what_cannot_be_read_is_named(tmp_path, kind, text, cause):
    with pytest.raises(InputError, match=re.compile(cause, re.DOTALL)):
        import_text(kind, text, UTC, tmp_path)
