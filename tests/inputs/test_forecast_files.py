"""Forecasts from several files, with gaps and clock changes."""

import pandas as pd
import pytest

from support.cases import write_case
from vpp_reserve import InputError, load_case
from vpp_reserve.case.settings import Settings


def series(start, step, **columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame({"time": pd.date_range(start, periods=rows, freq=step)} | columns)


def case_of(folder, *tables, start="2024-04-15T12:00", hours=2):
    generators = [{"id": "g", "p_kw": 10, "profile": "pv"}]
    write_case(folder, generators=generators, product={"start": start, "duration_h": hours})
    for i, table in enumerate(tables):
        table.to_csv(folder / f"{i}.csv", index=False)
    return load_case(folder, {"forecast.file": [f"{i}.csv" for i in range(len(tables))]})


PV = series("2024-04-15 11:10", "h", pv=[0.0, 0.6, 0.9])


def test_each_file_has_its_own_spacing_and_span(tmp_path):
    early = series("2024-04-15 12:00", "15min", price_per_mwh=[40, 50, 60, 70, 80])
    late = series("2024-04-15 13:00", "30min", price_per_mwh=[80, 100, 1])
    case = case_of(tmp_path, PV, early, late)
    assert case.per_step("pv") == pytest.approx([0.5, 0.85])
    assert case.per_step("price_per_mwh") == pytest.approx([55, 90])
    assert Settings.model_validate_json(case.settings.model_dump_json()) == case.settings


def test_a_gap_in_the_prices_stops_only_the_curve(tmp_path):
    case = case_of(tmp_path, PV, series("2024-04-15 11:00", "h", price_per_mwh=[40, 50]))
    assert not case.has_prices
    assert "1.csv, time: has a gap" in str(case.price_faults[0])


def test_another_file_does_not_hide_a_gap(tmp_path):
    prices = series("2024-04-15", "h", price_per_mwh=[50] * 24)
    with pytest.raises(InputError, match=r"0.csv, time: .* covers 2024-04-15 14:10\+02:00 to"):
        case_of(tmp_path, PV, prices, hours=3)


def test_files_must_agree(tmp_path):
    with pytest.raises(InputError, match=r"1.csv, line 3, .*pv = 0.5: an earlier file .* 0.6"):
        case_of(tmp_path, PV, PV.assign(pv=[0, 0.5, 0.9]))


def test_an_empty_cell_is_a_fault_unless_another_file_fills_it(tmp_path):
    holed = PV.assign(pv=[0, None, 0.9])
    with pytest.raises(InputError, match="pv: a value is required"):
        case_of(tmp_path, holed)
    assert case_of(tmp_path, holed, PV).per_step("pv") == pytest.approx([0.5, 0.85])


def test_a_missing_row_is_a_gap(tmp_path):
    with pytest.raises(InputError, match=r"covers 2024-04-15 13:00\+02:00 to 2024-04-15 14:00"):
        case_of(tmp_path, series("2024-04-15", "h", pv=[0.5] * 24).drop(index=13))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("order", ["rising", "falling", "by the clock"])
def test_days_with_a_clock_change(tmp_path, day, hours, order):
    table = series(pd.Timestamp(day, tz="Europe/Zurich"), "30min", pv=range(2 * hours))
    table = table.assign(time=table.time.dt.tz_localize(None), pv=table.pv / 100)
    if order != "rising":
        table = table[::-1] if order == "falling" else table.sort_values("time", kind="stable")
    case = case_of(tmp_path, table, start=day, hours=hours)
    assert case.per_step("pv") == pytest.approx([0.02 * h + 0.005 for h in range(hours)])


def test_shuffled_rows_cannot_settle_the_repeated_hour(tmp_path):
    table = series(pd.Timestamp("2024-10-27", tz="Europe/Zurich"), "h", pv=[0.5] * 25)
    table = table.assign(time=table.time.dt.tz_localize(None)).sample(frac=1, random_state=1)
    with pytest.raises(InputError, match="occurs twice"):
        case_of(tmp_path, table, start="2024-10-27")
