"""The five rules of the markets' products, each with an answer that is worked out on paper."""

import numpy as np
import pytest

from support.cases import write_case
from support.engine import OneProgram, forecast_z, over_windows, reserve_function
from support.networks import one_line
from support.physics import broken_rules
from vpp_reserve import InputError, check_case, load_case, solve_forecast
from vpp_reserve.case.activation import Activation, Sign
from vpp_reserve.case.day import with_product
from vpp_reserve.solve.effort import EXACT

LOSSLESS = {"id": "b", "p_kw": 100, "e_kwh": 100, "eta_charge": 1, "eta_discharge": 1}
ENGINE = {"id": "engine", "p_kw": 100}
PV = {"id": "pv", "p_kw": 1000, "profile": "pv"}
PUMP = {"id": "pump", "p_kw": 9, "cop": 3, "r_k_per_kw": 5, "c_kwh_per_k": 5}
CAR = {"id": "car", "arrival": "2024-04-15 12:00", "departure": "2024-04-15 20:00"}
CAR |= {"energy_kwh": 5, "e_kwh": 40, "soc_arrival": 0.7, "charge_kw": 11, "eta_charge": 1}


def sun_at(hour):
    return {"pv": [float(t == hour) for t in range(24)]}


def operation_of(case):
    return reserve_function(case).operation_at(forecast_z(case), EXACT)


def checked_kw(folder):
    """The reserve at the forecast, of an operation that passes the check of the physics."""
    case = load_case(folder)
    operation = operation_of(case)
    assert broken_rules(case, None, forecast_z(case), operation) == []
    return operation.reserve_kw


def broken_under(folder, **rules):
    """What the case's best operation breaks of other rules."""
    case = load_case(folder)
    return broken_rules(with_product(case, **rules), None, forecast_z(case), operation_of(case))


def joint_kw(folder, shares, sides=None):
    """The largest q for these shares of it in each hour, and these multiples up and down."""
    case, windows = load_case(folder), [range(n, n + 1) for n in range(len(shares))]
    products = [Activation.of(case.settings.product).only(sign) for sign in Sign if sides]
    g = OneProgram.of(over_windows([case], windows, np.outer(sides or 1, shares), products))
    return g(g.program.forecast).reserve_kw


def test_no_device_works_against_the_call(tmp_path):
    """PV gives the first hour. For the other two, 2 × 10 kWh of room take 20 / 0.8 / 2 kW."""
    lossy = LOSSLESS | {"eta_charge": 0.8, "eta_discharge": 0.8, "soc_start": 0.9}
    fleet = {"batteries": [lossy, lossy | {"id": "c"}], "generators": [PV], "forecast": sun_at(12)}
    product = {"direction": "down", "duration_h": 3}
    lasting = write_case(tmp_path / "a", product=product | {"endurance_min": 180}, **fleet)
    assert checked_kw(lasting) == pytest.approx(12.5)
    free = write_case(tmp_path / "b", product=product | {"recovery": "after-window"}, **fleet)
    assert any("against the call" in rule for rule in broken_under(free, endurance_min=180))


@pytest.mark.parametrize(("minutes", "step_min"), [(60, 60), (45, 60), (100, 60), (100, 15)])
def test_an_activation_may_have_begun_before_the_window(tmp_path, minutes, step_min):
    """PV gives the second hour. The battery's 20 kWh must last at the start, before it charges."""
    product = {"duration_h": 2, "endurance_min": minutes, "step_min": step_min}
    fleet = {"batteries": [LOSSLESS | {"soc_start": 0.2}], "generators": [PV]}
    write_case(tmp_path, product=product, forecast=sun_at(13), **fleet)
    assert checked_kw(tmp_path) == pytest.approx(20 * 60 / minutes)


def test_the_physics_check_replays_an_activation_that_began_earlier(tmp_path):
    write_case(tmp_path, product={"endurance_min": 60}, batteries=[LOSSLESS])
    assert any("in an activation" in rule for rule in broken_under(tmp_path, endurance_min=61))


def test_a_car_that_comes_later_owes_nothing_for_the_time_before(tmp_path):
    """It is there for the last hour, in which it can take 12 kWh less the 1 that it must."""
    car = CAR | {"arrival": "2024-04-15 13:00", "energy_kwh": 7, "charge_kw": 22}
    product = {"direction": "down", "duration_h": 2, "endurance_min": 120}
    write_case(tmp_path, product=product, forecast=sun_at(12), generators=[PV], ev_sessions=[car])
    assert checked_kw(tmp_path) == pytest.approx(11)


@pytest.mark.parametrize(("sides", "expected_kw"), [(None, 25), ((1, 0), 50), ((0, 1), 50)])
def test_each_block_of_a_day_lasts_the_whole_endurance(tmp_path, sides, expected_kw):
    """For one side, the hour before can fill or empty the 100 kWh. They must last two hours."""
    product = {"direction": "symmetric", "duration_h": 3, "endurance_min": 120}
    write_case(tmp_path, product=product, batteries=[LOSSLESS])
    assert joint_kw(tmp_path, (0, 1, 0), sides) == pytest.approx(expected_kw)


