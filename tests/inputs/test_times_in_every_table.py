"""A case's tables, the awards and `import` read a file's times alike."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from support.cases import write_case
from support.importing import import_text, run_import
from support.places import ROOT
from vpp_reserve import InputError, load_case
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.awards import read_awards
from vpp_reserve.inputs.capacity_prices import capacity_price, read_capacity_prices
from vpp_reserve.inputs.forecast_table import read_forecast
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.rows import RowReader
from vpp_reserve.inputs.tables.spacing import row_lengths
from vpp_reserve.warning_codes import forbidding

FAULTS = ROOT / "tests/inputs/faults"
BERLIN = "--timezone Europe/Berlin"
MIDNIGHT = datetime(2024, 6, 13, tzinfo=UTC)


@pytest.fixture(scope="module")
def settings():
    return load_case(FAULTS / "end-stamps/case").settings


@pytest.mark.parametrize(
    ("command", "first_utc", "values"),
    [
        ("history utc-after-interval --column pv= --column pv_actual=#3 --peak-kw 100000",
         "2024-06-21 10:00", [0.5, 0.51, 0.52, 0.53]),
        ("history utc-after-interval --column pv= --column pv_actual=#3 --peak-kw 100000 "
         "--timezone Europe/Tallinn", "2024-06-21 10:00", [0.5, 0.51, 0.52, 0.53]),
        ("weather norsk-normaltid --column time=#3", "2025-07-21 09:00", [15.5, 16.5, 17.5, 18.5]),
        ("weather norsk-normaltid --column time=#3 --timezone Europe/Oslo",
         "2025-07-21 09:00", [15.5, 16.5, 17.5, 18.5]),
        ("history interval-label-ending --column pv= --column pv_actual=value --unit pv=kW "
         "--peak-kw 10", "2025-06-01 10:00", [0.4, 0.6, 0.8]),
        ("prices dutch-hour-u --column price_per_mwh=Euro --timezone Europe/Brussels",
         "2025-10-20 22:00", [70.5, 85.5, 100.5, 115.5]),
        ("history hour-2a-2b --column time=#1 --column wind=#2 --column wind_actual= "
         "--timezone Europe/Vienna", "2025-10-25 22:00", [100.5, 101.5, 102.5, 103.5, 104.5]),
        ("capacity-prices few-hours-before-quarters --unit price_per_mw_h=EUR/MW",
         "2025-09-30 18:00", [20] * 24),
    ],
)  # fmt: skip
def test_a_file_that_was_misread(tmp_path, command, first_utc, values):
    kind, folder, options = command.split(" ", 2)
    table = run_import(kind, FAULTS / folder / "in.csv", options, tmp_path).table
    times = pd.to_datetime(table.time, utc=True)
    assert times[0] == pd.Timestamp(first_utc, tz="UTC")
    assert times.diff().nunique() == 1
    assert table.iloc[:, 1].tolist() == pytest.approx(values)


def test_a_case_heeds_end_stamps_and_mixed_spacing():
    case = load_case(FAULTS / "end-stamps/case")
    assert case.per_step("pv") == pytest.approx([0.29])
    assert not any("end of each" in reason for reason in case.unfit_for_bid)
    mixed = load_case(FAULTS / "mixed-resolution-in-case")
    assert mixed.per_step("price_per_mwh")[0] == 70


def stamped(*minutes, above=""):
    rows = (f"{MIDNIGHT + timedelta(minutes=minute):%Y-%m-%dT%H:%MZ},V" for minute in minutes)
    return "\n".join([f"{above}time,price_per_mwh", *rows])


def lines(header, *rows):
    return "\n".join([f"{header},price_per_mwh", *(f"{row},V" for row in rows)])


def hours(header, form="2024-06-13 {:02}:00", first=10):
    return lines(header, *(form.format(hour, hour + 1) for hour in (first, first + 1)))


EIGHT_TO_TEN = [(480, 540), (540, 600)]
QUARTERS = [(start, start + 15) for start in range(120, 180, 15)]
# Each table, and its rows' edges in minutes since midnight in UTC.
TABLES = [
    (stamped(0, 60, 120, 135, 150, 165), [(0, 60), (60, 120), *QUARTERS]),
    (stamped(120, 135, 150, 165, 180, 240, 300), [*QUARTERS, (180, 240), (240, 300), (300, 360)]),
    (stamped(60, 120, 135, 150, 165, 180, above="# hour ending\n"),
     [(45, 60), (105, 120), *QUARTERS]),
    (stamped(0, 60, 120, 135, 150, 165, 180, above="# label: right\n"),
     [(-60, 0), (0, 60), (60, 120), *QUARTERS]),
    # Gaps, which no row is stretched over.
    (stamped(60, 120, 135, 150, 165), [(60, 75), *QUARTERS]),
    (stamped(120, 135, 150, 165, 180, 240, 255), [*QUARTERS, (180, 195), (240, 255), (255, 270)]),
    (stamped(*range(-480, 121, 60), 135, 165, 180),
     [*((t, t + 60) for t in range(-480, 120, 60)), *QUARTERS[:2], (165, 180), (180, 195)]),
    (stamped(0, 180, 2820), [(0, 60), (180, 240), (2820, 2880)]),
    (stamped(0, 240, 480, 960), [(0, 240), (240, 480), (480, 720), (960, 1200)]),
    # Ends that are given.
    (lines("time,end", "2024-06-13 10:00,2024-06-13 10:15", "2024-06-13 11:00,2024-06-13 12:00"),
     [(480, 495), (540, 600)]),
    (lines("date,time,bis", "13.06.2024,10:00,10:14", "13.06.2024,23:00,00:00"),
     [(480, 495), (1260, 1320)]),
    (lines("time", "13.06.2024 10:00 - 10:15", "13.06.2024 14:00 - 15:00"),
     [(480, 495), (720, 780)]),
    (hours("time,valid_to", "2024-06-13 {:02}:00,2024-12-31 12:00"), EIGHT_TO_TEN),
    # Clocks.
    (hours("time,timezone", "2024-06-13 {:02}:00,UTC", 8), EIGHT_TO_TEN),
    (hours("time,tz", "2024-06-13 {:02}:00,Europe/Riga", 11), EIGHT_TO_TEN),
    (hours("time,tz", "2024-06-13 {:02}:00,local"), EIGHT_TO_TEN),
    (hours("date,time", "13.06.2024,{}u00"), EIGHT_TO_TEN),
    *((hours("time", f"13.06.2024 {{:02}}:00 - 13.06.2024 {{:02}}:00 {zone}", first), EIGHT_TO_TEN)
      for zone, first in (("[UTC]", 8), ("(UTC+01:00)", 9), ("(CET/CEST)", 10), ("(EEST)", 11))),
    *((hours(f"# {line}\ntime", first=9), EIGHT_TO_TEN)
      for line in ("Zeitangaben in Winterzeit", "Tider i svensk normaltid",
                   "Time zone: CET (no DST)", "All times are local standard time",
                   "Heures en heure d'hiver")),
    *((hours(f"# {line}\ntime"), EIGHT_TO_TEN)
      for line in ("Zeitangaben in Ortszeit (Sommer- und Winterzeit)", "Period ending 30 June 2024",
                   "Timestamps mark the start and not the end of each interval",
                   "Timestamps are not the end of the hour", "interval_label: beginning",
                   "Prices in Central Europe", "Times are local time with daylight saving",
                   "Time zone: Central European Time")),
    *((hours(f"# {line}\ntime", first=11), EIGHT_TO_TEN)
      for line in ("Timestamps mark the end of each interval and not its start",
                   "timestamp_convention = period_end", "Zeitstempel: Ende des Intervalls")),
]  # fmt: skip


def numbered(text):
    return "\n".join(line.replace(",V", f",{50 + i}") for i, line in enumerate(text.split("\n")))


@pytest.mark.parametrize(("text", "edges_min"), TABLES)
def test_a_case_and_import_give_each_row_the_same_span(tmp_path, settings, text, edges_min):
    def minutes(times_s):
        return [(time_s - MIDNIGHT.timestamp()) / 60 for time_s in times_s]

    outcome = import_text("prices", numbered(text), BERLIN, tmp_path)
    reader = RowReader(settings.zone, TableStyle(), Findings())
    own = read_forecast(read_table(tmp_path / "in0.csv", ["time"]), ["price_per_mwh"], reader, 3600)
    assert not [*reader.findings.faults, *forbidding(reader.findings.warnings)]
    starts, ends = minutes(own.forecast.start_s), minutes(own.forecast.end_s)
    assert list(zip(starts, ends, strict=True)) == edges_min
    step_min = int(outcome.notes.split("Rows of ")[1].split()[0])
    expected = {
        minute: price
        for (start, end), price in zip(
            edges_min, own.forecast.columns["price_per_mwh"], strict=True
        )
        for minute in range(start, end, step_min)
    }
    imported = minutes(datetime.fromisoformat(time).timestamp() for time in outcome["time"])
    assert dict(zip(imported, outcome["price_per_mwh"], strict=True)) == expected


@pytest.mark.parametrize(
    "text",
    [
        hours("# Time zone: Pacific Time\ntime"),
        hours("# Time zone: Romance Standard Time\ntime"),
        hours("# All times are Eastern Standard Time\ntime"),
        hours("time (PST)"),
        hours("# Dates: 06/13/2024 through 06/14/2024 in LST\ntime"),
        hours("Zeit (Sommerzeit)"),
        hours("time,tz", "2024-06-13 {:02}:00,AEST"),
        hours("time", "2024-06-13 {:02}:00 PST"),
        hours("time", "13.06.2024 {:02}:00 - 13.06.2024 {:02}:00 (CET)"),
    ],
)
def test_a_clock_that_we_do_not_know_is_a_question(tmp_path, text):
    with pytest.raises(InputError, match=r"--clock Europe/Oslo if .* --clock UTC\+1 if"):
        import_text("prices", numbered(text), f"{BERLIN} --column time=#1", tmp_path)
    outcome = import_text("prices", numbered(text), "--clock UTC-8 --column time=#1", tmp_path)
    assert outcome["time"][0] == "2024-06-13T18:00:00+00:00"


def test_times_with_offsets_need_no_clock(tmp_path):
    text = numbered(stamped(0, 60, above="# Time zone: Pacific Time\n"))
    assert import_text("prices", text, "", tmp_path)["time"][0] == MIDNIGHT.isoformat()


def test_a_case_on_an_unknown_clock_opens_but_gives_no_bid(tmp_path):
    write_case(tmp_path, loads=[{"id": "a", "p_kw": 1}])
    text = hours("# Time zone: Pacific Time\ntime", "2024-04-15 {:02}:00", 12)
    (tmp_path / "own.csv").write_text(numbered(text))
    case = load_case(tmp_path, {"forecast.file": "own.csv", "product.duration_h": 1})
    assert any("not one that we know" in reason for reason in case.unfit_for_bid)


def test_sessions_take_their_time_of_day_and_zone_from_other_columns(tmp_path):
    write_case(tmp_path, loads=[{"id": "a", "p_kw": 1}])
    (tmp_path / "own.csv").write_text(
        "id,arrival,arrival_time,departure,timezone,energy_kwh,e_kwh,soc_arrival,charge_kw\n"
        "s,2024-04-15,08:00,2024-04-15 17:00,UTC,5,50,0.5,7"
    )
    case = load_case(tmp_path, {"fleet.ev_sessions": "own.csv"})
    stay = case.fleet.ev_sessions[0]
    assert [time.astimezone(UTC).hour for time in (stay.arrival, stay.departure)] == [8, 17]
    assert not any("not a column" in reason for reason in case.unfit_for_bid)


@pytest.mark.parametrize("zones", [("Europe/Oslo", "Europe/Riga"), ("CET", "CET"), ("UTC", "")])
def test_a_case_with_a_faulty_column_of_zones_opens_but_gives_no_bid(tmp_path, zones):
    write_case(tmp_path, loads=[{"id": "a", "p_kw": 1}])
    rows = (f"s{i},2024-04-15 08:00,2024-04-15 17:00,{z},5,50,0.5,7" for i, z in enumerate(zones))
    header = "id,arrival,departure,timezone,energy_kwh,e_kwh,soc_arrival,charge_kw"
    (tmp_path / "own.csv").write_text("\n".join([header, *rows]))
    case = load_case(tmp_path, {"fleet.ev_sessions": "own.csv"})
    hours_read = [
        stay.arrival.astimezone(case.settings.zone).hour for stay in case.fleet.ev_sessions
    ]
    assert hours_read == [8, 8]
    assert any("the column of zones is not read" in reason for reason in case.unfit_for_bid)


def test_of_two_titles_that_differ_in_letter_case_ours_gives_the_times(tmp_path, settings):
    text = numbered(hours("Time,time", "2024-06-12 {0}:00,2024-06-13 {0}:00"))
    (tmp_path / "in.csv").write_text(text)
    reader = RowReader(settings.zone, TableStyle(), Findings())
    own = read_forecast(read_table(tmp_path / "in.csv", ["time"]), ["price_per_mwh"], reader, 3600)
    assert own.forecast.start_s[0] == MIDNIGHT.timestamp() + 8 * 3600


def test_a_lone_hour_with_a_price_per_row_is_a_question(tmp_path):
    text = numbered(stamped(60, 120, 135, 150)).replace("price_per_mwh", "price")
    with pytest.raises(InputError, match=r"line 2.*could hold for an hour.*--row-min 15"):
        import_text("capacity-prices", text, "--unit price_per_mw_h=EUR/MW", tmp_path)


def test_capacity_prices_cover_the_long_block_of_autumn_but_no_gap(tmp_path, settings):
    start_s = datetime(2024, 10, 26, 22, tzinfo=UTC).timestamp()
    for stamps, price in (("26 20,27 00", 7), ("27 00,27 04", 7), ("27 00,27 01,27 03", None)):
        rows = (f"2024-10-{stamp}:00,7" for stamp in stamps.split(","))
        (tmp_path / "in.csv").write_text("\n".join(["time,price_per_mw_h", *rows]))
        span_s = start_s, start_s + 5 * 3600
        prices = read_capacity_prices(tmp_path / "in.csv", settings, span_s, Findings())
        assert capacity_price(prices, *span_s) == price


def test_each_chargers_end_stamps_are_moved_back_by_its_own_spacing(tmp_path):
    rows = ["10:15Z,a", "10:30Z,a", "11:00Z,b", "12:00Z,b"]
    text = "\n".join(["# interval ending", "time,charger", *(f"2024-06-13T{row}" for row in rows)])
    (tmp_path / "in.csv").write_text(text)
    patterns = {"time": ("time",), "charger": ("charger",)}
    times = Columns.by_pattern(tmp_path / "in.csv", patterns, Findings(), numbers=()).times()
    assert [f"{time:%H:%M}" for time in times] == ["10:00", "10:15", "10:00", "11:00"]


def awarded_hours(path, settings):
    edges = [datetime(2024, 6, 13, hour, tzinfo=settings.zone) for hour in range(0, 24, 2)]
    windows = [(start, start + timedelta(hours=2)) for start in edges]
    up_kw = read_awards(path, windows, settings)[:, 0]
    return [start.hour for start, kw in zip(edges, up_kw, strict=True) if kw == 1000]


@pytest.mark.parametrize(
    ("name", "starts"), [("date-and-time", [8]), ("zone-column", [10]), ("with-end", [8, 10])]
)
def test_awards_hold_their_own_windows(settings, name, starts):
    assert awarded_hours(FAULTS / f"awards-wrong-window/{name}.csv", settings) == starts


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("date,start,end", "13.06.2024,20:00,00:00", [20, 22]),
        ("start,hour", "13.06.2024,08:00-12:00", [8, 10]),
        ("start", "2024-06-13 08:00 - 12:00 (UTC)", [10, 12]),
        ("start,end,tz", "2024-06-13 08:00,2024-06-13 12:00,UTC", [10, 12]),
        ("start,end_utc", "2024-06-13 08:00,2024-06-13 10:00", [8, 10]),
        ("start,end", "2024-06-13 08:00,", [8]),
        (
            "start,end",
            "2024-06-13 08:00,2024-06-13 09:00",
            "its end, .* is not the end of a window",
        ),
        ("start,end", "2024-06-13 08:00,2024-06-13 06:00", "not after its start"),
        ("start,product", "2024-06-13,POS_08_12", "has no time of day"),
        ("start,hour", "2024-06-13 00:00:00,8", "could count from 0 or from 1"),
        ("start,tz", "2024-06-13 08:00,PST", "not one that we know"),
    ],
)
def test_other_tables_of_awards(tmp_path, settings, header, cells, expected):
    (path := tmp_path / "won.csv").write_text(f"{header},direction,quantity_mw\n{cells},up,1")
    if isinstance(expected, list):
        assert awarded_hours(path, settings) == expected
    else:
        with pytest.raises(InputError, match=expected):
            awarded_hours(path, settings)


@pytest.mark.parametrize("form", ["2{}:00", "02{}:00:00", "02:00 {}", "2{}"])
def test_the_marked_hours_of_autumn_need_no_order(tmp_path, form):
    clocks = {form.format("B"): 3, "01:00": 1, "03:00": 4, form.format("A"): 2}
    text = "\n".join(["time;price", *(f"26.10.2025 {c};{50 + n}" for c, n in clocks.items())])
    assert import_text("prices", text, BERLIN, tmp_path)["price_per_mwh"] == [51, 52, 53, 54]
    with pytest.raises(InputError, match="marked as a repeated hour, which it is not in UTC"):
        import_text("prices", text, "--timezone UTC", tmp_path)


@pytest.mark.parametrize(
    "cell",
    ["15/03/2024 0h45", "15-03-2024 00 u 45", "15 mrt 2024 0.45 uur",
     "vendredi 15 mars 2024 à 0h45",
     "Fr, 15. Maerz 2024 00:45", "15 de marzo de 2024 0:45",
     "fredag den 15. marts 2024 kl. 00.45"],
)  # fmt: skip
def test_dates_and_times_in_other_languages(cell):
    assert CellReader(None, True).time(cell) == datetime(2024, 3, 15, 0, 45)


@pytest.mark.parametrize("step_s", [900, 3600])
def test_no_row_is_stretched_over_rows_that_are_missing(step_s):
    random = np.random.default_rng(1)
    for _ in range(200):
        stamps_s = (step_s * np.flatnonzero(random.random(48) > 0.2)).tolist()
        for backwards in (False, True):
            assert set(row_lengths(stamps_s, UTC, backwards=backwards).values()) == {step_s}
