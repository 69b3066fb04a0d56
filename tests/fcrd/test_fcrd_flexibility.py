from datetime import datetime, time, timedelta

import numpy as np
import pytest

from vpp_reserve import InputError, fcrd

HEADER = "charger,arrival,departure,energy_kwh,charge_kw"
OSLO = fcrd.Reading(timezone="Europe/Oslo")


def write(folder, name, *lines):
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def at(result, clock):
    table = result.table
    rows = table[table.time.dt.time == time.fromisoformat(clock)]
    return rows.drop(columns="time").to_numpy()[0].tolist()


def faults(*files, **options):
    with pytest.raises(InputError) as caught:
        fcrd.flexibility(files, **options)
    return str(caught.value)


@pytest.mark.parametrize("endurance_min", [1, 20, 45])
def test_flexibility_is_the_definition_applied_minute_by_minute(tmp_path, endurance_min):
    random, midnight = np.random.default_rng(endurance_min), datetime(2024, 4, 15)
    sessions = [
        (random.integers(5), random.integers(900), random.integers(1, 500), random.gamma(1, 9), kw)
        for kw in random.choice([3.6, 7.4, 11], 40)
    ]
    expected, lines = np.zeros((1440, 3)), []
    for charger, start, stay, energy_kwh, kw in sessions:
        times = [midnight + timedelta(minutes=int(m)) for m in (start, start + stay)]
        lines.append(f"c{charger},{times[0]},{times[1]},{energy_kwh},{kw}")
        spare_kwh = 0.1 * max(s[3] for s in sessions if s[0] == charger)
        kw = max(kw, 60 * energy_kwh / stay)
        charged = np.minimum(energy_kwh, kw * np.arange(stay + 60) / 60)
        for minute in range(stay):
            up = 60 * (charged[minute + 1] - charged[minute])
            room = energy_kwh + spare_kwh - charged[minute + endurance_min]
            expected[start + minute] += up, kw - up, min(kw - up, room * 60 / endurance_min)
    file, rules = write(tmp_path, "s.csv", HEADER, *lines), fcrd.Rules(endurance_min=endurance_min)
    table = fcrd.flexibility(file, reading=OSLO, rules=rules).table
    assert table.drop(columns="time").to_numpy() == pytest.approx(expected, abs=1e-6)


def test_each_rule_for_imperfect_sessions_is_counted(tmp_path):
    file = write(
        tmp_path,
        "s.csv",
        HEADER,
        "a,2024-03-30 10:00,2024-03-30 12:00,2,4",
        "a,2024-03-30 10:00,2024-03-30 12:00,2,4",
        "a,2024-03-30 11:00,2024-03-30 13:00,20,4",
        "b,2024-03-30 10:00,,5,",
        "b,2024-03-30 15:00:05,2024-03-30 15:00:20,0.01,4",
        "b,2024-03-31 02:30,2024-03-31 08:00,5,",
        "b,2024-10-27 02:30,2024-10-27 08:00,5,",
    )
    result = fcrd.flexibility(file, reading=OSLO)
    once = "without_plug_out in_skipped_hour repeated in_repeated_hour under_a_minute overlapping"
    expected = dict.fromkeys([*once.split(), "without_rating", "rating_raised"], 1)
    assert {k: n for k, n in result.counts.items() if n} == expected | {
        "sessions": 4,
        "clock_changes": 2,
    }
    assert at(result, "11:30") == [10, 4, 4]
    times = result.table.time.dt
    minutes = result.table.groupby(100 * times.month + times.day).size()
    assert minutes[[330, 331, 1027]].tolist() == [1440, 1380, 1500]
    assert "line 5" in next(w for w in result.warnings if "has no departure" in w)


def test_the_largest_session_is_taken_before_the_dates_and_ratings_have_an_order(tmp_path):
    file = write(
        tmp_path,
        "s.csv",
        HEADER,
        "a,2024-04-01 10:00,2024-04-01 20:00,20,",
        "a,2024-04-02 10:00,2024-04-02 12:00,1,",
        "a,2024-04-02 14:00,2024-04-02 16:00,1,22",
        "b,2024-04-02 18:00,2024-04-02 20:00,1,",
    )
    ratings = write(tmp_path, "r.csv", "charger;charge_kw", "a;10,5", "b;NA")
    reading = fcrd.Reading(first_day="2024-04-02", timezone="UTC", ratings=ratings, charge_kw=5)
    result = fcrd.flexibility(file, reading=reading)
    found = [at(result, clock) for clock in ("11:00", "15:00", "19:00")]
    assert found == [[0, 10.5, 6], [0, 22, 6], [0, 5, 0.3]]


def test_offsets_tell_the_clock_or_the_user_must(tmp_path):
    def file(offset):
        return write(
            tmp_path, "s.csv", HEADER, f"a,2024-07-01 10:00{offset},2024-07-01 11:00{offset},4,4"
        )

    assert at(fcrd.flexibility(file("+02:00")), "10:00")[0] == 4
    assert "give --timezone" in fcrd.flexibility(file("Z")).warnings[0]
    assert at(fcrd.flexibility(file("Z"), reading=OSLO), "12:00")[0] == 4
    assert "--timezone" in faults(file("-05:00"))
    assert "--timezone" in faults(file(""))


