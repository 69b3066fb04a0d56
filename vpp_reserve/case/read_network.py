"""From a pandapower network to a radial feeder."""

from pathlib import Path

import networkx as nx

from vpp_reserve.case.elements import Element, NetworkTables
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.feeder import Branch, Feeder, Root
from vpp_reserve.case.pandapower_json import Net
from vpp_reserve.errors import Fault, InputError

# Leaving these out would change where power can flow.
_UNSUPPORTED = ("trafo3w", "impedance", "dcline", "tcsc", "vsc")
# Leaving these out changes only how much flows, and the case's tables can stand in for them.
_IGNORED = ("shunt", "ward", "xward", "svc", "ssc", "controller")
_STANDS_FOR = {
    "load": "loads",
    "asymmetric_load": "loads",
    "motor": "loads",
    "sgen": "generators",
    "asymmetric_sgen": "generators",
    "gen": "generators",
    "storage": "batteries",
}


def to_feeder(net: Net, path: Path, findings: Findings) -> Feeder:
    tables = NetworkTables(net, path)
    roots = tables.roots()
    elements = tables.elements()
    for name in _UNSUPPORTED:
        for index in tables.in_service(name):
            cause = "this kind of element is not modelled; replace it, or take it out of service"
            tables.faults.append(Fault(cause, str(path), row=f"{name} {index}"))
    if not roots and not tables.faults:
        tables.faults.append(Fault("has no external grid in service", str(path)))
    if tables.faults:
        raise InputError(tables.faults)
    for name in _IGNORED:
        if indices := tables.in_service(name):
            cause = f"not modelled, and left out: {name} {', '.join(map(str, indices))}"
            findings.warnings.append(Fault(cause, str(path)))
    return Feeder(roots=roots, branches=_trees(elements, roots, path))


def devices_in_file(net: Net, path: Path) -> list[tuple[str, str, int]]:
    """The file's own devices, as the case's table for them, their name and their bus."""
    tables = NetworkTables(net, path)
    return [
        (table, f"{name} {index}", row.get("bus", -1))
        for name, table in _STANDS_FOR.items()
        for index, row in tables.in_service(name).items()
    ]


def _trees(elements: list[Element], roots: tuple[Root, ...], path: Path) -> tuple[Branch, ...]:
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(root.bus for root in roots)
    for element in elements:
        a, b = element.buses
        if graph.has_edge(a, b):
            graph[a][b]["elements"].append(element)
        elif a != b:
            graph.add_edge(a, b, elements=[element])

    branches: list[Branch] = []
    faults: list[Fault] = []
    reached: set[int] = set()
    for root in roots:
        if root.bus in reached:
            continue
        buses = nx.node_connected_component(graph, root.bus)
        reached |= buses
        faults += _loops(graph, buses, [r.bus for r in roots if r.bus in buses], path)
        for parent, child in nx.bfs_edges(graph, root.bus):
            try:
                branches.append(_branch(graph[parent][child]["elements"], parent, child))
            except ValueError as error:
                faults.append(Fault(str(error), str(path)))
    if faults:
        raise InputError(faults)
    return tuple(branches)


def _loops(graph: "nx.Graph[int]", buses: set[int], roots: list[int], path: Path) -> list[Fault]:
    def names(route: list[int]) -> str:
        return ", ".join(graph[a][b]["elements"][0].name for a, b in nx.utils.pairwise(route))

    causes = [
        f"the network must be radial, but these form a loop: {names([*loop, loop[0]])}"
        for loop in nx.cycle_basis(graph.subgraph(buses))[:10]
    ]
    causes += [
        f"the external grids at buses {roots[0]} and {other} are joined by: "
        + (names(nx.shortest_path(graph, roots[0], other)) or "their bus")
        for other in roots[1:]
    ]
    return [
        Fault(f"{cause}. Open a switch or take one out of service", str(path)) for cause in causes
    ]


def _branch(elements: list[Element], parent: int, child: int) -> Branch:
    """One branch for the elements between two buses. They share the flow by admittance."""
    name = " with ".join(element.name for element in elements)
    impedances, ratios = zip(*(element.seen_from(parent) for element in elements), strict=True)
    if max(ratios) - min(ratios) > 1e-9:
        raise ValueError(f"{name} form a loop with unequal ratios, which drives a current round it")
    if 0 in impedances:
        # How ideal switches share a current is unknown, so each must be able to carry it all.
        impedance, shares = 0j, [float(z == 0) for z in impedances]
    else:
        impedance = 1 / sum(1 / z for z in impedances) if len(elements) > 1 else impedances[0]
        shares = [abs(impedance / z) for z in impedances]
    ratings_kva = [
        element.rating_kva / share
        for element, share in zip(elements, shares, strict=True)
        if element.rating_kva is not None and share > 0
    ]
    return Branch(
        name=name,
        parent=parent,
        child=child,
        r_pu_per_kw=impedance.real,
        x_pu_per_kvar=impedance.imag,
        v2_ratio=ratios[0],
        rating_kva=min(ratings_kva, default=None),
    )
