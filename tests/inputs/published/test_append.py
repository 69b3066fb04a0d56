"""`import --append`, with which a daily job adds to its history and loses none of it."""

import pandas as pd
import pytest

from support.commands import cli
from vpp_reserve import InputError, import_table

SESSIONS = "charger,arrival,departure,energy_kwh"


@pytest.fixture
def add(tmp_path):
    def add(kind, *lines, **options):
        (tmp_path / "in.csv").write_text("\n".join(lines))
        options = {"timezone": "Europe/Zurich", "append": True} | options
        add.result = import_table(kind, [tmp_path / "in.csv"], add.out, **options)
        return pd.read_csv(add.out)

    add.out = tmp_path / "out.csv"
    return add


def hours(first, *cells, day="2024-04-15"):
    return [f"{day} {hour:02}:00,{cell}" for hour, cell in enumerate(cells, first)]


def test_new_rows_and_values_are_added_and_an_empty_cell_erases_nothing(add):
    add("history", "time,pv,pv_actual", *hours(8, "0.1,0.15", "0.2,0.25", "0.3,"))
    table = add("history", "time,pv,pv_actual", *hours(9, "0.2,", "0.35,0.33", "0.4,"))
    assert table.pv.tolist() == [0.1, 0.2, 0.35, 0.4]
    assert table.pv_actual.fillna(-1).tolist() == [0.15, 0.25, 0.33, -1]
    assert "Added 1 rows to the 3 of" in add.result.notes[-1]
    assert "1 of its values changed" in add.result.notes[-1]
    before = add.out.read_bytes()
    add("history", "time,pv,pv_actual", *hours(9, "0.2,", "0.35,0.33", "0.4,"))
    assert add.out.read_bytes() == before


def test_other_columns_stay_as_they_are_written(add):
    rows = ["2024-04-15T08:00:00+02:00,-5.0,007,'=note", '2024-04-15T09:00:00+02:00,7.0,-3,"a,b"']
    add.out.write_text("\n".join(["time,price_per_mwh,code,remark", *rows, ""]))
    add("prices", "time,price_per_mwh", *hours(10, -20, 30))
    new = ["2024-04-15T10:00:00+02:00,-20.0,,", "2024-04-15T11:00:00+02:00,30.0,,"]
    assert add.out.read_text().splitlines()[1:] == [*rows, *new]


def test_hours_are_repeated_once_quarter_hours_come(add):
    add("prices", "time,price_per_mwh", *hours(8, 50, 60))
    quarters = [f"2024-04-15 10:{minute:02},{70 + minute}" for minute in (0, 15, 30, 45)]
    table = add("prices", "time,price_per_mwh", *quarters)
    assert table.price_per_mwh.tolist() == [50] * 4 + [60] * 4 + [70, 85, 100, 115]
    assert table.time[5] == "2024-04-15T09:15:00+02:00"


def test_the_repeated_hour_of_autumn_stays_two_hours(add):
    day, header = "2024-10-27", "time,price_per_mwh"
    add("prices", header, *hours(1, 50, 60, day=day), *hours(2, 70, 80, day=day))
    table = add("prices", header, *hours(3, 80, 90, day=day))
    assert table.price_per_mwh.tolist() == [50, 60, 70, 80, 90]


def test_a_gap_before_the_new_rows_is_a_warning(add):
    add("prices", "time,price_per_mwh", *hours(8, 50, 60))
    add("prices", "time,price_per_mwh", *hours(12, 50, 60))
    assert "has a gap" in add.result.warnings[0]


def test_a_session_of_two_exports_counts_once_and_ids_stay_distinct(add):
    first, second = "A,2024-04-15 08:00,2024-04-15 12:00,5", "B,2024-04-15 09:00,2024-04-15 {},{}"
    add("sessions", SESSIONS, first, second.format("10:00", 2))
    later = "A,2024-04-16 08:00,2024-04-16 12:00,6"
    table = add("sessions", SESSIONS, later, second.format("11:00", 4), first)
    assert table.charger.tolist() == ["A", "B", "A"]
    assert table.energy_kwh.tolist() == [5, 4, 6]
    assert table.id.tolist() == ["s1-2", "s1-3", "s1-2-2"]


def test_two_cars_that_arrive_together_without_a_charger_stay_two(add):
    header = "arrival,departure,energy_kwh"
    add("sessions", header, "2024-04-15 08:00,2024-04-15 12:00,5")
    assert len(add("sessions", header, "2024-04-15 08:00,2024-04-16 12:00,9")) == 2


