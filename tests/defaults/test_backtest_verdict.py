"""A backtest makes the bids that `day` would, and judges only what the real days have tested."""

import pandas as pd
import pytest

from support.cases import copy_fault
from support.certain import ROOM_KWH, SERIAL, cars
from support.past import DAY, PV, SESSIONS, evenings, past_case, series
from vpp_reserve import assess_day, backtest, read_backtest, write_report

QUICK = SERIAL | {"method": "lhs", "samples": 100}
HALVES = {"duration_h": 12, "step_min": 240}
BATTERY = {"id": "b", "p_kw": 10, "e_kwh": 40}
PUMP = {"id": "hp", "p_kw": 5, "cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 9}
HOMES = {"id": "homes", "p_kw": 5, "profile": "homes"}
OTHER = {"id": "roof", "p_kw": 10, "profile": "pv_roof"}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def test_without_actual_values_there_is_no_verdict(tmp_path):
    case = copy_fault("backtest-holds-without-actuals", tmp_path)
    summary = backtest(case, "2024-05-01", "2024-06-09", tmp_path / "out", **QUICK).summary
    assert (summary.verdict, summary.windows_with_promise) == (None, 40)
    assert summary.why_no_verdict.endswith("the column pv_actual")
    assert read_backtest(tmp_path / "out").summary == summary
    assert "pv_actual" in write_report(tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"generators": [*PV, OTHER]}, "the column pv_roof_actual"),
        ({"generators": PV, "heat_pumps": [PUMP]}, "the column temperature_c_actual"),
        ({"batteries": [BATTERY]}, "none was tested"),
        ({"generators": PV, "loads": [HOMES]}, None),  # without a network, loads change nothing
    ],
    ids=["second plant", "temperature", "battery", "load"],
)
def test_no_verdict_rests_on_a_column_that_was_not_read(tmp_path, tables, why):
    table = series(2).assign(pv=0.5, pv_actual=0.5, pv_roof=0.5, homes=1, temperature_c=0)
    case = past_case(tmp_path / "case", table, product=HALVES | {"endurance_min": 60}, **tables)
    summary = backtest(case, DAY, DAY, tmp_path / "out", **QUICK).summary
    assert summary.windows_with_promise == 2
    assert (summary.verdict is None) == (why is not None)
    assert why is None or why in summary.why_no_verdict


def fleet_case(folder, pv_actual):
    """Cars with room for 2.3 kW each over their twelve hours, and a little PV."""
    table = series(2).assign(pv=0.5, pv_actual=pv_actual)
    sessions = pd.DataFrame(cars(10, f"{DAY} 08:00", f"{DAY} 20:00"))
    product = {"duration_h": 4, "step_min": 240, "recovery": "within-window"}
    settings = "uncertainty.generation_sd = 0\nuncertainty.ev_disruption_max = 0"
    tables = {"generators": PV, "assumptions": "real", "settings": settings}
    return past_case(folder, table, sessions, product, **tables)


def test_the_promises_are_scaled_as_the_days_bids_are(tmp_path):
    case = fleet_case(tmp_path / "case", 0.5)
    found = backtest(case, DAY, DAY, tmp_path / "out", **QUICK)
    day = assess_day(case, DAY, tmp_path / "day", curve=False, **QUICK)
    assert day.summary.feasible_share == pytest.approx((50 + (ROOM_KWH - 24) / 1.2) / 100, abs=1e-5)
    bids_kw = day.summary.feasible_share * day.windows.q_safe_kw
    assert found.table.q_safe_kw.tolist() == pytest.approx(bids_kw.tolist())
    assert found.summary.failures == 0


def test_windows_that_hold_alone_fail_if_the_real_day_cannot_hold_them_together(tmp_path):
    """With 40 kW of PV, the cars can fill any one window's gap, but not that of all three."""
    found = backtest(fleet_case(tmp_path / "case", 0.4), DAY, DAY, tmp_path / "out", **QUICK).table
    assert found.failed[2:5].all()
    assert found.realised_kw[2:5].tolist() == pytest.approx([40 + (ROOM_KWH - 24) / 1.2] * 3)


def test_the_real_day_has_the_cars_of_all_its_windows(tmp_path):
    """They come at 18:00, so those of the last window are not there in the first."""
    product = {"duration_h": 6, "step_min": 360, "endurance_min": 15}
    sessions = evenings(40, chargers=20)
    case = past_case(tmp_path / "case", None, sessions, product, assumptions="real")
    found = backtest(case, DAY, DAY, tmp_path / "out", overrides=SESSIONS, **QUICK)
    assert (found.table.q_safe_kw > 0).tolist() == [True, False, False, True]
    assert (found.summary.failures, found.summary.verdict) == (0, "undecided")


@pytest.mark.parametrize(("assumptions", "came_kw"), [("real", 10), ("paper", 40)])
def test_a_step_is_judged_by_each_of_its_rows(tmp_path, assumptions, came_kw):
    table = series(2).assign(pv=0.5, pv_actual=0.5)
    table.loc[table.time == f"{DAY} 13:00", "pv_actual"] = 0.1
    tables = {"generators": PV, "assumptions": assumptions}
    case = past_case(tmp_path / "case", table, product=HALVES, **tables)
    found = backtest(case, DAY, DAY, tmp_path / "out", **QUICK).table
    assert found.realised_kw.tolist() == pytest.approx([50, came_kw])


def test_the_first_days_have_typical_errors_and_the_later_ones_their_own(tmp_path):
    table = series(29)
    table["pv_actual"] = 0.98 * table.pv
    case = past_case(tmp_path / "case", table, generators=PV, assumptions="real")
    found = backtest(case, "2024-04-14", "2024-04-18", tmp_path / "out", **QUICK)
    noon = found.table[found.table.start.map(lambda start: start.hour == 12)]
    promised = (noon.q_safe_kw / noon.realised_kw).tolist()
    assert promised[0] < 0.7 < 0.9 < promised[-1]
    assert found.summary.history_days[0] == 28


def test_a_backtest_says_that_its_case_is_unfit_for_a_bid(tmp_path):
    generators = [PV[0] | {"export_limit_kw": 10}]
    case = past_case(tmp_path / "case", series(2), generators=generators, assumptions="real")
    summary = backtest(case, DAY, DAY, tmp_path / "out", **QUICK).summary
    assert ["export_limit_kw" in text for text in summary.unfit_for_bid] == [True]
    assert "Not for a bid" in write_report(tmp_path / "out").read_text()
