import numpy as np
import pandas as pd
import pytest

from support import past
from support.certain import ROOM_KWH, SERIAL, cars, day_case
from support.facts import printed_facts
from vpp_reserve import assess_day, export_bids, read_day, schedule, verify

QUICK = SERIAL | {"samples": 100, "curve": False}
DAY = "2024-04-15"


def test_the_cars_hold_less_together_when_some_are_absent(tmp_path):
    """Twelve of the 21 come on 99.9% of days, and each has room for 2.3 kW over twelve hours."""
    product = {"duration_h": 4, "step_min": 240}
    case, out = day_case(tmp_path / "case", ev_sessions=cars(21), product=product), tmp_path / "run"
    day = assess_day(case, DAY, out, reliable_share=True, **QUICK)
    assert day.windows.q_max_kw.tolist() == [0, 0, 60, 60, 60, 0]
    one_kw, summary = (ROOM_KWH - 24) / 12, read_day(out).summary
    assert summary.reliable_share.forecast_share == pytest.approx(21 * one_kw / 60, abs=1e-5)
    assert summary.feasible_share == pytest.approx(12 * one_kw / 60, abs=1e-5)
    text = printed_facts(day)
    assert "45.9% of the windows’ reliable quantities can be held together on 99.9% of" in text
    assert "at the forecast, only 80.4%" in text
    assert export_bids(out, tmp_path / "bids.csv").bids.quantity_mw.tolist() == [0.027] * 3

    found = verify(out, whole_day=True, samples=200, **SERIAL)
    assert found.quantity_kw == pytest.approx(12 * one_kw, abs=1e-3)
    assert found.shortfalls <= 2
    assert (found.end - found.start).total_seconds() == 24 * 3600
    # The control: the forecast's share needs every car, and they all come on 22.6% of days.
    hopeful = verify(out, whole_day=True, quantity_kw=48, samples=200, **SERIAL)
    assert hopeful.shortfalls / 200 == pytest.approx(0.774, abs=0.1)


def test_a_days_fixed_baseline_carries_the_stores_through(tmp_path):
    """Each window alone would fill the cars as fast as it can, and three would overfill them."""
    product = {"duration_h": 4, "step_min": 120, "reliability": 0.9, "baseline": "fixed"}
    case, out = day_case(tmp_path / "c", ev_sessions=cars(10), product=product), tmp_path / "run"
    day = assess_day(case, DAY, out, **QUICK)
    alone_kwh = -2 * sum(run.case.baseline_kw.sum() for run in day.runs)
    drawn_kwh = -2 * pd.read_csv(out / "baseline.csv").baseline_kw.sum()
    assert 10 * 24 < drawn_kwh <= 7 * ROOM_KWH + 1e-3 < alone_kwh  # seven come on 92.5% of days
    assert 0.1 < day.summary.feasible_share < 0.6
    found = verify(out, samples=200, **SERIAL)
    assert (found.whole_day, found.baseline) == (True, "fixed")
    assert found.shortfalls <= 20 + 3.1 * 20**0.5
    assert schedule(out).nomination.equals(day.baseline)

    (tmp_path / "won.csv").write_text(f"start,direction,quantity_mw\n{DAY} 12:00,up,0.005\n")
    won = schedule(out, awards=tmp_path / "won.csv")
    assert won.reliability == 0.9
    assert won.cost < schedule(out).cost


def test_windows_that_can_keep_no_baseline_promise_nothing_and_spoil_no_other(tmp_path):
    product = {"duration_h": 12, "step_min": 720, "reliability": 0.9, "baseline": "fixed"}
    case = day_case(
        tmp_path / "case",
        generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}],
        loads=[{"id": "l", "p_kw": 30}],
        product=product,
    )
    forecast = pd.read_csv(case / "forecast.csv").assign(pv=0.5 * (np.arange(25) >= 12))
    forecast.to_csv(case / "forecast.csv", index=False)
    day = assess_day(case, DAY, tmp_path / "run", **QUICK)
    assert (day.windows.q_max_kw[0], day.summary.feasible_share) == (0, 1)
    assert "baseline in the windows from 00:00" in day.summary.warnings[-1]
    assert day.baseline.baseline_kw[0] == -30
    assert verify(tmp_path / "run", whole_day=True, samples=100, **SERIAL).shortfalls < 20
    assert schedule(day, quantity_kw=0).reliability == 0.9


def test_the_whole_day_draws_the_errors_that_were_learnt(tmp_path):
    """The sun shines all day. A stated error is the same in both windows, and a learnt one not."""
    product = {"duration_h": 12, "step_min": 240}
    case = past.past_case(tmp_path / "case", past.series(100), generators=past.PV, product=product)
    forecast = pd.read_csv(case / "forecast.csv")
    actual = 0.6 * past.ratio(past.scores(np.random.default_rng(0), len(forecast)))
    forecast.assign(pv=0.6, pv_actual=actual).to_csv(case / "forecast.csv", index=False)
    stated, learnt = (
        assess_day(case, past.DAY, tmp_path / name, reliable_share=True, overrides=own, **QUICK)
        for name, own in (("stated", {}), ("learnt", past.ERRORS))
    )
    assert stated.summary.feasible_share > 0.99
    assert 0.8 < learnt.summary.feasible_share < 0.97