@pytest.mark.parametrize(
    ("header", "row", "ids", "energies_kwh"),
    [
        ("id,arrival", "T1,2024-04-15 08:00", ["T1"], [5]),
        ("arrival", "2024-04-15 08:00", ["T1"], [5]),
        ("id,charger,arrival", "T1,A,2024-04-15 08:02", ["T1"], [5]),
        ("id,arrival", "T2,2024-04-15 08:00", ["T1", "T2"], [30, 5]),
        ("charger,arrival", "B,2024-04-15 08:00", ["T1", "s1-2"], [30, 5]),
    ],
)
def test_no_car_counts_twice_and_none_replaces_another(add, header, row, ids, energies_kwh):
    add("sessions", f"id,{SESSIONS}", "T1,A,2024-04-15 08:00,2024-04-15 17:00,30")
    for _ in range(2):
        table = add("sessions", f"{header},departure,energy_kwh", f"{row},2024-04-15 17:00,5")
        assert (table.id.tolist(), table.energy_kwh.tolist()) == (ids, energies_kwh)
        assert table.charger[0] == "A"


def test_an_id_that_is_used_again_on_another_day_is_another_session(add):
    for day in (15, 16, 16):
        row = f"1,2024-04-{day} 08:00,2024-04-{day} 17:00,5"
        table = add("sessions", "id,arrival,departure,energy_kwh", row)
    assert table.id.tolist() == ["1", "1-2"]


def test_corrections_leave_their_neighbours(add):
    add("prices", "time,price_per_mwh", *hours(8, *[50] * 8))
    table = add("prices", "time,price_per_mwh", *hours(8, 60), *hours(14, 70))
    assert table.price_per_mwh.tolist() == [60, 50, 50, 50, 50, 50, 70, 50]
    table = add("prices", "time,price_per_mwh", *hours(8, 61), *hours(10, 71), *hours(12, 81))
    assert table.price_per_mwh.tolist() == [61, 50, 71, 50, 81, 50, 70, 50]
    table = add("prices", "time,price_per_mwh", *hours(9, 40))
    assert table.price_per_mwh.tolist() == [61, 40, 71, 50, 81, 50, 70, 50]


def test_force_keeps_a_table_that_it_cannot_read(add, tmp_path):
    add.out.write_text(text := "time;price_per_mwh\n14.04.2024 07:00;5,5")
    add("prices", "time,price_per_mwh", *hours(8, 50, 60), append=False, force=True)
    assert (tmp_path / "out.csv.bak").read_text() == text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time;price_per_mwh\n2024-04-15T07:00:00+02:00;5,5", "another style"),
        ("# mine\ntime,price_per_mwh\n2024-04-15T07:00:00+02:00,5", "another style"),
        ("time,price_per_mwh\n2024-04-15 07:00,5", "line 2.*not an ISO time with an offset"),
        ("time,price_per_mwh\n" + "2024-04-15T07:00:00Z,5\n" * 2, "a time twice"),
        ("id,p_kw\nb,5", "time: this column is missing"),
    ],
)
def test_a_table_that_import_did_not_write_is_refused_and_kept(add, text, cause):
    add.out.write_text(text)
    with pytest.raises(InputError, match=cause):
        add("prices", "time,price_per_mwh", *hours(8, 50, 60))
    assert add.out.read_text() == text


def test_force_keeps_a_past_that_the_new_files_lack(add, tmp_path):
    add("prices", "time,price_per_mwh", *hours(8, 50, 60))
    before = add.out.read_bytes()
    add("prices", "time,price_per_mwh", *hours(8, 50, 60), append=False, force=True)
    assert not list(tmp_path.glob("*.bak"))
    (tmp_path / "in.csv").write_text("\n".join(["time,price_per_mwh", *hours(9, 60, 70)]))
    words = ["import", "prices", tmp_path / "in.csv", "--timezone=Europe/Zurich", "--out", add.out]
    assert "--append adds to it" in cli(*words).stderr
    assert "exclude each other" in cli(*words, "--force", "--append").stderr
    assert "kept as out.csv.bak" in cli(*words, "--force").stderr
    assert (tmp_path / "out.csv.bak").read_bytes() == before
    assert "Added 0 rows to the 2" in cli(*words, "--append").stdout
