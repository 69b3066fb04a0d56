"""Runs many AC power flows at once with power-grid-model, on pandapower's own admittances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, vstack

from vpp_reserve.ac.passive_net import passive_net, run_power_flow
from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.inputs.grids.elements import allowed_share
from vpp_reserve.inputs.grids.net import Net, quiet_pandapower

Complexes = NDArray[np.complex128]

_RATED_V = 1000.0  # of every node, as pandapower's per-unit values already hold the ratios
_STIFF_VA = 1e30  # the external grid's short-circuit power
_TOLERANCE_PU = 1e-10
_MOST_ITERATIONS = 200


class Flows(NamedTuple):
    """A row for each power flow, all NaN where it has no solution. Columns are feeder branches."""

    vm_pu: Floats  # at the bus that the branch feeds
    loading: Floats  # current, as a share of the rated one
    export_kw: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A network as plain arrays, which a worker can solve without pandapower.

    A node is a bus, or several that ideal switches join. Values are per unit of `base_kva`.
    """

    base_kva: float
    node_of: dict[int, int]  # by bus
    roots: Ints
    root_vm_pu: Floats
    fed: Ints  # the node that each of the feeder's branches feeds
    ends: Ints  # of each line, transformer and switch that joins two nodes, as two rows
    impedance: Complexes
    ratio: Floats
    shunt: Complexes  # the admittance to earth at each node
    root_currents: csr_array  # from the nodes' voltages
    loadings: csr_array  # likewise, at each rated end of an element
    loaded: Ints  # the feeder's branch that each of those belongs to

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @property
    def nodes(self) -> int:
        return len(self.shunt)

    def __call__(self, injected_kva: Complexes) -> Flows:
        """Run a power flow for each row of injections by node."""
        injected_va = 1000 * injected_kva
        powers = {"p_specified": injected_va.real.copy(), "q_specified": injected_va.imag.copy()}
        nodes = self._model.calculate_power_flow(
            update_data={"sym_gen": powers},
            calculation_method="iterative_current",
            error_tolerance=_TOLERANCE_PU,
            max_iterations=_MOST_ITERATIONS,
            output_component_types={"node": ["u_pu", "u_angle"]},
            continue_on_batch_error=True,
        )["node"]
        failed = error.failed_scenarios if (error := self._model.batch_error) else []
        nodes["u_pu"][failed] = nodes["u_angle"][failed] = 0
        voltage = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        loading = np.zeros((len(self.fed), len(voltage)))
        np.maximum.at(loading, self.loaded, np.abs(self.loadings @ voltage.T))
        drawn = voltage[:, self.roots] * (self.root_currents @ voltage.T).T.conj()
        export_kw = (injected_kva[:, self.roots] - self.base_kva * drawn).real.sum(axis=1)
        flows = Flows(nodes["u_pu"][:, self.fed], loading.T, export_kw)
        for values in flows:
            values[failed] = np.nan
        return flows

    @cached_property
    def _model(self) -> Any:
        from power_grid_model import LoadGenType, PowerGridModel, initialize_array

        base_ohm, each = _RATED_V**2 / (1000 * self.base_kva), np.arange(self.nodes)
        ohm, siemens = self.impedance * base_ohm, self.shunt / base_ohm
        tables: dict[Any, dict[str, Any]] = {
            "node": {"u_rated": np.full(self.nodes, _RATED_V)},
            "generic_branch": {
                **{"from_node": self.ends[0], "to_node": self.ends[1], "k": self.ratio},
                **{"r1": ohm.real, "x1": ohm.imag, "g1": 0, "b1": 0, "theta": 0},
                **{"from_status": 1, "to_status": 1},
            },
            "shunt": {"node": each, "status": 1, "g1": siemens.real, "b1": siemens.imag},
            "source": {"node": self.roots, "status": 1, "u_ref": self.root_vm_pu, "sk": _STIFF_VA},
            "sym_gen": {"node": each, "status": 1, "type": LoadGenType.const_power},
        }
        arrays, first_id = {}, 0
        for name, columns in tables.items():
            count = len(next(iter(columns.values())))
            arrays[name] = initialize_array("input", name, count)
            for column, values in (columns | {"id": first_id + np.arange(count)}).items():
                arrays[name][column] = values
            first_id += count
        return PowerGridModel(arrays)


