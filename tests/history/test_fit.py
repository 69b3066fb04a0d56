"""On a generated past, the promise comes close to the true quantile."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri, stdtr
from scipy.stats import binom

from support import past
from support.engine import quantile_of, reserve_function
from support.past import (
    CUT_OFF,
    DAY,
    ERRORS,
    PV,
    SESSIONS,
    evenings,
    past_case,
    ratio,
    scores,
    series,
)
from vpp_reserve import InputError, load_case
from vpp_reserve.case.learnt import MEDIAN, SCORES
from vpp_reserve.case.pool import Pool
from vpp_reserve.uncertainty.copula import Copula
from vpp_reserve.uncertainty.pool_draws import PoolDraws
from vpp_reserve.uncertainty.realisation import Uncertainty

EIGHT_HOURS = {"start": f"{DAY}T08:00:00", "duration_h": 8}
EVENING = {"start": f"{DAY}T19:00:00", "duration_h": 1, "endurance_min": 60}
THREE_YEARS = {"uncertainty.history_days": 1095}


def true_risk(quantity_kw, steps=8):
    """The chance that 100 kW of PV, forecast at 0.6, give less in some step."""
    worst = scores(np.random.default_rng(1), (200_000, steps)).min(axis=1)
    return (60 * ratio(worst) < quantity_kw).mean()


@pytest.fixture(scope="module")
def sun(tmp_path_factory):
    folder = past_case(
        tmp_path_factory.mktemp("sun"), series(1095), None, EIGHT_HOURS, generators=PV
    )
    return load_case(folder, ERRORS | THREE_YEARS)


def is_close(risk, wanted):
    """Three years hold about 400 days' worth of weight: allow two standard errors of that."""
    return abs(risk - wanted) < 2 * np.sqrt(wanted * (1 - wanted) / 400)


@pytest.mark.parametrize(
    ("method", "samples", "risk"),
    [
        ("guided", 256, 0.1),
        ("guided", 256, 0.02),
        ("subset", 1000, 0.1),
        ("mc", 2000, 0.1),
        ("lhs", 2000, 0.1),
    ],
)
def test_skewed_and_correlated_errors_give_the_true_quantile(sun, method, samples, risk):
    quantile, found = quantile_of(reserve_function(sun), risk, method=method, samples=samples)
    assert (found.method, found.warnings) == (method, ())
    assert is_close(true_risk(quantile.value), risk)


@pytest.mark.parametrize("correlation", [0, 1])
def test_a_fit_that_ignores_the_correlation_misses_it(sun, monkeypatch, correlation):
    def ignored(errors, step_s, steps):
        return correlation + (1 - correlation) * np.eye(steps)

    monkeypatch.setattr("vpp_reserve.uncertainty.copula.correlations", ignored)
    quantile, _ = quantile_of(reserve_function(sun), 0.1, method="guided")
    assert not is_close(true_risk(quantile.value), 0.1)


def test_large_errors_that_come_together_are_learnt(tmp_path, sun):
    """Each day's errors have a size of their own. In `sun`, the control, they have not."""
    rng, days = np.random.default_rng(0), 365
    volatility = np.sqrt(4 / rng.chisquare(4, (days + 5, 1)))
    score = ndtri(stdtr(4, volatility * scores(rng, (days + 5, 24), 0.5))).ravel()
    case = load_case(past_case(tmp_path, series(days, 0, score), generators=PV), ERRORS)
    assert 3 <= case.learnt.errors[0].degrees_of_freedom <= 6
    assert sun.learnt.errors[0].degrees_of_freedom >= 20


def test_the_volatility_joins_the_tails_and_leaves_each_steps_distribution(sun):
    z = np.random.default_rng(0).standard_normal((400_000, 9))
    as_scores, any_low = replace(sun.learnt.errors[0], values=np.tile(SCORES, (8, 1))), {}
    for freedom in (3, 100):
        drawn = Copula((replace(as_scores, degrees_of_freedom=freedom),)).values(z)
        for chance in (0.001, 0.01, 0.3, 0.99):
            assert np.quantile(drawn, chance) == pytest.approx(ndtri(chance), abs=0.03)
        any_low[freedom] = (drawn.min(axis=1) < ndtri(0.01)).mean()
    assert any_low[3] < 0.85 * any_low[100]


def test_the_tail_runs_on_to_no_sun_at_all(sun):
    (error,) = sun.learnt.errors
    assert (np.diff(error.values) >= 0).all()
    assert error.values[:, 0].max() < 1e-6
    assert error.values[:, MEDIAN] == pytest.approx(0.6 * ratio(0), rel=0.02)


