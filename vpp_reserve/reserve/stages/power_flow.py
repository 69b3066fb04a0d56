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
_LEAST_OHM_PER_KV2 = 1e-4  # runpp cannot divide by the impedance of a line of no length


@dataclass(frozen=True)
class Flow:
    vm_pu: dict[int, float]
    loading: dict[str, float]  # current, as a share of the rated one
    export_kw: float


class PowerFlow:
    def __init__(self, network_json: str) -> None:
        import pandapower.toolbox

        self._net = net = net_from_json(network_json)
        with quiet_pandapower():
            for table in _DEVICES:
                if table in net:
                    net[table] = net[table].iloc[:0]
            # runpp makes arrays as long as the largest index.
            self._buses = sorted(net.bus.index.tolist())
            pandapower.toolbox.reindex_buses(net, {bus: i for i, bus in enumerate(self._buses)})
            net.line.loc[~(net.line.max_i_ka > 0), "max_i_ka"] = NO_RATING
            _give_every_line_an_impedance(net)
            pandapower.create_sgens(net, net.bus.index, p_mw=0.0, q_mvar=0.0)

    def __call__(self, injected_kva: Mapping[int, complex]) -> Flow | None:
        """Run the power flow for these injections by bus; None if it does not converge."""
        import pandapower

        net = self._net
        injected_mva = np.array([injected_kva.get(self._buses[i], 0j) for i in net.sgen.bus]) / 1000
        net.sgen["p_mw"], net.sgen["q_mvar"] = injected_mva.real, injected_mva.imag
        with quiet_pandapower():
            try:
                # In a tree, a transformer's phase shift moves no voltage's size.
                pandapower.runpp(
                    net, calculate_voltage_angles=False, init="flat", max_iteration=30, numba=False
                )
            except pandapower.LoadflowNotConverged:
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


def _give_every_line_an_impedance(net: Net) -> None:
    line = net.line
    least_ohm = _LEAST_OHM_PER_KV2 * net.bus.vn_kv.reindex(line.from_bus).to_numpy() ** 2
    short = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km < least_ohm
    line.loc[short, ["length_km", "r_ohm_per_km", "c_nf_per_km"]] = 1.0, 0.0, 0.0
    line.loc[short, "x_ohm_per_km"] = least_ohm[short]