def test_metered_power_replaces_the_assumed_baseline(tmp_path):
    sessions = write(
        tmp_path,
        "s.csv",
        HEADER,
        "a,2024-04-15 10:00,2024-04-15 14:00,3,12",
        "b,2024-04-15 20:00,2024-04-15 21:00,4,4",
    )
    readings = ["10:00,0", "10:30,6", "10:59:30,6", "11:00,0", "11:30,", "12:00,0"]
    meter = write(
        tmp_path, "m.csv", "charger,time,power_kw", *(f"a,2024-04-15 {r}" for r in readings)
    )
    result = fcrd.flexibility([meter, sessions], reading=OSLO)
    assert at(result, "10:00") == pytest.approx([0, 12, 3 * 3.3])
    assert at(result, "10:30") == pytest.approx([6, 6, 3 * 1.3])
    assert at(result, "11:10") == pytest.approx([0, 12, 3 * 0.3])
    assert at(result, "11:40") == at(result, "13:00") == [0, 0, 0]
    assert at(result, "20:00") == [4, 0, 0]
    assert [result.counts[k] for k in ("metered", "not_metered", "minutes_not_metered")] == [
        1,
        1,
        120,
    ]


def test_a_meter_that_knows_of_plugs_needs_no_sessions(tmp_path):
    readings = ["09:00,0,0", "10:00,3,1", "10:30:30,0,1", "11:00,0,0"]
    lines = (f"a,2024-04-15 {reading}" for reading in readings)
    meter = write(tmp_path, "m.csv", "charger,time,power_kw,plugged_in", *lines)
    result = fcrd.flexibility(meter, reading=OSLO)
    assert [at(result, c)[:2] for c in ("09:30", "10:30", "10:45", "11:00")] == [
        [0, 0],
        [1.5, 2.1],
        [0, 3.6],
        [0, 0],
    ]
    no_plugs = write(tmp_path, "n.csv", "charger,time,power_kw", "a,2024-04-15 10:00,3")
    assert "plugged_in: no such column" in faults(no_plugs, reading=OSLO)


def test_overlapping_sessions_do_not_count_a_meter_twice(tmp_path):
    stays = ("10:00,2024-04-15 11:00", "10:30,2024-04-15 11:30")
    sessions = write(tmp_path, "s.csv", HEADER, *(f"a,2024-04-15 {stay},3,4" for stay in stays))
    readings = (f"a,2024-04-15 {hour}:00,3" for hour in (10, 11))
    meter = write(tmp_path, "m.csv", "charger,time,power_kw", *readings)
    assert fcrd.flexibility([sessions, meter], reading=OSLO).table.up_kw.max() == 3


def test_all_faults_come_at_once_and_nothing_is_written(tmp_path):
    file = write(
        tmp_path,
        "s.csv",
        HEADER,
        "a,yesterday,2024-04-15 11:00,4,4",
        "b,2024-04-15 10:00,2024-04-15 11:00,4,7400",
    )
    ratings = write(tmp_path, "r.csv", "charger,charge_kw", "a,4", "a,11")
    reading = fcrd.Reading(timezone="UTC", ratings=ratings)
    text = faults(file, out=tmp_path / "f.csv", reading=reading)
    for place in ("s.csv, line 2, arrival", "s.csv, line 3, charge_kw", "r.csv, line 3, charger"):
        assert place in text
    assert not (tmp_path / "f.csv").exists()
    assert "is one of the inputs" in faults(file, out=file, force=True)
    assert "exists already" in faults(file, out=ratings)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["10:00,-1,1,1"], "line 2, up_kw = -1: must be from 0"),
        (["10:00,1,,1"], "a value is required"),
        (["10:00:30,1,1,1"], "is not the start of a minute"),
        (["10:00,1,1,1", "10:00,2,1,1"], "line 3, time"),
        (["10:00,1,1,1", "10:15,1,1,1"], "no hour of the period has a row for each"),
    ],
)
def test_a_bad_table_of_flexibility_is_refused(tmp_path, rows, cause):
    lines = (f"2024-04-15 {row}" for row in rows)
    assert cause in faults(write(tmp_path, "f.csv", "time,up_kw,down_kw,energy_kw", *lines))


def test_a_written_table_reads_back_across_a_clock_change(tmp_path):
    file = write(tmp_path, "s.csv", HEADER, "a,2024-10-26 22:00,2024-10-27 08:00,17,3.7")
    first = fcrd.flexibility(file, tmp_path / "f.csv", reading=OSLO).table
    again = fcrd.flexibility(tmp_path / "f.csv").table
    assert again.time.astype(str).tolist() == first.time.astype(str).tolist()
    assert again.drop(columns="time").equals(first.drop(columns="time"))