def test_the_size_of_an_error_follows_the_forecast(tmp_path):
    table = series(200)
    noise = np.where(table.pv > 0.6, 0.03, 0.2) * scores(np.random.default_rng(1), len(table), 0.5)
    table["pv_actual"] = (table.pv * (1 + noise)).clip(0, 1)
    table.loc[table.time >= DAY, "pv"] = np.tile([0.35, 0.85], 48)
    (error,) = load_case(past_case(tmp_path, table, generators=PV), ERRORS).learnt.errors
    spread = (error.values[:, MEDIAN + 10] - error.values[:, MEDIAN - 10]) / 2
    assert spread[:2] / [0.35, 0.85] == pytest.approx([0.2, 0.03], rel=0.3)


def test_outages_count_whatever_the_forecast_is(tmp_path):
    table = series(300)
    table.loc[table.time.dt.dayofyear % 20 == 0, "pv_actual"] = 0
    (error,) = load_case(past_case(tmp_path, table, generators=PV), ERRORS).learnt.errors
    nothing = ndtr(SCORES[(error.values[0] == 0).sum()])
    assert nothing == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("shared", [0.5, 1])
def test_sites_are_as_correlated_in_a_pool_as_in_one_case(tmp_path, shared):
    common, *own = scores(np.random.default_rng(0), (3, 24 * 205))
    north, south = (series(200, 0, shared**0.5 * common + (1 - shared) ** 0.5 * x) for x in own)
    both = north.assign(south=south.pv, south_actual=south.pv_actual)
    two = [*PV, PV[0] | {"id": "south", "profile": "south"}]
    joint = load_case(past_case(tmp_path / "both", both, generators=two), ERRORS)
    cases = [past_case(tmp_path / str(n), x, generators=PV) for n, x in enumerate((north, south))]
    members = [Uncertainty.of(Pool.of(load_case(case, ERRORS))) for case in cases]
    z = np.random.default_rng(0).standard_normal((20_000, Uncertainty.of(Pool.of(joint)).dimension))
    split = PoolDraws(members).split(z)
    pooled = np.hstack([m.copula.values(x[:, 4:]) for m, x in zip(members, split, strict=True)])
    assert pooled == pytest.approx(Uncertainty.of(Pool.of(joint)).copula.values(z[:, 4:]), abs=0.01)
    assert np.corrcoef(pooled[:, 0], pooled[:, 4])[0, 1] == pytest.approx(shared, abs=0.1)
    assert np.cov(split[1].T) == pytest.approx(np.eye(9), abs=0.04)
    assert PoolDraws(members).split(ndtr(z), is_uniform=True)[1] == pytest.approx(ndtr(split[1]))


def chance_of_fewer(cars):
    usual, holiday = binom.cdf(cars - 1, past.CHARGERS, [past.USUAL_CHANCE, past.HOLIDAY_CHANCE])
    return (1 - past.HOLIDAYS) * usual + past.HOLIDAYS * holiday


def test_holidays_keep_a_whole_fleet_away(tmp_path):
    """A car gives 5 kW. On one day in eight, only 30% of the cars come, and not 80%."""
    case = load_case(past_case(tmp_path, None, evenings(), EVENING), SESSIONS)
    g = reserve_function(case)
    for risk in (0.05, 0.3):
        quantile, found = quantile_of(g, risk, method="guided", samples=100)
        true_cars = max(n for n in range(past.CHARGERS) if chance_of_fewer(n) <= risk)
        assert (found.method, quantile.value / 5) == ("guided", pytest.approx(true_cars, abs=3))
    # The control: chargers that come and go by themselves.
    alone = replace(case.learnt.sessions, attendance=np.ones(len(SCORES)))
    g = reserve_function(replace(case, learnt=replace(case.learnt, sessions=alone)))
    quantile, _ = quantile_of(g, 0.05, method="guided", samples=100)
    assert chance_of_fewer(quantile.value / 5) > 2 * 0.05


def expected_chargers(folder, sessions, **changes):
    learnt = load_case(past_case(folder, None, sessions, EVENING), SESSIONS | changes).learnt
    return (learnt.sessions.attendance[MEDIAN] * learnt.sessions.chances).clip(max=1).sum()


def test_a_fleet_that_grows_or_shrinks_is_followed(tmp_path):
    sessions = evenings(60)
    half, lately = sessions.charger.str[1:].astype(int) < 20, sessions.arrival > "2024-04-03"
    whole = expected_chargers(tmp_path / "whole", sessions)
    assert whole == pytest.approx(32, abs=4)
    shrunk = expected_chargers(tmp_path / "shrunk", sessions[half | ~lately])
    grown = expected_chargers(tmp_path / "grown", sessions[half | lately])
    unnamed = expected_chargers(tmp_path / "unnamed", sessions.drop(columns="charger"))
    doubled = expected_chargers(tmp_path / "doubled", sessions, **{"fleet.scale": 2})
    assert [2 * shrunk, grown, unnamed, doubled / 2] == pytest.approx([whole] * 4, rel=0.15)