@lru_cache(maxsize=32)  # the windows of a day, and often the members of a pool, share a network
def grid_of(network_json: str, feeder: Feeder) -> Grid:
    """Take the admittances that `runpp` would use, with its taps, shunts and switches."""
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeYbus import makeYbus

    net, buses = passive_net(network_json)
    with quiet_pandapower():
        ppc = _matrices(net)
        y_bus, y_from, y_to = map(csr_array, makeYbus(ppc["baseMVA"], ppc["bus"], ppc["branch"]))
    lookup, supplied, branch = net._pd2ppc_lookups["bus"], feeder.buses, ppc["branch"].real
    node_of = {bus: int(lookup[i]) for i, bus in enumerate(buses) if bus in supplied}
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64)
    in_series = ends[0] != ends[1]
    impedance = branch[in_series, idx_brch.BR_R] + 1j * branch[in_series, idx_brch.BR_X]
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])[in_series]
    # Whatever a node's own admittance has beyond the series elements goes to earth. That takes in
    # all of a branch whose two ends are this node, which power-grid-model 1.12 would refuse.
    shunt = y_bus.diagonal()
    np.subtract.at(shunt, ends[0, in_series], 1 / (impedance * ratio**2))
    np.subtract.at(shunt, ends[1, in_series], 1 / impedance)

    places = {
        frozenset((node_of[b.parent], node_of[b.child])): i for i, b in enumerate(feeder.branches)
    }
    pairs = [frozenset(pair) for pair in ends.T.tolist()]
    loaded = np.tile([places.get(pair, -1) if len(pair) == 2 else -1 for pair in pairs], 2)
    base_ka = ppc["baseMVA"] / (np.sqrt(3) * ppc["bus"][:, idx_bus.BASE_KV].real[ends])
    scale = (base_ka / _rated_ka(net)[:, ppc["internal"]["branch_is"]]).ravel()
    loadings = csr_array(diags_array(scale) @ vstack([y_from, y_to]))
    roots = np.array([node_of[root.bus] for root in feeder.roots])
    return Grid(
        base_kva=1000 * ppc["baseMVA"],
        node_of=node_of,
        roots=roots,
        root_vm_pu=np.array([root.vm_pu for root in feeder.roots]),
        fed=np.array([node_of[b.child] for b in feeder.branches], dtype=np.int64),
        ends=ends[:, in_series],
        impedance=impedance,
        ratio=ratio,
        shunt=shunt,
        root_currents=y_bus[roots],
        loadings=loadings[np.flatnonzero(loaded >= 0)],
        loaded=loaded[loaded >= 0].astype(np.int64),
    )


def _matrices(net: Net) -> Any:
    """Return pandapower's tables of nodes and branches, without the shifts that change nothing.

    In a tree, a phase shift turns all that lies behind it, and moves no voltage's size, current or
    power. Only that of a transformer within one node counts, as it drives a current.
    """
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower.idx_brch import F_BUS, SHIFT, T_BUS

    run_power_flow(net)  # this sets the options under which the net is converted
    net._options["calculate_voltage_angles"] = True  # or only a tap's own shift would be kept
    _, ppc = _pd2ppc(net)
    branch = ppc["branch"]
    branch[branch[:, F_BUS] != branch[:, T_BUS], SHIFT] = 0
    return ppc


def _rated_ka(net: Net) -> Floats:
    """Return the rated current at both ends (two rows) of each branch of pandapower's matrices."""
    spans, line, trafo = net._pd2ppc_lookups["branch"], net.line, net.trafo
    rated_ka = np.full((2, max((end for _, end in spans.values()), default=0)), np.inf)
    if "line" in spans:
        rated_ka[:, slice(*spans["line"])] = _usable(line, "max_i_ka")
    if "trafo" in spans:
        vn_kv = trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
        rated_ka[:, slice(*spans["trafo"])] = _usable(trafo, "sn_mva") / (np.sqrt(3) * vn_kv)
    for sides, column, in_ka in _switch_ratings(net):
        rated_ka[sides, column] = np.fmin(rated_ka[sides, column], in_ka)
    return np.nan_to_num(rated_ka, nan=np.inf, posinf=np.inf)


def _usable(table: Any, rating: str) -> Floats:
    """Return what each row's parallel elements may carry together, in the unit of `rating`."""
    percents = table.get("max_loading_percent", [None] * len(table))
    factor = table.df.fillna(1) * table.parallel * [allowed_share(each) for each in percents]
    return np.asarray(table[rating] * factor, dtype=float)


def _switch_ratings(net: Net) -> Iterator[tuple[list[int], int, float]]:
    """Yield the ends and the branch whose current each closed switch carries, and its rating."""
    spans, switch = net._pd2ppc_lookups["branch"], net.switch
    for index, row in switch[switch.closed & (switch.in_ka > 0)].iterrows():
        if row.et == "l" and row.element in net.line.index:
            yield [0, 1], spans["line"][0] + net.line.index.get_loc(row.element), row.in_ka
        elif row.et == "t" and row.element in net.trafo.index:
            side = int(row.bus != net.trafo.hv_bus[row.element])
            yield [side], spans["trafo"][0] + net.trafo.index.get_loc(row.element), row.in_ka
        elif "switch" in spans and index in (branches := switch.index[net._impedance_bb_switches]):
            yield [0, 1], spans["switch"][0] + branches.get_loc(index), row.in_ka