def test_an_activation_carries_its_shift_into_the_next_block(tmp_path):
    """One hour at q and one at q / 2 end where the dispatch has left 50 kWh; two at q fit 100."""
    product = {"duration_h": 3, "endurance_min": 120}
    write_case(tmp_path, product=product, batteries=[LOSSLESS])
    assert joint_kw(tmp_path, (0, 1, 0.5)) == pytest.approx(50 / 1.5)


@pytest.mark.parametrize(
    ("market", "batteries", "expected_kw"),
    [
        ("fcr", [], 50),
        ("afrr", [], 50),
        # The engine gives 50 kW each way, and the battery 50 kW with as much again as its buffer.
        ("afrr", [LOSSLESS | {"e_kwh": 200}], 100),
        ("fcr", [LOSSLESS | {"e_kwh": 200}], 50 + 100 / 1.25),
    ],
)
def test_the_buffer_is_owed_by_stores_alone(tmp_path, market, batteries, expected_kw):
    product = {"market": market, "direction": "symmetric"}
    write_case(tmp_path, product=product, generators=[ENGINE], batteries=batteries)
    assert checked_kw(tmp_path) == pytest.approx(expected_kw)
    assert bool(broken_under(tmp_path, buffer_share=1.1)) == bool(batteries)


def test_the_buffer_of_an_award_follows_its_own_sides(tmp_path):
    """Up q and down q / 2 span the 300 kW, with a buffer for all but the engine's 100."""
    product = {"market": "afrr", "direction": "symmetric"}
    battery = LOSSLESS | {"e_kwh": 1000}
    write_case(tmp_path, product=product, generators=[ENGINE], batteries=[battery])
    assert joint_kw(tmp_path, [1], (1, 0.5)) == pytest.approx(400 / 3)


def test_ac_asks_no_buffer_of_a_generator(tmp_path):
    product = {"market": "afrr", "direction": "symmetric"}
    engine = ENGINE | {"bus": 1, "p_kw": 10}
    write_case(tmp_path, net=one_line(100), product=product, generators=[engine])
    assert check_case(tmp_path).ac.reserve_error_share == pytest.approx(0, abs=0.02)
    corrected = solve_forecast(tmp_path, overrides=["network.ac=correct"], solver="highs")
    assert corrected.reserve_kw == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize(("direction", "expected_kw"), [("symmetric", 2500), ("up", 4750)])
def test_afrr_keeps_as_much_power_free_as_can_be_called(tmp_path, direction, expected_kw):
    product = {"market": "afrr", "direction": direction, "duration_h": 4}
    write_case(tmp_path, product=product, batteries=[{"id": "b", "p_kw": 5000, "e_kwh": 10_000}])
    assert checked_kw(tmp_path) == pytest.approx(expected_kw)


@pytest.mark.parametrize(
    ("fleet", "expected_kw", "stated_kw"),
    [
        # 2 K take 2 × 5 / 3 kWh of the pump, which draws 22 / 15 kW of its 9.
        ({"heat_pumps": [PUMP]}, 10 / 3 / 2, 9 - 22 / 15),
        # The car draws 5 / 8 kW of its 11, and has room for 12 kWh at the start of the hour.
        ({"ev_sessions": [CAR]}, (12 - 5 / 8) / 2, 11 - 5 / 8),
        ({"ev_sessions": [CAR | {"discharge_kw": 11}]}, 11 - 5 / 8, 11 - 5 / 8),
        ({"batteries": [LOSSLESS], "heat_pumps": [PUMP]}, 100 + 5 / 3, 109 - 22 / 15),
    ],
)
def test_a_one_way_device_lasts_two_hours_in_fcr_d(tmp_path, fleet, expected_kw, stated_kw):
    product = {"market": "fcr-d", "direction": "down", "buffer_share": 0}
    assert checked_kw(write_case(tmp_path, product=product, **fleet)) == pytest.approx(expected_kw)
    stated = write_case(tmp_path, product=product | {"endurance_min": 20}, **fleet)
    assert checked_kw(stated) == pytest.approx(stated_kw)
    assert bool(broken_under(stated, one_way_endurance_min=120)) == (stated_kw > expected_kw)


@pytest.mark.parametrize(("market", "minutes"), [("fcr-n", 120), ("fcr", 30), ("afrr", 60)])
def test_only_the_nordic_products_ask_more_of_one_way_devices(tmp_path, market, minutes):
    """The building is so light that its 1 K takes 1 / 3 kWh."""
    pump = PUMP | {"c_kwh_per_k": 1, "t_min_c": 21, "t_max_c": 23}
    write_case(tmp_path, product={"market": market, "direction": "symmetric"}, heat_pumps=[pump])
    assert checked_kw(tmp_path) == pytest.approx(60 / 3 / minutes)


def test_a_one_way_endurance_needs_an_endurance(tmp_path):
    write_case(tmp_path, product={"one_way_endurance_min": 120}, heat_pumps=[PUMP])
    with pytest.raises(InputError, match=r"one_way_endurance_min = 120: needs product\.endurance"):
        load_case(tmp_path)