def test_days_whose_cars_are_still_plugged_in_do_not_count(tmp_path):
    sessions = evenings(60, chargers=10)
    sessions = sessions[
        sessions.arrival.dt.dayofyear % 5 == sessions.charger.str[1].astype(int) % 5
    ]
    sessions = sessions.assign(departure=sessions.arrival + pd.Timedelta(days=4))
    learnt = load_case(past_case(tmp_path, None, sessions, EVENING), SESSIONS).learnt.sessions
    assert pd.Timestamp(max(learnt.like_days)) + pd.Timedelta(days=1 + 4) <= CUT_OFF
    assert all(pd.Timestamp(day).dayofweek < 5 for day in learnt.like_days)


def test_one_actual_value_before_the_cut_off_changes_the_fit_and_none_after_it(tmp_path):
    table = series(40).assign(pv=0.5, pv_actual=lambda t: 0.4 + t.pv_actual / 5)

    def fit(time):
        changed = table.assign(pv_actual=table.pv_actual.where(table.time != time, 0.1))
        case = load_case(past_case(tmp_path, changed, generators=PV), ERRORS)
        return case.learnt.errors[0].values.tolist()

    assert fit(CUT_OFF) == fit(CUT_OFF + pd.Timedelta("34h")) != fit(CUT_OFF - pd.Timedelta("1h"))


@pytest.mark.parametrize(
    ("forecast", "sessions", "cause"),
    [
        (series(20), None, "pv_actual: too little history: 20 days .* at least 28 are needed"),
        (series(40).drop(columns="pv_actual"), None, "needs what came .* pv_actual"),
        (series(40).assign(pv_actual=None), None, "too little history: 0 days"),
        (series(40).assign(pv_actual=55), None, "line 2.* pv_actual = 55: .* is a share"),
        (None, evenings(15, chargers=2), r"ev_sessions.csv: too little .* at least 21 are needed"),
        (None, evenings(40, chargers=2).query("arrival > @CUT_OFF"), "cover 0 whole days"),
    ],
    ids=range(6),
)
def test_too_little_or_wrong_history_is_refused(tmp_path, forecast, sessions, cause):
    with pytest.raises(InputError, match=cause):
        load_case(past_case(tmp_path, forecast, sessions, generators=PV), ERRORS | SESSIONS)


def test_a_window_that_the_past_has_no_like_of_is_refused(tmp_path):
    later = series(40).assign(time=lambda table: table.time + pd.Timedelta(days=20))
    past_case(tmp_path, later, evenings(27, chargers=2), {"duration_h": 336, "step_min": 720})
    with pytest.raises(InputError, match="too little history for a window of 336 h"):
        load_case(tmp_path, SESSIONS)


@pytest.mark.parametrize(
    ("change", "product"),
    [
        ({"pv_actual": lambda t: t.pv}, {}),
        ({"pv": 0.0, "pv_actual": 0.0}, {}),
        ({"pv_actual": 0.0}, {}),
        ({"pv": lambda t: t.pv * (t.time >= DAY)}, {}),
        ({"pv_actual": lambda t: t.pv_actual.where(t.time.dt.hour == 9)}, {}),
        ({}, {"step_min": 15}),
        ({}, {"step_min": 420, "duration_h": 42}),
    ],
)
def test_odd_pasts_give_a_sound_fit(tmp_path, change, product):
    table = series(40).assign(**change)
    table = table.assign(net=table.pv - 0.3, net_actual=table.pv_actual - 0.3)
    loads = [{"id": "net", "p_kw": 1, "profile": "net"}]
    case = load_case(past_case(tmp_path, table, None, product, generators=PV, loads=loads), ERRORS)
    copula = Uncertainty.of(Pool.of(case)).copula
    assert np.isfinite(copula.root).all()
    assert (np.diff(copula.tables) >= 0).all()
    assert np.abs(copula.tables).max() < 20


def test_stale_tables_draw_warnings(tmp_path):
    table, sessions = series(80), evenings(80, chargers=3)
    table["pv_actual"] = table.pv_actual.where(table.time < "2024-03-20") / 3
    past_case(tmp_path, table, sessions[sessions.arrival < "2024-04-10"], generators=PV)
    warnings = "\n".join(load_case(tmp_path, ERRORS | SESSIONS).warnings)
    for text in ("ends 27 days before", "same unit", "no session ended in the last"):
        assert text in warnings
    (warning,) = load_case(tmp_path).warnings
    assert "is within a day of the window" in warning
    assert not load_case(tmp_path, {"product.start": "2024-04-09T10:00:00"}).warnings
