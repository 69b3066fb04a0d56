"""A day's bids hold together at the reliability, and `verify` tries just those."""

import json

import numpy as np
import pytest

from support import past
from support.cases import copy_fault
from support.certain import ROOM_KWH, SERIAL, cars, day_case
from support.commands import COMMAND, cli_here, execute, mpiexec
from vpp_reserve import InputError, assess_day, export_bids, read_day, verify

DAY = "2024-04-15"
QUICK = SERIAL | {"samples": 100, "curve": False}
# Few and long steps keep these days quick. The cars' twelve hours are three of the windows.
COARSE = {"product.duration_h": 4, "product.step_min": 240}
TWO_HOURS = {"product.duration_h": 2, "product.step_min": 120}
HALVES = {"duration_h": 12, "step_min": 720, "reliability": 0.9}
BATTERY = {"id": "b", "p_kw": 10, "e_kwh": 40}

pytestmark = pytest.mark.usefixtures("_no_pictures")


@pytest.fixture(scope="module")
def cars_case(tmp_path_factory):
    return copy_fault("day-share", tmp_path_factory.mktemp("fault")) / "case"


@pytest.fixture(scope="module")
def paper_day(cars_case):
    out = cars_case.parent / "paper"
    assess_day(cars_case, DAY, out, overrides=COARSE | {"assumptions": "paper"}, **QUICK)
    return out


@pytest.mark.parametrize(
    ("stated", "car_kw", "held_kw"),
    [
        (TWO_HOURS | {"product.reliability": 0.9}, 7, ROOM_KWH / 12),
        (COARSE | {"product.recovery": "within-window"}, 5, (ROOM_KWH - 24) / 12),
    ],
    ids=["endurance", "within-window"],
)
def test_a_default_day_bids_what_the_cars_that_come_can_hold(
    cars_case, tmp_path, stated, car_kw, held_kw
):
    """A car gives `car_kw` in one window, but charging until it is full only `held_kw` in all."""
    day = assess_day(cars_case, DAY, tmp_path / "run", overrides=stated, **QUICK)
    bids_kw = day.summary.feasible_share * day.windows.q_safe_kw[day.windows.q_safe_kw > 0]
    present = day.windows.q_safe_kw.max() / car_kw
    assert present == 12 if day.runs[0].summary.reliability == 0.999 else 12 < present < 21
    assert bids_kw.mean() == pytest.approx(present * held_kw, rel=1e-4)
    assert (day.summary.warnings, day.summary.unfit_for_bid) == ((), ())
    exported = export_bids(tmp_path / "run", tmp_path / "bids.csv")
    assert 1000 * exported.bids.quantity_mw.astype(float).sum() <= bids_kw.sum()
    found = verify(tmp_path / "run", samples=200, **SERIAL)
    assert found.whole_day
    assert found.verdict != "fails"
    assert found.quantity_kw == pytest.approx(bids_kw.max())


def test_the_papers_day_has_the_forecasts_share_and_verify_scales_to_it(paper_day):
    summary = read_day(paper_day).summary
    assert summary.reliable_share is None
    assert summary.feasible_share == pytest.approx(21 * (ROOM_KWH - 24) / 12 / 60, abs=1e-5)
    found = verify(paper_day, samples=20, **SERIAL)
    tried_kw = [window.quantity_kw for window in found.windows]
    assert tried_kw == pytest.approx([0, 0, *[60 * summary.feasible_share] * 3, 0])


def test_verify_exits_with_3_if_the_bids_fail(paper_day, tmp_path):
    """This is also the control: the forecast's share needs every car."""
    words = ["verify", paper_day, "--whole-day", "--samples", 40, "--json", "--out", tmp_path]
    first = execute([*mpiexec(2), *COMMAND, *words])
    finished = cli_here(*words, "--resume", "--workers", 1)
    for done in (first, finished):
        assert (done.returncode, json.loads(done.stdout)["verdict"]) == (3, "fails"), done.stderr
    assert verify(paper_day, whole_day=True, samples=40, **SERIAL).verdict == "fails"


