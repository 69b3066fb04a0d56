"""A grid file's `max_loading_percent` limits the flow, in the linear model and in AC."""

import math
from pathlib import Path

import numpy as np
import pytest

from support.networks import read, saved, village
from vpp_reserve import InputError, solve_forecast
from vpp_reserve.ac.power_flow import grid_of

DERATED = Path(__file__).parents[1] / "faults/grid-derating/case"


@pytest.mark.parametrize("overrides", [[], ["assumptions=paper", "network.ac=warn"]])
def test_a_line_of_50_kva_at_60_percent_carries_30_kw(overrides):
    allowed_kva = 0.6 * math.sqrt(3) * 400 * 0.0722
    assert 29.5 < solve_forecast(DERATED, overrides=overrides).reserve_kw <= allowed_kva + 1e-4


def ratings_and_loadings(net, folder):
    feeder, text, _ = read(saved(net, folder))
    grid = grid_of(text, feeder)
    loadings = grid(np.full((1, grid.nodes), 20 + 0j)).loading[0]
    return np.array([branch.rating_kva for branch in feeder.branches]), loadings


def test_each_element_has_its_own_share_of_its_rating(tmp_path):
    net = village()
    net.line[["df", "parallel"]] = 0.8, 2
    ratings_kva, loadings = ratings_and_loadings(net, tmp_path)
    for percents, shares in (
        ((80, 50, math.nan), (0.8, 0.5, 1)),
        ((150, 0, 25), (1, 1, 0.25)),
    ):
        net.trafo["max_loading_percent"] = percents[0]
        net.line["max_loading_percent"] = percents[1:]
        found_kva, found = ratings_and_loadings(net, tmp_path)
        assert found_kva == pytest.approx(ratings_kva * shares)
        assert found == pytest.approx(loadings / shares)


@pytest.mark.parametrize("percent", [-60, "60%"])
def test_a_percentage_that_cannot_be_meant_is_refused(tmp_path, percent):
    net = village()
    net.trafo["max_loading_percent"] = percent
    with pytest.raises(InputError, match=r"transformer 0.*max_loading_percent"):
        read(saved(net, tmp_path))
