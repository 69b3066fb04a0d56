"""Endurance and buffer, against activations that are replayed without the model."""

import numpy as np
import pytest
from hypothesis import given, settings

from support.cases import write_case
from support.engine import forecast_z, quantile_of, reserve_function
from support.physics import broken_rules
from support.places import case_folder
from support.plain import plain_costs, plain_reserve_kw
from support.random_cases import random_case, seeds
from vpp_reserve import InputError, assess_day, load_case, schedule, solve_forecast, study_sweep
from vpp_reserve.case.day import with_product
from vpp_reserve.solve.effort import EXACT

LOSSLESS = {"id": "b", "p_kw": 100, "e_kwh": 100, "eta_charge": 1, "eta_discharge": 1}
CAR = {"id": "car", "energy_kwh": 5, "e_kwh": 40, "soc_arrival": 0.7, "charge_kw": 11}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def optimum_kw(case, z, **changes):
    return reserve_function(with_product(case, **changes)).explained(z, EXACT).reserve.reserve_kw


@given(seed=seeds)
@settings(max_examples=50)
def test_no_level_leaves_its_limits_in_any_activation(tmp_path_factory, seed):
    folder = tmp_path_factory.mktemp("case")
    case, net, z = random_case(seed, folder, endurance=True, units=bool(seed % 2))
    g, plain_kw = reserve_function(case), plain_reserve_kw(case, z)
    assert g.explained(z, EXACT).reserve.reserve_kw == pytest.approx(plain_kw or 0, 1e-4, 2e-5)
    if plain_kw is not None:
        assert broken_rules(case, net, z, g.operation_at(z)) == []


@pytest.mark.parametrize(
    "fleet",
    [
        {"batteries": [LOSSLESS]},
        {"heat_pumps": [{"id": "h", "p_kw": 9, "cop": 3, "r_k_per_kw": 5, "c_kwh_per_k": 5}]},
        {"ev_sessions": [CAR | {"arrival": "2024-04-15 12:00", "departure": "2024-04-15 20:00"}]},
    ],
)
def test_the_replay_catches_an_operation_made_for_a_shorter_endurance(tmp_path, fleet):
    product = {"endurance_min": 5, "direction": "down", "duration_h": 4}
    case = load_case(write_case(tmp_path, product=product, **fleet))
    z = forecast_z(case)
    operation = reserve_function(case).operation_at(z)
    assert broken_rules(case, None, z, operation) == []
    broken = broken_rules(with_product(case, endurance_min=240), None, z, operation)
    assert broken
    assert all("in an activation" in rule for rule in broken)


@given(seed=seeds)
@settings(max_examples=20)
def test_a_longer_endurance_or_a_larger_buffer_never_gives_more(tmp_path_factory, seed):
    case, _, z = random_case(seed, tmp_path_factory.mktemp("case"), endurance=True)
    product, most_kw = case.settings.product, optimum_kw(case, z) * (1 + 1e-4) + 2e-5
    assert optimum_kw(case, z, endurance_min=1.7 * product.endurance_min) <= most_kw
    assert optimum_kw(case, z, buffer_share=product.buffer_share + 0.3) <= most_kw


@given(seed=seeds)
@settings(max_examples=12)
def test_prices_are_the_milps_costs(tmp_path_factory, seed):
    case, _, z = random_case(seed, tmp_path_factory.mktemp("case"), endurance=True, units=True)
    g = reserve_function(case)
    quantity_kw = 0.7 * g(z).reserve_kw
    if quantity_kw < 0.1:
        return
    prices, cost_at = g.cost_afresh()(z, np.array([quantity_kw])), plain_costs(case, z)
    cost = cost_at(quantity_kw) - cost_at(0)
    average = cost / (quantity_kw / 1000 * case.settings.product.duration_h)
    found = prices.opportunity[0] + prices.explicit[0]
    assert average - 0.02 <= found <= average + prices.gap[0] + 0.02


