import numpy as np
import pytest

from support.cases import write_case
from support.engine import both_solvers, cost_function, need_gurobi
from support.networks import one_line
from support.places import case_folder
from vpp_reserve import InputError, Limit, assess, load_case, solve_forecast

PV = {"id": "pv", "bus": 1, "p_kw": 100, "profile": "pv"}


def quick(case, **options):
    return assess(case, **({"workers": 1, "solver": "highs"} | options))


@pytest.mark.parametrize("method", ["mc", "lhs"])
def test_direct_methods_find_the_quantile(method):
    found = quick(case_folder("pv-only"), method=method, curve=False).summary
    assert found.solves == 10_000
    assert found.q_max_kw == pytest.approx(37.407, rel=0.03)
    assert found.q_max_ci_kw[0] <= found.q_safe_kw <= found.q_max_kw <= found.q_max_ci_kw[1]


@pytest.mark.parametrize(
    ("options", "needed"),
    [
        ({"method": "mc", "samples": 2994}, 2995),
        ({"method": "lhs", "samples": 10}, 2995),
        ({"samples": 99}, 100),
    ],
)
def test_too_few_samples_says_how_many_are_needed(options, needed):
    with pytest.raises(InputError, match=f"at least {needed} samples"):
        quick(case_folder("pv-only"), **options)


def test_few_samples_a_level_come_with_a_warning():
    found = quick(case_folder("pv-only"), method="subset", samples=100).summary
    assert "hold less often" in found.warnings[0]


def test_faults_of_options_and_case_come_together():
    with pytest.raises(InputError) as caught:
        quick(
            case_folder("pv-only"),
            seed=-1,
            workers=0,
            method="x",
            overrides=["product.reliability=2"],
        )
    found = {fault.column for fault in caught.value.faults}
    assert found == {"seed", "workers", "method", "product.reliability"}


def test_the_overrides_of_a_loaded_case_are_checked():
    with pytest.raises(InputError, match="is a share"):
        quick(load_case(case_folder("pv-only")), overrides=["product.reliability=90"])


def test_prices_are_needed_only_for_the_curve(tmp_path):
    case = write_case(tmp_path, generators=[PV], forecast={"price_per_mwh": None})
    with pytest.raises(InputError, match="price_per_mwh"):
        quick(case)
    with pytest.raises(InputError, match="price_per_mwh"):
        quick(load_case(case))
    assert quick(case, curve=False).curve is None


@both_solvers
def test_the_curve_rises_and_its_parts_add_up(tmp_path, solver):
    if solver == "gurobi":
        need_gurobi()
    diesel = {"id": "diesel", "p_kw": 30, "cost_per_mwh": 150}
    case = write_case(
        tmp_path, generators=[PV, diesel], settings="supply_curve.activation_share=0.2"
    )
    run = quick(case, overrides={"product.reliability": 0.8}, solver=solver)
    curve = run.curve
    assert curve.quantity_kw.tolist() == pytest.approx(run.summary.q_max_kw * np.arange(1, 21) / 20)
    # The idle diesel costs 0.2 × 150 to hold; after it, PV forgoes the price of 100.
    assert curve.price_per_mw_h.tolist() == pytest.approx(
        np.where(curve.quantity_kw <= 30, 30, 100)
    )
    assert curve.explicit_per_mw_h.tolist() == pytest.approx(
        30 * np.minimum(1, 30 / curve.quantity_kw), rel=1e-5
    )
    assert curve.average_price_per_mw_h.equals(curve.opportunity_per_mw_h + curve.explicit_per_mw_h)
    assert curve.deliverable_share.iloc[[0, -1]].tolist() == pytest.approx([1, 0.8], abs=0.05)


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("line-limit", "40 kVA rating of line 0"),
        ("voltage-limit", "upper voltage limit of 1.05 pu at bus 1"),
        ("pv-only", "available output of the generators"),
        ("ev-only", "charging power of the EVs"),
        ("battery", "stored energy of the batteries"),
        ("heat-pump", "of the heat pumps"),
    ],
)
def test_the_limit_is_named(name, limit):
    limits = solve_forecast(case_folder(name), solver="highs").limits
    assert limit in " and ".join(map(str, limits[:2]))


