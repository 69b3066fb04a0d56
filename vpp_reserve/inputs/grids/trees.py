"""Arranges a network's elements as one tree below each external grid, and refuses loops."""

import math
from itertools import islice, pairwise

import networkx as nx

from vpp_reserve.case.feeder import Branch, Feeder, Root
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.grids.elements import Element

_LOOPS_SHOWN = 10
_ADVICE = "Open a switch or take one out of service"


def grow_trees(elements: list[Element], roots: tuple[Root, ...], place: str) -> Feeder:
    """Return the feeder, or raise an `InputError` that names the elements of each loop."""
    graph, node_of = _graph(elements)
    graph.add_nodes_from(root.bus for root in roots)
    root_of: dict[int, Root] = {}
    forest: nx.Graph[int] = nx.Graph()
    kept, branches, causes = [], [], []
    for root in roots:
        if first := root_of.get(root.bus):
            if node_of[root.bus] != node_of[first.bus] or root.vm_pu != first.vm_pu:
                route = _route(forest, first.bus, root.bus) or "their bus"
                causes.append(
                    f"the external grids at buses {first.bus} and {root.bus} are joined by: "
                    f"{route}. {_ADVICE}"
                )
                if len(causes) >= _LOOPS_SHOWN:
                    break
            continue
        kept.append(root)
        root_of[root.bus] = root
        forest.add_node(root.bus)
        for parent, child in nx.bfs_edges(graph, root.bus):
            root_of[child], bundle = root, graph[parent][child]["elements"]
            forest.add_edge(parent, child, name=bundle[0].name)
            try:
                branches.append(_branch(bundle, parent, child, node_of))
            except ValueError as error:
                causes.append(str(error))

    closing = ((a, b) for a, b in graph.edges if a in forest and not forest.has_edge(a, b))
    causes += [
        "the network must be radial, but these form a loop: "
        f"{_route(forest, a, b)}, {graph[a][b]['elements'][0].name}. {_ADVICE}"
        for a, b in islice(closing, _LOOPS_SHOWN)
    ]
    if causes:
        raise InputError(Fault(cause, place) for cause in causes)
    return Feeder(roots=tuple(kept), branches=tuple(branches))


def _graph(elements: list[Element]) -> tuple["nx.Graph[int]", "nx.utils.UnionFind[int]"]:
    """Return the graph of buses, whose edges bundle parallel elements, and each bus's node.

    Buses that ideal switches join are one node, so a ring of such switches is no loop.
    """
    graph: nx.Graph[int] = nx.Graph()
    node_of: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    for element in elements:
        a, b = element.buses
        if element.is_coupler and node_of[a] != node_of[b]:
            node_of.union(a, b)
            graph.add_edge(a, b, elements=[element])
    bundles: dict[frozenset[int], list[Element]] = {}
    for element in elements:
        nodes = frozenset(node_of[bus] for bus in element.buses)
        if len(nodes) == 2:  # within one node, an element carries nothing
            bundles.setdefault(nodes, []).append(element)
    for bundle in bundles.values():
        graph.add_edge(*bundle[0].buses, elements=bundle)
    return graph, node_of


def _route(forest: "nx.Graph[int]", start: int, end: int) -> str:
    """Name the elements on the way from one bus to another of the same tree."""
    steps = pairwise(nx.shortest_path(forest, start, end))
    return ", ".join(forest[a][b]["name"] for a, b in steps)


def _branch(
    elements: list[Element], parent: int, child: int, node_of: "nx.utils.UnionFind[int]"
) -> Branch:
    """Combine the parallel elements between two nodes. They share the flow by admittance."""
    name = " with ".join(element.name for element in elements)
    impedances, ratios, shifts = zip(
        *(e.seen_from(e.buses[node_of[e.buses[0]] != node_of[parent]]) for e in elements),
        strict=True,
    )
    apart_degree = max(abs(math.remainder(shift - shifts[0], 360)) for shift in shifts)
    if max(ratios) - min(ratios) > 1e-9 or apart_degree > 1e-6:
        cause = "form a loop with unequal ratios or shifts, which drives a current round it"
        raise ValueError(f"{name} {cause}")
    if 0 in impedances:
        # How ideal switches share a current is unknown, so each must be able to carry it all.
        impedance, shares = 0j, [float(z == 0) for z in impedances]
    elif (admittance := sum(1 / z for z in impedances)) == 0:
        raise ValueError(f"{name} are in resonance, so no power can pass them")
    else:
        impedance = 1 / admittance if len(elements) > 1 else impedances[0]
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