@pytest.mark.parametrize(
    ("product", "expected_kw"),
    [
        ({"direction": "up"}, 100),
        ({"direction": "up", "buffer_share": 1}, 100),
        ({"direction": "symmetric", "buffer_share": 0.25}, 80),
        # 100 kW must cover q + 0.25 × 2 q upward, and 2 q + 0.25 q downward.
        ({"direction": "symmetric", "buffer_share": 0.25, "down_ratio": 2}, 100 / 2.25),
    ],
)
def test_the_buffer_takes_power_and_no_energy(tmp_path, product, expected_kw):
    case = write_case(tmp_path, batteries=[LOSSLESS], product=product | {"endurance_min": 15})
    assert solve_forecast(case, solver="highs").reserve_kw == pytest.approx(expected_kw)


def test_an_activation_runs_on_into_the_next_window(tmp_path):
    """The 50 kWh last two hours at 25 kW, whichever two those are."""
    product = {"direction": "symmetric", "endurance_min": 120, "reliability": 0.9}
    case = write_case(tmp_path / "case", batteries=[LOSSLESS], product=product)
    options = {"method": "mc", "samples": 40, "workers": 1, "solver": "highs", "curve": False}
    day = assess_day(case, "2024-04-15", tmp_path / "run", **options)
    assert day.windows.q_max_kw.tolist() == pytest.approx([25] * 24)
    assert schedule(day).quantities_kw == pytest.approx([25] * 24)


def test_a_market_fills_only_the_keys_that_are_not_set():
    case = load_case(case_folder("fcr-battery"), {"product.market": "FCR-N", "product.ramp_min": 4})
    product = case.settings.product
    assert (product.market, product.duration_h, product.direction) == ("fcr-n", 1, "symmetric")
    assert (product.ramp_min, product.endurance_min, product.buffer_share) == (4, 60, 0.34)
    (warning,) = case.warnings
    assert "product.ramp_min = 4: is easier than the 3 that fcr-n asks" in warning


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("battery", "buffer_share=0.2", "buffer_share = 0.2: needs product.endurance_min"),
        ("battery", "endurance_min=0", "endurance_min = 0: must be greater"),
        ("battery", "market=mfrr", "market = mfrr: must be 'fcr', 'afrr'"),
        ("fcr-battery", "market=afrr", "product.direction: a value is required"),
    ],
)
def test_bad_products_are_refused(name, change, message):
    with pytest.raises(InputError, match=message):
        load_case(case_folder(name), [f"product.{change}"])


FEEDERS = [
    ("feeder97", 15, 0.25, 148.547, (124.8, 125.3)),
    ("feeder97", 60, 0, 185.350, None),
    ("feeder97", 240, 0, 130.438, None),
    ("riehen77", 60, 0, 131.698, (115.6, 116.1)),
]


@pytest.mark.parametrize(("name", "minutes", "buffer", "forecast_kw", "range_kw"), FEEDERS)
def test_the_feeders_agree_with_an_independent_implementation(
    name, minutes, buffer, forecast_kw, range_kw
):
    changes = {"product.endurance_min": minutes, "product.buffer_share": buffer}
    case = load_case(case_folder(name), changes)
    g = reserve_function(case)
    assert g.explained(forecast_z(case), EXACT)[0].reserve_kw == pytest.approx(
        forecast_kw, abs=0.02
    )
    if range_kw:
        assert range_kw[0] <= quantile_of(g, method="guided")[0].value <= range_kw[1]


def test_a_sweep_shows_what_each_minute_costs(tmp_path):
    vary = {"product.endurance_min": [15, 60, 120]}
    options = {"overrides": {"product.reliability": 0.9}, "workers": 1, "solver": "highs"}
    sweep = study_sweep(case_folder("fcr-battery"), vary, tmp_path, curve=False, **options)
    assert sweep.table.q_max_kw.tolist() == pytest.approx([1600, 1000, 500])
