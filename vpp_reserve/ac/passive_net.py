"""Prepares the case's pandapower network for AC power flows."""

import numpy as np

from vpp_reserve.inputs.grids.net import NO_RATING, Net, quiet_pandapower, records
from vpp_reserve.inputs.grids.pandapower_json import net_from_json

# The case's tables stand for all of these. Shunts and the lines' capacitance stay.
_DEVICES = (
    *("load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage"),
    *("ward", "xward", "svc", "ssc"),
)
# runpp divides by each impedance, and below this one rounding keeps it from converging.
_LEAST_IMPEDANCE_PU = 1e-7


def run_power_flow(net: Net) -> bool:
    """Run `runpp` on the net, and say whether it converged."""
    import pandapower

    with quiet_pandapower():
        try:
            # In a tree, a transformer's phase shift moves no voltage's size.
            pandapower.runpp(
                net, calculate_voltage_angles=False, init="flat", max_iteration=30, numba=False
            )
        except pandapower.LoadflowNotConverged:
            return False
    return True


def passive_net(network_json: str) -> tuple[Net, list[int]]:
    """Return the network without its devices and with buses numbered from 0, and their numbers."""
    import pandapower.toolbox

    net = net_from_json(network_json)
    with quiet_pandapower():
        for table in _DEVICES:
            if table in net:
                net[table] = net[table].iloc[:0]
        # runpp makes arrays as long as the largest index.
        buses = sorted(net.bus.index.tolist())
        pandapower.toolbox.reindex_buses(net, {bus: i for i, bus in enumerate(buses)})
        net.line.loc[~(net.line.max_i_ka > 0), "max_i_ka"] = NO_RATING
        _give_every_branch_an_impedance(net)
        net.trafo["shift_degree"] = net.trafo.shift_degree.fillna(0)
        _complete_phase_shifters(net)
    return net, buses


def _complete_phase_shifters(net: Net) -> None:
    """Give each ideal tap changer one kind of step and a position, as runpp fails on any other."""
    for tap in ("tap", "tap2"):
        for index, row in records(net, "trafo").items():
            if row.get(f"{tap}_changer_type") != "Ideal":
                continue
            if not row.keys() >= {f"{tap}_pos", f"{tap}_neutral"}:
                net.trafo.loc[index, f"{tap}_changer_type"] = None
            elif row.get(f"{tap}_step_degree") or f"{tap}_step_percent" not in row:
                net.trafo.loc[index, f"{tap}_step_percent"] = 0.0


def _give_every_branch_an_impedance(net: Net) -> None:
    """Give a line of next to no length some reactance. Its resistance and capacitance stay."""
    line, switch = net.line, net.switch
    least_ohm = _LEAST_IMPEDANCE_PU * net.bus.vn_kv**2 / min(1, net.sn_mva)
    line_ohm = least_ohm.reindex(line.from_bus).to_numpy() * line.parallel
    short = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km < line_ohm
    for column in ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"):
        line.loc[short, column] *= line.length_km[short]
    line.loc[short, "length_km"], line.loc[short, "x_ohm_per_km"] = 1.0, line_ohm[short]
    # A switch without any impedance is no branch: runpp joins its buses.
    switch_ohm = least_ohm.reindex(switch.bus).to_numpy()
    slight = (switch.z_ohm > 0) & (switch.z_ohm < switch_ohm)
    switch.loc[slight, "z_ohm"] = switch_ohm[slight]