def test_a_unit_that_fails_is_out_all_day(tmp_path):
    """Failing window by window, a battery would last all 24 on only 79% of days."""
    product = {"duration_h": 1, "reliability": 0.9}
    case = day_case(tmp_path / "case", batteries=[BATTERY], product=product, assumptions="real")
    options = QUICK | {"method": "lhs", "samples": 200, "branching": False}
    day = assess_day(case, DAY, tmp_path / "run", **options)
    assert day.summary.reliable_share.share > 0.4
    assert 0 < verify(tmp_path / "run", samples=500, **SERIAL).shortfalls < 15


def test_the_groups_of_a_large_pool_make_up_for_each_other(tmp_path):
    """At least five of six batteries work on 99% of days, in whichever group the other is."""
    product = HALVES | {"reliability": 0.99, "direction": "symmetric", "endurance_min": 30}
    case = day_case(tmp_path / "case", batteries=[BATTERY], product=product, assumptions="real")
    day = assess_day([case] * 6, DAY, tmp_path / "run", **QUICK)
    assert day.summary.whole_day.groups == 2
    assert day.summary.feasible_share * day.windows.q_safe_kw.max() == pytest.approx(50, rel=0.01)
    assert verify(tmp_path / "run", samples=300, **SERIAL).verdict != "fails"
    more = verify(tmp_path / "run", whole_day=True, quantity_kw=55, samples=300, **SERIAL)
    assert more.verdict == "fails"


def test_a_large_pool_holds_no_more_than_its_groups_can(tmp_path):
    product = {"duration_h": 4, "step_min": 240, "reliability": 0.9, "recovery": "within-window"}
    case = day_case(tmp_path / "case", ev_sessions=cars(3), product=product, assumptions="real")
    day = assess_day([case] * 5, DAY, tmp_path / "run", **QUICK)
    present = day.windows.q_max_kw.max() / 5
    held_kw = day.summary.feasible_share * day.windows.q_max_kw.max()
    assert held_kw == pytest.approx(present * (ROOM_KWH - 24) / 12, rel=1e-4)


def test_a_pool_draws_whole_days_of_its_own_errors_and_sessions(tmp_path):
    product = {"duration_h": 12, "step_min": 360, "endurance_min": 60}
    tables = {"product": product, "assumptions": "real"}
    flat = past.series(40).assign(pv=0.6)
    flat["pv_actual"] = 0.6 * past.ratio(past.scores(np.random.default_rng(0), len(flat)))
    sun = past.past_case(tmp_path / "sun", flat, generators=past.PV, **tables)
    depot = past.past_case(tmp_path / "depot", None, past.evenings(40, chargers=8), **tables)
    learning = past.SESSIONS
    day = assess_day([sun, depot], past.DAY, tmp_path / "run", overrides=learning, **QUICK)
    assert day.runs[0].cases[0].learnt.errors
    assert 0 < day.summary.feasible_share < day.summary.reliable_share.forecast_share
    assert verify(tmp_path / "run", samples=400, **SERIAL).verdict != "fails"
    unscaled_kw = day.windows.q_max_kw.max()
    control = verify(
        tmp_path / "run", whole_day=True, quantity_kw=unscaled_kw, samples=400, **SERIAL
    )
    assert control.verdict == "fails"


def test_a_day_that_is_too_large_to_draw_is_assessed_but_unfit_for_a_bid(tmp_path, monkeypatch):
    monkeypatch.setattr("vpp_reserve.reserve.position.MAX_LEARNT_STEPS", 1)
    tables = {"generators": past.PV, "batteries": [BATTERY], "assumptions": "real"}
    case = past.past_case(tmp_path / "case", product=HALVES | {"step_min": 360}, **tables)
    options = QUICK | {"overrides": past.ERRORS}
    with pytest.raises(InputError, match="Let devices share profiles"):
        assess_day(case, past.DAY, tmp_path / "run", reliable_share=True, **options)
    summary = assess_day(case, past.DAY, tmp_path / "run", **options).summary
    assert summary.reliable_share is None
    assert ["Let devices share profiles" in text for text in summary.unfit_for_bid] == [True]
    assert set(summary.unfit_for_bid) <= set(summary.warnings)
