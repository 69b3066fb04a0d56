"""Going back to a marked basis changes the speed of a large case's prices, and nothing else."""

import math

import numpy as np
import pytest

from support.engine import reserve_function
from support.places import case_folder
from vpp_reserve import load_case
from vpp_reserve.solve import cost
from vpp_reserve.solve.effort import BRANCH
from vpp_reserve.solve.relaxation import Relaxation


def test_prices_are_the_same_from_marked_bases(monkeypatch):
    case = load_case(case_folder("feeder97"), {"product.endurance_min": 240})
    g = reserve_function(case, warm_starts=0).driver
    z = np.random.default_rng(0).standard_normal(g.program.uncertainty.dimension)
    steps_kw = np.linspace(0, 0.98 * g(z).reserve_kw, 21)[1:]
    go_back, marks = Relaxation.go_back, []
    monkeypatch.setattr(Relaxation, "go_back", lambda *both: marks.append(go_back(*both)))
    marked = cost.CostFunction(g, BRANCH, finds_knots=True)(z, steps_kw)
    assert marks
    monkeypatch.setattr(cost, "_FAR", math.inf)
    plain = cost.CostFunction(g, BRANCH, finds_knots=True)(z, steps_kw)
    assert marked.knots == pytest.approx(plain.knots, abs=1e-5)
