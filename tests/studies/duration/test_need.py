"""Equation 1 of the duration paper, and the cleaning before it, against sums done on paper."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from support.places import shared
from support.studies import ZONE, write_activation
from vpp_reserve.studies.duration.need import read_need

WINTER, SPRING, SUMMER, AUTUMN = range(4)


def steady(day, up_mw, down_mw=0):
    return day, lambda _: up_mw, lambda _: down_mw


def need_of(*files, zone=ZONE, limit_mw=None):
    return read_need(files, ZoneInfo(zone), limit_mw)


def without(file, first, count):
    table = pd.read_csv(file)
    table.drop(range(first, first + count)).to_csv(file, index=False)
    return file


def test_an_hour_is_the_mean_of_its_quarters_over_the_seasons_days_in_all_years(tmp_path):
    rising = "2023-12-01", lambda time: time.hour + time.minute / 15, lambda _: 4
    files = (
        write_activation(tmp_path / "a.csv", steady("2023-11-30", 7), rising),
        write_activation(tmp_path / "b.csv", steady("2025-02-28", 10, 8), steady("2025-03-01", 9)),
    )
    need = need_of(*files)
    up_mw, down_mw = need.mean_mw()
    assert up_mw[WINTER] == pytest.approx((np.arange(24) + 1.5 + 10) / 2)
    assert down_mw[WINTER] == pytest.approx([6] * 24)
    assert (up_mw[AUTUMN, 23], up_mw[SPRING, 0]) == pytest.approx((7, 9))
    assert np.isnan(up_mw[SUMMER]).all()
    assert need.seasons.tolist() == [AUTUMN, WINTER, WINTER, SPRING]
    assert [len(need.removed), *need.interpolated_h, *need.averaged_h] == [0] * 5


def test_a_day_of_23_hours_has_no_say_in_the_hour_that_it_skips(tmp_path):
    file = write_activation(tmp_path / "a.csv", steady("2024-03-30", 10), steady("2024-03-31", 30))
    need = need_of(file)
    assert need.mean_mw()[0, SPRING] == pytest.approx([20, 20, 10] + [20] * 21)
    assert not need.averaged_h.any()


def test_a_day_of_25_hours_counts_its_repeated_hour_twice(tmp_path):
    long_day = "2024-10-27", lambda time: 40 if time.dst() else 10, lambda _: 0
    need = need_of(write_activation(tmp_path / "a.csv", steady("2024-10-26", 16), long_day))
    assert need.mean_mw()[0, AUTUMN] == pytest.approx([28, 28, (16 + 40 + 10) / 3] + [13] * 21)


@pytest.mark.parametrize(("zone", "hours"), [("UTC", {10: 8}), ("Asia/Kolkata", {15: 4, 16: 4})])
def test_hours_follow_the_cases_clock(tmp_path, zone, hours):
    noon = "2024-07-15", lambda time: 8 * (time.hour == 12), lambda _: 0
    up_mw = need_of(write_activation(tmp_path / "a.csv", noon), zone=zone).mean_mw()[0, SUMMER]
    assert {hour: mw for hour, mw in enumerate(up_mw.round(9)) if mw} == hours


def test_a_short_gap_is_interpolated_and_a_long_one_takes_the_mean(tmp_path):
    step = "2024-07-15", lambda time: 10 if time.hour < 6 else 40, lambda _: 5
    file = write_activation(tmp_path / "a.csv", step, steady("2024-07-16", 20, 5))
    need = need_of(without(without(file, 96 + 48, 5), 24, 2))
    up_mw = need.mean_mw()[0, SUMMER]
    assert up_mw[6] == pytest.approx(((20 + 30 + 40 + 40) / 4 + 20) / 2)
    assert up_mw[12:15] == pytest.approx([40, (4 * 40 + 3 * 20) / 7, 30])
    assert (need.interpolated_h.tolist(), need.averaged_h.tolist()) == ([0.5] * 2, [1.25] * 2)


def test_faults_go_and_peaks_stay(tmp_path):
    def spiky(time):
        return {(18, 0): 200 * (4 if time.day == 3 else 1)}.get((time.hour, time.minute), 2)

    def faulty(time):
        return 9999 if time.day == 5 or (time.day, time.hour, time.minute) == (1, 9, 30) else 3

    file = write_activation(
        tmp_path / "a.csv", *((f"2024-07-0{d}", spiky, faulty) for d in range(1, 8))
    )
    need = need_of(file)
    assert (need.limit_mw, len(need.removed)) == (1000, 97)
    assert need.mean_mw()[0, SUMMER, 18] == pytest.approx((6 * 200 + 800 + 21 * 2) / 28)
    assert need.mean_mw()[1, SUMMER] == pytest.approx([3] * 24)
    assert (need.interpolated_h[1], need.averaged_h[1]) == (0.25, 24)
    assert not need_of(file, limit_mw=10_000).removed


def test_swissgrids_year_keeps_every_peak_and_agrees_with_pandas():
    file = shared("data/activation/swissgrid-control-area-balance-2024.xlsx")
    need, table = need_of(file), pd.read_excel(file)
    assert need.removed == need.warnings == ()
    assert np.bincount(need.seasons).tolist() == [60, 92, 92, 56]
    times = pd.to_datetime(table["Date Time"], dayfirst=True).dt
    for mean_mw, sign in zip(need.mean_mw(), "+-", strict=True):
        column = table[f"Abgedeckte Bedarf der aFRR{sign}"].abs()
        expected_mw = column.groupby([times.month % 12 // 3, times.hour]).mean()
        assert mean_mw.ravel() == pytest.approx(expected_mw.to_numpy())


def test_german_peaks_stay_too():
    assert not need_of(shared("data/activation/regelleistung-2019-10.csv.gz")).removed


def test_a_peak_that_only_the_other_direction_makes_plausible_is_kept_with_a_warning(tmp_path):
    stuck = "2024-07-03", lambda _: 300, lambda time: 999 if time.hour == 3 else 5
    days = steady("2024-07-01", 300, 5), steady("2024-07-02", 300, 5), stuck
    need = need_of(write_activation(tmp_path / "a.csv", *days))
    assert not need.removed
    assert [text[:30] for text in need.warnings] == ["4 readings down were kept that"]
