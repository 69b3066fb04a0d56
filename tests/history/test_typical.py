"""Typical errors keep their promises on real sites. benchmarks/typical.py leaves sites out."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from support.cases import write_case
from support.engine import assert_same_bounds, reserve_function
from support.sites import RISKS, Windows, belgium, solar_plants, wind_farm
from vpp_reserve import load_case
from vpp_reserve.case.learnt import MEDIAN
from vpp_reserve.case.settings import UncertaintySettings
from vpp_reserve.uncertainty.history.typical import SOLAR, WIND

MOST_FAILING = np.array([0.12, 0.02, 0.005])
FORECASTS = np.concatenate([[0, 1e-4, 0.003], np.linspace(0.01, 1, 100)])


@pytest.mark.parametrize(
    ("sites", "typical", "least_volume"),
    [
        (lambda: solar_plants().values(), SOLAR, [0.35, 0.03, 0]),
        (lambda: [belgium().resample("h").min()], SOLAR, [0.35, 0.03, 0]),
        (lambda: [wind_farm()], WIND, [0.2, 0, 0]),
    ],
    ids=["plants", "Belgium", "wind"],
)
def test_they_hold_where_the_papers_fail(sites, typical, least_volume):
    papers = 1 + UncertaintySettings().generation_sd * ndtri(RISKS)
    for windows in map(Windows.of, sites()):
        failed, volume = windows.judge(windows.promises(typical, draws=3000))
        assert (failed <= MOST_FAILING).all()
        assert (volume >= least_volume).all()
        failed, _ = windows.judge(windows.forecast.min(axis=1, keepdims=True) * papers)
        assert (failed > MOST_FAILING).all()


@pytest.mark.parametrize("typical", [SOLAR, WIND], ids=["solar", "wind"])
@pytest.mark.parametrize("step_h", [0.25, 4])
def test_they_run_from_nothing_through_the_forecast_to_the_rating_at_most(typical, step_h):
    values = typical.error("plant", FORECASTS, step_h).values
    assert values[:, MEDIAN] == pytest.approx(FORECASTS)
    assert (np.diff(values) >= 0).all()
    assert (values[:, 0].max(), values[0].max(), values.max()) == (0, 0, 1)


def test_a_faint_forecast_promises_nothing():
    """This plant's forecast is a little above 0 all night."""
    site = solar_plants()["Australia 2"].resample("4h").min().query("0 < forecast < 0.05")
    promises = SOLAR.error("plant", site.forecast.to_numpy()).values[:, MEDIAN - 10]
    assert (site.actual < promises).mean() < 0.02
    assert (site.actual < site.forecast / 100).mean() > 0.5


def test_wind_and_longer_steps_promise_less():
    def bad_half(typical, step_h):
        return typical.error("plant", FORECASTS, step_h).values[:, :MEDIAN]

    assert (bad_half(WIND, 1) <= bad_half(SOLAR, 1)).all()
    assert bad_half(SOLAR, 4).sum() < 0.95 * bad_half(SOLAR, 1).sum()


def test_many_profiles_need_few_features(tmp_path):
    forecast = {f"pv{number}": 0.2 + number / 100 for number in range(60)}
    generators = [{"id": name, "p_kw": 1, "profile": name} for name in [*forecast, "wind"]]
    common = {"forecast": forecast | {"wind": 0.4}, "product": {"duration_h": 2}}
    case = load_case(write_case(tmp_path, generators=generators, assumptions="real", **common))
    g = reserve_function(case)
    z = np.random.default_rng(0).standard_normal((100, g.program.uncertainty.dimension))
    bounds_kw = np.array([g.program.limits_at(draw) for draw in z])
    features = g.features(ndtr(z))
    assert len(features) < 40
    moves_kw = features[1:].T @ g.features.effects
    assert_same_bounds(g.program, g.features.at_origin + moves_kw, bounds_kw, atol=0.01)
