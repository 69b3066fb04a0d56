"""Phase shifts, and branches within one node, give the power flow of pandapower's own `runpp`."""

import numpy as np
import pandapower as pp
import pytest

from support.networks import empty_net, line, read, saved, transformer, village
from support.places import ROOT
from vpp_reserve import InputError, solve_forecast
from vpp_reserve.ac.power_flow import grid_of

FAULTS = ROOT / "tests/inputs/faults"
SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": -2, "tap2_step_percent": 1.5}


def assert_like_runpp(net, folder, reference=None):
    """Feed in 100 kW at the village's last bus, and compare export, voltages and loadings."""
    feeder, text, _ = read(saved(net, folder))
    grid = grid_of(text, feeder)
    injected_kva = np.zeros((1, grid.nodes), dtype=complex)
    injected_kva[0, grid.node_of[3]] = 100 + 20j
    found = grid(injected_kva)

    net = reference or net
    net.load[["p_mw", "q_mvar"]] = -0.1, -0.02
    pp.runpp(net, calculate_voltage_angles=True, init="dc", numba=False)
    assert found.export_kw[0] == pytest.approx(-1000 * net.res_ext_grid.p_mw.sum(), abs=1e-3)
    fed = [branch.child for branch in feeder.branches]
    assert found.vm_pu[0] == pytest.approx(net.res_bus.vm_pu[fed].to_numpy(), abs=1e-6)
    percents = {7: net.res_trafo.loading_percent[0], 3: net.res_line.loading_percent[1]}
    for bus, percent in percents.items():
        assert 100 * found.loading[0, fed.index(bus)] == pytest.approx(percent, abs=1e-3)


def tapped(**cells):
    net = village()
    for column, value in ({"tap_pos": 2, "pfe_kw": 0.6, "i0_percent": 0.3} | cells).items():
        net.trafo[column] = value
    return net


@pytest.mark.parametrize(
    "cells",
    [
        {"tap_step_degree": 60},
        {"tap_step_degree": 90, "tap_changer_type": "Symmetrical", "tap_side": "lv"},
        {"tap_step_degree": 5, "tap_changer_type": "Ideal", "tap_step_percent": np.nan},
        {"tap_changer_type": "Ideal", "tap_side": "lv", "shift_degree": 150},
        SECOND_TAP | {"tap2_step_degree": 30, "tap2_changer_type": "Ratio", "shift_degree": -30},
    ],
)
def test_a_shift_changes_no_flow(tmp_path, cells):
    assert_like_runpp(tapped(**cells), tmp_path)


@pytest.mark.parametrize(
    "cells", [{"tap_step_degree": 5}, {"tap_pos": np.nan}, {"tap_step_percent": np.nan}]
)
def test_a_phase_shifter_that_runpp_cannot_solve_is_a_plain_transformer(tmp_path, cells):
    assert_like_runpp(tapped(tap_changer_type="Ideal", **cells), tmp_path, tapped(tap_pos=0))


def test_a_tap_with_an_angle_gives_the_reserve_of_a_plain_one():
    plain, angled = (solve_forecast(FAULTS / "tap-angle" / name) for name in ("plain", "angle60"))
    assert plain.reserve_kw > 44
    assert angled.reserve_kw == pytest.approx(plain.reserve_kw, rel=1e-3)


def test_parallel_transformers_must_agree_in_their_whole_shift(tmp_path):
    shifter = {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 5}
    net = tapped(**shifter, tap_side="lv")
    transformer(net, 40, 7, pfe_kw=0.6, i0_percent=0.3)
    with pytest.raises(InputError, match="unequal ratios or shifts"):
        read(saved(net, tmp_path))
    net.trafo.loc[1, "shift_degree"] = -10
    assert_like_runpp(net, tmp_path)


WITHIN_A_NODE = {
    "line": lambda net, bus: line(net, 12, bus, c_nf_per_km=5e6, g_us_per_km=1e5),
    "line to its own bus": lambda net, _: line(net, 12, 12, c_nf_per_km=5e6),
    "switch": lambda net, bus: pp.create_switch(net, 12, bus, "b", z_ohm=0.01),
    "transformer": lambda net, bus: transformer(
        net, 12, bus, vn_hv_kv=0.4, tap_pos=1, tap_step_degree=30, shift_degree=1, pfe_kw=0.5
    ),
}


@pytest.mark.parametrize("kind", WITHIN_A_NODE)
def test_a_branch_within_one_node_is_a_shunt(tmp_path, kind):
    net = village()
    bus = pp.create_bus(net, 0.4)
    pp.create_switch(net, 12, bus, "b")
    WITHIN_A_NODE[kind](net, bus)
    assert_like_runpp(net, tmp_path)


def test_a_case_with_a_line_beside_a_closed_switch_runs():
    assert solve_forecast(FAULTS / "line-within-node/case").reserve_kw > 44


def test_a_grid_of_one_node_exports_what_its_shunt_leaves(tmp_path):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, 1, "b")
    line(net, 0, 1, g_us_per_km=1e5)  # 0.01 S, so 1.6 kW at 400 V
    feeder, text, _ = read(saved(net, tmp_path))
    assert grid_of(text, feeder)(np.array([[10 + 0j]])).export_kw == pytest.approx([8.4])
