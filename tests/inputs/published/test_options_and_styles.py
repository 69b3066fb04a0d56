"""No option is ignored on any layout, and no way of saving a table changes what it says."""

import csv
import io
import re
from datetime import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.importing import import_text, run_import
from support.places import ROOT
from vpp_reserve import InputError
from vpp_reserve.inputs.published import column_units
from vpp_reserve.inputs.published.layouts import LAYOUTS


def fault(name):
    return (ROOT / "tests/inputs/faults" / name).read_text(encoding="utf-8")


def hourly(header, first, second, stamp="2024-04-05 {}:00"):
    mark = ";" if ";" in header else ","
    return f"{header}\n{stamp.format(10)}{mark}{first}\n{stamp.format(11)}{mark}{second}"


STAYS = "a,b,2024-04-05 10:00,2024-04-05 12:00,7.5"
ELIA = "datetime,measured,dayahead11hforecast,monitoredcapacity"
# A file of each layout, with the options that it leaves open.
SAMPLES = [
    ("prices", hourly("MTU (UTC),Day-ahead Price (EUR/MWh)", 50.5, 60, "05/04/2024 {}:00"), {}),
    ("prices", hourly("Datum von;Deutschland/Luxemburg [€/MWh]", "5,5", 6, "05.04.2024 {}:00"), {}),
    ("prices", fault("nordpool-hours/in.csv"), {"--column": "price_per_mwh=Oslo"}),
    ("prices", hourly("Delivery Start (CET),Delivery End (CET),FI Price (EUR)", ",50", ",60"), {}),
    ("prices", hourly("Datum;Zeitzone;von;bis;Preis", ";82,73", ";70", "05.04.2024;UTC;{}:00"), {}),
    ("prices", hourly("time,price", 50, 60), {}),
    ("weather", hourly("Power (kWp): 5\ntime,P,T2m,WS10m", "500,5,1", "600,6,1"), {}),
    ("weather", fault("pvgis-tmy-year/in.csv"), {}),
    ("weather", fault("open-meteo-clock/in.csv"), {}),
    ("weather", fault("end-stamped-weather/om.csv"), {"--column": "pv=shortwave_radiation"}),
    ("weather", fault("ninja-comment-lines/in.csv"), {}),
    ("weather", fault("end-stamped-weather/in.csv"), {"--peak-kw": "5"}),
    ("weather", fault("missing-value-999/in.csv"), {}),
    ("weather", fault("peak-kw-ignored/in.csv"), {}),
    ("activation", hourly("Date Time,Abgedeckte Bedarf der aFRR+,Abgedeckte Bedarf der aFRR-",
                          "5,-6", "7,-8"), {}),
    ("activation", hourly("DATUM;UHRZEIT VON;QUAL. POS;QUAL. NEG", "1;2", "3;4",
                          "05.04.2024;{}:00"), {}),
    ("activation", fault("netztransparenz/in.csv"), {}),
    ("activation", hourly("time,up_mw,down_mw", "1,2", "3,4"), {}),
    ("sessions", f"session_id,user_id,plugin_time,plugout_time,energy_session\n{STAYS}", {}),
    ("sessions", f"id,charger,arrival,departure,energy\n{STAYS}", {}),
    ("capacity-prices", "DATE_FROM,DATE_TO,PRODUCT,GERMANY_AVERAGE_CAPACITY_PRICE_[EUR/MW]\n"
                        "2024-04-05,2024-04-05,POS_00_04,8", {}),
    ("capacity-prices", hourly("time,price", 5, 6), {}),
    ("history", hourly(ELIA, "5,6,10", "7,8,10"), {}),
    ("history", hourly(f"{ELIA},offshoreonshore", "5,6,10,x", "7,8,10,x"), {}),
    ("history", hourly("time,Day-ahead Total Load Forecast [MW],Actual Total Load [MW]",
                       "5,6", "7,8"), {}),
    ("history", fault("open-meteo-previous-runs/in.csv"), {}),
    ("history", hourly("time,load,load_actual", "0.5,0.6", "0.7,0.8"), {}),
]  # fmt: skip
UNITS = {
    "prices": [["price_per_mwh=EUR/MWh", "price_per_mwh=ct/kWh"]],
    "weather": [["pv=W", "pv=kW", "pv=%", "pv=W/m2"], ["temperature_c=C", "temperature_c=F"]],
    "activation": [["up_mw=MW", "up_mw=kW"], ["down_mw=MW", "down_mw=kWh"]],
    "sessions": [["energy_kwh=Wh", "energy_kwh=kWh"], ["duration_h=h", "duration_h=min"]],
    "capacity-prices": [["price_per_mw_h=EUR/MW/h", "price_per_mw_h=EUR/kW/h"]],
    "history": [[f"{name}=kW", f"{name}=%"] for name in ("pv", "load", "load_actual", "capacity")],
}
VALUES = {
    "--timezone": ["Europe/Zurich", "UTC", "UTC+5:30", "America/New_York"],
    "--decimal": [".", ","],
    "": ["--day-first", "--month-first"],
    "--peak-kw": ["4", "10"],
    "--move-year": ["2024=2025", "2015=2025", "2011=2025", "2026"],
    "--where": ["#1=a", "#2=50", "#2=UTC"],
    "--column": ["end=#1", "end=#3"],
}
# A warning counts only if it is about the option, and a gap or an empty column is not.
ANSWERS = "no effect|is not used|as --unit says"


