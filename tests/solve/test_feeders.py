import numpy as np
import pytest

from support.engine import forecast_z, reserve_function
from support.places import case_folder
from support.tenfold import copies_of_feeder97
from vpp_reserve import load_case
from vpp_reserve.solve.effort import EXACT


def test_ten_copies_under_one_root_give_ten_times_the_bound(tmp_path):
    folders = (copies_of_feeder97(tmp_path / str(copies), copies) for copies in (1, 10))
    one, ten = (load_case(folder, ["assumptions=paper"]) for folder in folders)
    assert len(ten.feeder.buses) == 970
    bounds_kw = []
    for case in (one, ten):
        g = reserve_function(case)
        g, z = g.in_parts_if_it_pays(warm_starts=0), forecast_z(case)
        bounds_kw.append(g(z).bound_kw)
    assert len(g.group.parts) == 10
    assert bounds_kw[1] == pytest.approx(10 * bounds_kw[0], rel=1e-6)


def test_hints_from_other_draws_close_the_gap_that_the_repair_leaves():
    g = reserve_function(load_case(case_folder("riehen77"), ["product.start=2024-07-26T12:00:00"]))
    draws = np.random.default_rng(0).standard_normal((8, g.program.uncertainty.dimension))
    draws[:, 0] = -3
    hints = [g.solve_milp(z)[1] for z in draws[:4]]
    exact_kw = np.array([g.explained(z, EXACT).reserve.reserve_kw for z in draws[4:]])
    repaired_kw = np.array([g(z).reserve_kw for z in draws[4:]])
    hinted_kw = np.maximum(
        repaired_kw, [g.solve_with_hints(z, hints).reserve_kw for z in draws[4:]]
    )
    assert (hinted_kw <= exact_kw * (1 + 1e-4)).all()
    assert hinted_kw.mean() >= 0.995 * exact_kw.mean()
    assert hinted_kw.mean() > repaired_kw.mean()


@pytest.mark.parametrize("name", ["feeder97", "riehen77"])
def test_steps_that_the_curve_skips_equal_those_solved_one_by_one(name):
    case = load_case(case_folder(name))
    g, z = reserve_function(case), forecast_z(case)
    cost, quantities_kw = g.cost_afresh(), g(z).reserve_kw * np.arange(1, 20) / 20
    together, alone = cost(z, quantities_kw), [cost(z, np.array([q_kw])) for q_kw in quantities_kw]
    assert together.marginal == pytest.approx([prices.marginal[0] for prices in alone], rel=1e-4)
    averages = [prices.opportunity[0] + prices.explicit[0] for prices in alone]
    assert together.opportunity + together.explicit == pytest.approx(averages, rel=1e-4)
