"""HiGHS and Gurobi, on every known case that Gurobi's licence admits."""

import numpy as np
import pytest

from support.engine import need_gurobi, reserve_function
from test_known_answers import having
from vpp_reserve import load_case
from vpp_reserve.solve.backends.choose import Size, gurobi_obstacle
from vpp_reserve.solve.effort import EXACT


@having("forecast_kw")
def test_reserve_and_prices_agree_or_the_licence_is_too_small(folder, expected):
    need_gurobi()
    case = load_case(folder, expected.get("set", ()))
    highs = reserve_function(case)
    if obstacle := gurobi_obstacle(Size.of(highs.program)):
        assert "size-limited" in obstacle
        assert max(Size.of(highs.program)) > 2000
        return
    gurobi = highs.afresh("gurobi")
    costs = [highs.cost_afresh(name) for name in ("highs", "gurobi")]
    for z in 1.5 * np.random.default_rng(0).standard_normal(
        (8, highs.program.uncertainty.dimension)
    ):
        ours, theirs = (g.explained(z, EXACT)[0].reserve_kw for g in (highs, gurobi))
        assert ours == pytest.approx(theirs, rel=2e-4, abs=1e-5)
        if ours > 0:
            first, second = (cost(z, ours * np.arange(1, 9) / 8.5) for cost in costs)
            assert first.marginal == pytest.approx(second.marginal, rel=1e-5, abs=1e-4)
            average = first.opportunity + first.explicit
            assert average == pytest.approx(
                second.opportunity + second.explicit, rel=1e-5, abs=1e-4
            )