def outcome(kind, text, options, folder):
    """The table written, or None if the options get an error or a warning of their own."""
    words = " ".join(f"{option.strip()} '{value}'" for option, value in options.items())
    try:
        result = import_text(kind, text, words, folder)
    except InputError:
        return None
    return None if re.search(ANSWERS, result.warnings) else result.text


def is_ignored(sample, option, values, others, folder):
    kind, text, needed = sample
    options = {"--timezone": "Europe/Zurich", **needed, **others}
    first, second = (outcome(kind, text, options | {option: value}, folder) for value in values)
    return first is not None and first == second


def choices(kind):
    return [*VALUES.items(), *(("--unit", values) for values in UNITS[kind])]


def test_there_is_a_readable_sample_of_every_layout(tmp_path):
    names = set()
    for kind, text, needed in SAMPLES:
        words = " ".join(f"{option} {value}" for option, value in needed.items())
        notes = import_text(kind, text, f"--timezone UTC {words}", tmp_path).notes
        names.add(re.search("read as (.*)", notes)[1])
    assert names == {
        layout.name for layouts in LAYOUTS.values() for layout in layouts if not layout.conversion
    }


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
def test_each_option_changes_the_output_or_gets_a_message(tmp_path, sample):
    for option, values in choices(sample[0]):
        assert not is_ignored(sample, option, values[:2], {}, tmp_path), (option, values)


@settings(max_examples=150)
@given(st.sampled_from(SAMPLES), st.data())
def test_any_value_does_so_beside_any_other_option(tmp_path, sample, data):
    (option, values), (other, its_values) = (
        data.draw(st.sampled_from(choices(sample[0]))) for _ in range(2)
    )
    pair = data.draw(st.lists(st.sampled_from(values), min_size=2, max_size=2, unique=True))
    others = {other: data.draw(st.sampled_from(its_values))}
    assert not is_ignored(sample, option, pair, others, tmp_path)


def test_an_ignored_option_would_be_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(column_units.UnitFinder, "_warn", lambda *_: None)
    sample = ("weather", fault("open-meteo-clock/in.csv"), {})
    assert is_ignored(sample, "--peak-kw", ["4", "10"], {}, tmp_path)


TIMES = [datetime(2024, 4, 15, hour) for hour in (11, 12, 13)]
SERIES = {
    "prices": (["price (EUR/MWh)"], [[81.25], [-5.5], [1234.75]]),
    "weather": (["temperature_c", "pv"], [[11.5, 0.25], [-2.25, 0.5], [13.0, 0.625]]),
    "activation": (["up_mw", "down_mw"], [[1100.5, 0.0], [2.25, 30.5], [13.0, 0.625]]),
    "capacity-prices": (["price_per_mw_h"], [[8.25], [1204.5], [0.0]]),
    "history": (["load", "load_actual"], [[1100.5, 1000.0], [2.25, 3.5], [900.0, 800.75]]),
}
TABLES = {
    kind: [["time", *titles], *([time, *row] for time, row in zip(TIMES, rows, strict=True))]
    for kind, (titles, rows) in SERIES.items()
}
TABLES["sessions"] = [
    ["id", "charger", "arrival", "departure", "energy_kwh"],
    ["a", "Süd, 1", *TIMES[:2], 12.5],
    ["b", "Nord", *TIMES[1:], 7.25],
]
STYLES = st.fixed_dictionaries({
    "separator": st.sampled_from([",", ";", "\t", "|", "xlsx"]),
    "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    "newline": st.sampled_from(["\n", "\r\n", "\r"]),
    "marks": st.sampled_from([("", "."), ("", ","), ".,", ",.", "'.", " ,"]),  # thousands, decimal
    "time": st.sampled_from([
        "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M",
        "%A, %d %B %Y %H:%M", "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
    ]),
    "above": st.sampled_from([
        [], ["Report, April 2024", ""], ['# {"a": "b", "c": [1, 2]}', '# 5" of rain; or | more'],
        ["Export;;;", "Created 01-05-2024;;;"],
    ]),
    "titles": st.sampled_from([str, str.upper, " {} ".format]),
    "order": st.sampled_from([1, -1]),
    "below": st.sampled_from([[], ["", "# the end"], ["Source: our own meters"]]),
})  # fmt: skip


def save(table, style, path):
    def text(cell):
        if isinstance(cell, float):
            return f"{cell:,}".translate(dict(zip(map(ord, ",."), style["marks"], strict=True)))
        return cell.strftime(style["time"]) if isinstance(cell, datetime) else cell

    rows = [row[:: style["order"]] for row in (list(map(style["titles"], table[0])), *table[1:])]
    if style["separator"] == "xlsx":
        book = openpyxl.Workbook()
        for row in (*([line] for line in style["above"]), *rows, *([s] for s in style["below"])):
            book.active.append(row)
        book.save(path)
        return
    body = io.StringIO()
    csv.writer(body, delimiter=style["separator"]).writerows(map(text, row) for row in rows)
    lines = [*style["above"], *body.getvalue().splitlines(), *style["below"]]
    path.write_bytes(style["newline"].join(lines).encode(style["encoding"]))


@pytest.mark.parametrize("kind", TABLES)
@given(style=STYLES)
def test_any_style_gives_the_clean_table(tmp_path, kind, style):
    clean = "\n".join(",".join(f'"{cell}"' for cell in row) for row in TABLES[kind])
    expected = import_text(kind, clean, "--timezone Europe/Zurich", tmp_path).text
    save(TABLES[kind], style, tmp_path / "styled")
    styled = run_import(kind, tmp_path / "styled", "--timezone Europe/Zurich", tmp_path)
    assert styled.text == expected
