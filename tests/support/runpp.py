"""pandapower's AC power flow for given injections, as the reference for ours."""

from typing import NamedTuple

import numpy as np
import pandapower

from vpp_reserve.ac.passive_net import passive_net, run_power_flow
from vpp_reserve.inputs.grids.net import one_line, quiet_pandapower


class Flow(NamedTuple):
    vm_pu: dict
    loading: dict
    export_kw: float


class PowerFlow:
    def __init__(self, network_json):
        self._net, self._buses = passive_net(network_json)
        with quiet_pandapower():
            pandapower.create_sgens(self._net, self._net.bus.index, p_mw=0.0, q_mvar=0.0)

    def __call__(self, injected_kva):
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
