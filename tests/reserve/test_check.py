import json

import pandapower as pp
import pytest

from support.cases import write_case
from support.commands import cli_here
from support.networks import empty_net
from support.places import case_folder, shared
from vpp_reserve import assess, check_case, init_case, solve_forecast

BATTERY = {"id": "b", "bus": 7, "p_kw": 100, "e_kwh": 1000}
CHARGING = {"direction": "down", "recovery": "after-window", "reliability": 0.9}


def resistor(ohm, max_i_ka=1):
    net = empty_net()
    pp.create_buses(net, 2, 0.4, index=[2**31, 7])
    pp.create_ext_grid(net, 2**31)
    pp.create_line_from_parameters(net, 2**31, 7, 1, ohm, 0, 0, max_i_ka)
    return net


def test_the_errors_are_those_worked_out_for_one_resistor(tmp_path):
    """LinDistFlow lets 76 kW through 0.2 ohm at 0.9 pu. In AC, v² − v + 0.095 = 0."""
    case = write_case(tmp_path, net=resistor(0.2), batteries=[BATTERY], product=CHARGING)
    found, ac_pu = check_case(case), 0.5 + (0.25 - 0.095) ** 0.5
    assert found.reserve_kw == pytest.approx(76, rel=1e-4)
    assert found.ac.max_voltage_error_pu == pytest.approx(0.9 - ac_pu, rel=1e-3)
    assert found.ac.reserve_error_kw == pytest.approx(76 / ac_pu - 76, rel=1e-3)
    (violation,) = found.ac.violations
    assert (violation.subject, violation.state, violation.limit) == ("bus 7", "down", 0.9)
    assert violation.value == pytest.approx(ac_pu, rel=1e-4)


@pytest.mark.parametrize(("max_i_ka", "margin"), [(1, "v_margin_pu"), (0.05, "rating_margin")])
def test_assess_warns_and_the_margins_that_it_offers_cure_it(tmp_path, max_i_ka, margin):
    case = write_case(tmp_path, net=resistor(0.2, max_i_ka), batteries=[BATTERY], product=CHARGING)
    before = assess(case, workers=1, curve=False).summary
    (warning,) = [text for text in before.warnings if "AC" in text]
    assert "does not survive an AC power flow" in warning
    assert f"--set network.{margin}=" in warning
    overrides = [word for word in warning.split() if word.startswith("network.")]
    after = assess(case, workers=1, curve=False, overrides=overrides).summary
    assert after.ac.violations == ()
    assert not any("AC" in text for text in after.warnings)
    assert after.q_max_kw == pytest.approx(
        before.q_max_kw * (1 - before.ac.margins.reserve_lost_share)
    )
    assert after.q_max_kw > 0.9 * before.q_max_kw


def test_losses_that_eat_into_an_upward_reserve_are_a_warning():
    """41 kW through 0.2 ohm arrive 4.7% short, and the load's 10 kW cost 0.13 kW more."""
    found = check_case(case_folder("voltage-limit"))
    assert found.ac.violations == ()
    assert found.ac.reserve_error_kw == pytest.approx(-1.91 + 0.128, abs=0.01)
    assert "promise no more than 49.2" in found.warnings[0]


def test_the_files_own_load_is_not_counted_twice(tmp_path):
    net = resistor(0.2)
    pp.create_load(net, 7, p_mw=0.04)
    case = write_case(tmp_path, net=net, loads=[{"id": "house", "bus": 7, "p_kw": 40}])
    assert check_case(case).ac.max_voltage_error_pu < 0.002


def test_a_power_flow_without_a_solution_is_named(tmp_path):
    loads = [{"id": "works", "bus": 7, "p_kw": 300}]
    found = check_case(write_case(tmp_path, net=resistor(0.2), loads=loads))
    assert not found.feasible
    assert found.ac.violations[0].kind == "no solution"
    assert "lower voltage limit of 0.9 pu at bus 7 cannot be met" in found.warnings[-1]


def test_check_prints_the_promised_names():
    found = json.loads(cli_here("check", case_folder("feeder97"), "--json").stdout)
    assert found["buses"] == 97
    assert found["devices"] == {
        "loads": 93,
        "generators": 15,
        "heat_pumps": 20,
        "batteries": 8,
        "ev_sessions": 134,
    }
    assert 0 < found["ac"]["max_voltage_error_pu"] < 0.01
    assert isinstance(found["ac"]["violations"], list)
    assert "no network" in cli_here("check", case_folder("pv-only")).stdout


@pytest.mark.parametrize(
    "source",
    [
        "swiss-pdgs",
        "pylovo-landnetz.json",
        "pylovo-dorfnetz.xlsx",
        "infrarisk.json",
        "case33bw-pandapower-1.6.json",
        "case69.m",
    ],
)
def test_each_public_network_goes_through_init_and_check(tmp_path, source):
    case = init_case(tmp_path, network=shared(f"data/networks/{source}"))
    found = check_case(case)
    assert any("starter forecast" in warning for warning in found.warnings)
    if source == "infrarisk.json":  # overloaded as saved
        assert not found.feasible
        assert found.ac.violations
        assert str(solve_forecast(case).limits[0]) in found.warnings[-1]
    else:
        assert found.feasible
        assert 0 < found.ac.max_voltage_error_pu < 0.01


@pytest.mark.parametrize(("priced_draws", "is_long"), [(200, False), (100_000, True)])
def test_a_run_of_hours_is_announced(tmp_path, priced_draws, is_long):
    changes = {"supply_curve.samples": priced_draws, "product.duration_h": 6, "network.ac": "warn"}
    warnings = check_case(init_case(tmp_path), overrides=changes).warnings
    assert any("hours of one core" in text for text in warnings) == is_long
