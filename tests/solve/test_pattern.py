"""The kept charging pattern gives feasible values, and costs the promise next to nothing."""

import numpy as np
import pytest

from support.engine import reserve_function
from support.past import ERRORS, PV, past_case
from vpp_reserve import assess, load_case
from vpp_reserve.solve import pattern
from vpp_reserve.solve.effort import EXACT

LOSSY = {"p_kw": 10, "e_kwh": 4, "eta_charge": 0.8, "eta_discharge": 0.8}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    batteries = [LOSSY | {"id": f"b{n}", "soc_start": 0.3 + 0.2 * n} for n in range(3)]
    product = {"direction": "symmetric", "recovery": "after-window", "duration_h": 2}
    folder = tmp_path_factory.mktemp("pattern")
    return load_case(past_case(folder, product=product, generators=PV, batteries=batteries), ERRORS)


def test_values_are_never_above_the_optimum_whatever_was_solved_before(case):
    g, other = reserve_function(case), reserve_function(case)
    draws = np.random.default_rng(0).standard_normal((8, g.program.uncertainty.dimension))
    shares = np.array([g(z).reserve_kw / -g.driver.maximise(z, EXACT).value for z in draws])
    assert shares.max() <= 1 + 1e-4
    assert shares.min() < 0.999  # so the pattern was used, where a dive finds more
    assert [other(z) for z in draws[::-1]] == [g(z) for z in draws[::-1]]


def test_the_quantity_is_within_half_a_percent_of_that_without_a_pattern(case, monkeypatch):
    def q_max_kw():
        options = {"method": "lhs", "samples": 100, "solver": "highs", "workers": 1}
        return assess(case, curve=False, **options).summary.q_max_kw

    with_pattern_kw = q_max_kw()
    monkeypatch.setattr(pattern, "QUICK_BINARIES", 0)
    assert with_pattern_kw == pytest.approx(q_max_kw(), rel=0.005)
