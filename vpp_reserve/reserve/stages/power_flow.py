"""Runs pandapower's AC power flow on the case's network, for given injections."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vpp_reserve.inputs.grids.net import NO_RATING, Net, one_line, quiet_pandapower
from vpp_reserve.inputs.grids.pandapower_json import net_from_json

# The case's tables stand for all of these. Shunts and the lines' capacitance stay.
_DEVICES = (
    *("load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage"),
    *("ward", "xward", "svc", "ssc"),
)
# runpp divides by each impedance, and below this one rounding keeps it from converging.
_LEAST_IMPEDANCE_PU = 1e-7


@dataclass(frozen=True)
class Flow:
    vm_pu: dict[int, float]
    loading: dict[str, float]  # current, as a share of the rated one
    export_kw: float


class PowerFlow:
    def __init__(self, network_json: str) -> None:
        import pandapower

        self._net, self._buses = passive_net(network_json)
        with quiet_pandapower():
            pandapower.create_sgens(self._net, self._net.bus.index, p_mw=0.0, q_mvar=0.0)

    def __call__(self, injected_kva: Mapping[int, complex]) -> Flow | None:
        """Run the power flow for these injections by bus; None if it does not converge."""
        net = self._net
        injected_mva = np.array([injected_kva.get(self._buses[i], 0j) for i in net.sgen.bus]) / 1000
        net.sgen["p_mw"], net.sgen["q_mvar"] = injected_mva.real, injected_mva.imag
        if not run_power_flow(net):
            return None
        vm_pu = {self._buses[i]: value for i, value in net.res_bus.vm_pu.items()}
        loading = {}
        for table, kind in (("line", "line"), ("trafo", "transformer"), ("switch", "switch")):
            names = net[table]["name"].fillna("").to_dict()
            for index, percent in net[f"res_{table}"].loading_percent.dropna().items():
                loading[f"{kind} {index}" + f" ({one_line(names[index])})" * bool(names[index])] = (
                    percent / 100
                )
        return Flow(vm_pu, loading, -1000 * float(net.res_ext_grid.p_mw.sum()))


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
    return net, buses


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