def test_the_limit_in_the_tail_can_differ_from_the_forecasts():
    found = quick(case_folder("line-limit"), curve=False).summary
    assert [limit.kind for limit in found.limits] == ["device"]
    assert found.forecast_limits[0].kind == "network"


def test_infeasible_draws_count_as_zero_and_name_their_limit(tmp_path):
    """The load exceeds the line and the generator together when its error is above 2 sd."""
    case = write_case(
        tmp_path,
        net=one_line(111.5),
        loads=[{"id": "house", "bus": 1, "p_kw": 100}],
        generators=[{"id": "diesel", "bus": 1, "p_kw": 10}],
    )
    run = quick(case)
    assert run.summary.q_max_kw == 0
    assert run.summary.infeasible_share == pytest.approx(0.0228, rel=0.35)
    assert run.summary.unmet_limits == (Limit("network", "line 0 (cable)", "111.5 kVA rating"),)
    assert "line 0 (cable) cannot be met" in run.summary.zero_reason
    assert run.curve.empty
    assert quick(case, overrides={"product.reliability": 0.9}).summary.q_max_kw > 0


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"loads": [{"id": "house", "p_kw": 5}]}, "no controllable device"),
        ({"batteries": [{"id": "b", "p_kw": 5, "e_kwh": 10}]}, "after-window"),
        ({"generators": [PV], "settings": "uncertainty.generation_sd = 0.5"}, "give none"),
        ({"generators": [PV], "forecast": {"pv": 0}}, "available output of the generators"),
    ],
)
def test_zero_says_why(tmp_path, tables, reason):
    found = quick(write_case(tmp_path, **tables)).summary
    assert (found.q_max_kw, found.q_safe_kw) == (0, 0)
    assert reason in found.zero_reason


def test_an_infeasible_forecast_names_the_limit(tmp_path):
    case = write_case(tmp_path, net=one_line(10), loads=[{"id": "house", "bus": 1, "p_kw": 20}])
    found = solve_forecast(case)
    assert (found.reserve_kw, found.bound_kw, found.feasible) == (0, 0, False)
    assert "10 kVA rating of line 0 (cable) cannot be met" in found.zero_reason


def test_a_model_too_large_to_build_is_refused_at_once(tmp_path):
    loads = [{"id": i, "p_kw": 1} for i in range(2000)]
    with pytest.raises(InputError, match="600 steps of 2,000 buses and devices"):
        load_case(write_case(tmp_path, loads=loads, product={"step_min": 0.1}))


def test_a_large_fixed_load_leaves_the_prices_as_they_are(tmp_path):
    """Negative prices reward burning energy, so the binaries decide the cost."""
    batteries = [
        {"id": i, "p_kw": 4 + 3 * i, "e_kwh": 9 - 2 * i, "eta_charge": 0.8} for i in range(3)
    ]
    common = {"batteries": batteries, "product": {"duration_h": 4, "recovery": "after-window"}}
    common["forecast"] = {"price_per_mwh": [-80, -30, -120, -55] * 6}
    curves = [
        cost_function(
            load_case(
                write_case(tmp_path / str(p_kw), loads=[{"id": "works", "p_kw": p_kw}], **common)
            )
        )(np.zeros(4), np.arange(1, 9) / 2)
        for p_kw in (0, 50_000)
    ]
    assert np.isfinite(curves[0].marginal).all()
    assert curves[1].marginal == pytest.approx(curves[0].marginal, abs=0.01)
    assert curves[1].opportunity == pytest.approx(curves[0].opportunity, abs=0.01)
