"""What repeats is solved once: equal realisations, and equal devices."""

import numpy as np
import pytest

from support.engine import reserve_function
from support.fleets import PRODUCT, batteries, write_fleet
from support.places import case_folder
from vpp_reserve import assess, load_case, solve_forecast
from vpp_reserve.solve.backends.highs import HighsLp
from vpp_reserve.solve.merging import with_equal_devices_merged


def test_a_certain_fleet_is_solved_once_and_its_curve_reaches_its_quantity(tmp_path, monkeypatch):
    solves, solve = [], HighsLp.solve
    monkeypatch.setattr(HighsLp, "solve", lambda lp: solves.append(1) or solve(lp))
    case, counts = write_fleet(tmp_path, batteries=batteries(8)), []
    for samples in (100, 400):
        overrides = {"supply_curve.samples": samples, "product.reliability": 0.9}
        run = assess(
            case, method="mc", samples=samples, overrides=overrides, solver="highs", workers=1
        )
        counts.append(len(solves) - sum(counts))
    assert counts[0] == counts[1] < 400
    assert len(run.curve) == 20
    assert run.curve.quantity_kw.iloc[-1] == pytest.approx(run.summary.q_max_kw)


def test_draws_that_differ_in_any_way_that_matters_are_not_taken_for_each_other():
    case = load_case(case_folder("feeder97"))
    g = reserve_function(case)
    draws = -2.5 * np.eye(g.program.uncertainty.dimension)[[0, 1, 2, *range(4, 12)]]
    assert [g(z).reserve_kw for z in draws] == pytest.approx(
        [-g.driver.maximise(z).value for z in draws]
    )
    assert len({g.program.digest(g.program.bounds_at(z)) for z in draws}) == len(draws)


def equal_homes(count, **cells):
    return [{"id": f"h{n}", "p_kw": 5, "e_kwh": 10} | cells for n in range(count)]


def test_merged_batteries_give_nearly_the_optimum_and_a_bound_that_holds(tmp_path):
    large = {"id": "large", "p_kw": 150, "e_kwh": 150}
    case = write_fleet(tmp_path, PRODUCT | {"duration_h": 2}, batteries=[large, *equal_homes(33)])
    merged = with_equal_devices_merged(load_case(case)).fleet.batteries
    assert len(merged) == 9
    assert sum(battery.e_kwh for battery in merged) == pytest.approx(480)
    found, exact = (solve_forecast(case, exact=exact, solver="highs") for exact in (False, True))
    assert 0.995 * exact.reserve_kw <= found.reserve_kw <= exact.bound_kw + 1e-5
    assert found.bound_kw >= exact.reserve_kw


def test_merged_loads_cost_neither_reserve_nor_its_proof(tmp_path):
    loads = [{"id": n, "p_kw": 1} for n in range(33)]
    case = write_fleet(tmp_path, batteries=batteries(2), loads=loads)
    found, exact = (solve_forecast(case, exact=exact, solver="highs") for exact in (False, True))
    assert [found.reserve_kw, found.bound_kw] == pytest.approx([exact.reserve_kw] * 2, rel=2e-4)


@pytest.mark.parametrize(
    "rows",
    [
        equal_homes(32),
        batteries(40),
        equal_homes(40, availability=0.9),
        equal_homes(400, s_kva=1e6),
    ],
)
def test_few_unequal_failing_or_huge_devices_stay_apart(tmp_path, rows):
    settings = write_fleet(tmp_path, batteries=rows) / "case.toml"
    settings.write_text(settings.read_text().replace("format = 1", "format = 2"))
    case = load_case(tmp_path)
    assert with_equal_devices_merged(case) is case
