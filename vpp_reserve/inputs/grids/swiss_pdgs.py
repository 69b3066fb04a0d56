"""Reads a Swiss-PDGs grid: GeoJSON files of nodes and of edges, in ohms, siemens, MVA and MW."""

import json
import math
import re
import statistics
from dataclasses import dataclass
from pathlib import Path

import networkx as nx

from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.inputs.grids.net import (
    F_HZ,
    Contents,
    Record,
    cell_fault,
    check_rows,
    finite_number,
    line_cells,
    whole_number,
)
from vpp_reserve.inputs.tables.files import decode, read_bytes

NO_TRANSFORMER = "They hold no transformer, so none limits the reserve"

_NAME = re.compile(r"(.*?)(nodes|edges)((?:\.(?:geo)?json)?(?:\.gz)?)", re.IGNORECASE)
_COS_PHI = 0.97  # gives the voltages that the files store
_Q_PER_P = math.tan(math.acos(_COS_PHI))
_LOW_KV, _MEDIUM_KV = 0.4, 20.0
_MEDIUM_FROM_MVA = 2  # no low-voltage cable is rated so high: it is 2.9 kA at 400 V


@dataclass(frozen=True)
class GridFiles:
    nodes: Path
    edges: Path
    grid_id: str  # empty if the names do not give one


def is_grid_file(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def find_grid(path: Path) -> GridFiles:
    """Find a grid's two files, given their folder or either of them."""
    given = None if path.is_dir() else _NAME.fullmatch(path.name)
    if not path.is_dir() and not given:
        raise ValueError("a grid's two files must be named like ID_nodes and ID_edges")
    folder = path.parent if given else path
    names = [m for p in sorted(folder.iterdir()) if p.is_file() and (m := _NAME.fullmatch(p.name))]
    prefixes = [given[1]] if given else sorted({name[1] for name in names})
    if len(prefixes) > 1:
        grids = listed([prefix + "nodes" for prefix in prefixes])
        raise ValueError(f"the folder holds several grids; name the file of one: {grids}")
    prefix, files = prefixes[0] if prefixes else "", []
    for part in ("nodes", "edges"):
        found = [name for name in names if name[1] == prefix and name[2].lower() == part]
        found = [name for name in found if given and name[3] == given[3]] or found
        if len(found) != 1:
            raise ValueError(f"one file named {prefix}{part} is needed, and there are {len(found)}")
        files.append(folder / found[0][0])
    return GridFiles(files[0], files[1], prefix.rstrip("_-. "))


def read_swiss_pdgs(path: Path) -> Contents:
    """Read the grid in the folder `path`, or the one to which the file `path` belongs."""
    files, faults = find_grid(path), list[Fault]()
    nodes = _features(files.nodes, "bus", ("osmid",), ("el_dmd",), faults)
    edges = _features(files.edges, "line", ("u", "v"), ("r", "x"), faults)
    if faults:
        raise InputError(faults)
    sources = [n["osmid"] for n in nodes if str(n.get("source")).lower() in ("true", "1", "1.0")]
    if not sources:
        raise ValueError("no node is marked as the source")
    vn_kv = _voltage_level_kv(nodes, edges, sources)

    contents = Contents(parameters={"f_hz": F_HZ})
    contents.notes.append(
        f"the files state no voltage level or reactive power; taken as {vn_kv:g} kV with 1 pu at "
        f"the source and cos φ = {_COS_PHI}. {NO_TRANSFORMER}"
    )
    for node in nodes:
        bus, p_mw = node["osmid"], node["el_dmd"]
        contents.add("bus", bus, vn_kv=vn_kv)
        if p_mw:
            contents.add("load", bus, bus=bus, p_mw=p_mw, q_mvar=p_mw * _Q_PER_P)
    for index, bus in enumerate(sources):
        contents.add("ext_grid", index, bus=bus, vm_pu=1.0)
    for index, edge in enumerate(edges):
        z_ohm, rating_ka = complex(edge["r"], edge["x"]), edge["s_nom"] / (math.sqrt(3) * vn_kv)
        cells = line_cells(
            (edge["u"], edge["v"]), z_ohm, edge["b"], rating_ka, edge["length"] or 1.0
        )
        contents.add("line", index, **cells)
    return contents


def _features(
    path: Path, table: str, ids: tuple[str, ...], required: tuple[str, ...], faults: list[Fault]
) -> list[Record]:
    """Read the properties of each GeoJSON feature. Ids and numbers may be written as text."""
    try:
        features = json.loads(decode(read_bytes(path), path))["features"]
        rows = [dict(feature["properties"]) for feature in features]
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        cause = f"is not a GeoJSON collection of features ({error})"
        raise InputError(Fault(cause, str(path))) from None
    check_rows(table, len(rows))
    for number, row in enumerate(rows, 1):
        for key in (*ids, *required, "length", "b", "s_nom", "voltage"):
            value = row.get(key)
            if value is None and key not in (*ids, *required):
                row[key] = 0.0
                continue
            row[key] = whole_number(value) if key in ids else finite_number(value)
            if row[key] is None:
                cause = "a whole number is required" if key in ids else "a number is required"
                faults.append(cell_fault(cause, str(path), f"feature {number}", key, value))
    return rows


def _voltage_level_kv(nodes: list[Record], edges: list[Record], sources: list[int]) -> float:
    """Infer 0.4 or 20 kV from the line ratings, and check it against the stored voltages.

    The files do not state the level, and the wrong one would scale every voltage drop 2,500-fold.
    """
    ratings_mva = [edge["s_nom"] for edge in edges if edge["s_nom"]] or [0]
    vn_kv = _MEDIUM_KV if statistics.median(ratings_mva) > _MEDIUM_FROM_MVA else _LOW_KV

    graph: nx.Graph[int] = nx.Graph()
    graph.add_node(sources[0])
    graph.add_edges_from((e["u"], e["v"], {"ohm": e["r"] + e["x"] * _Q_PER_P}) for e in edges)
    tree = list(nx.bfs_edges(graph, sources[0]))
    below_mw = dict.fromkeys(graph, 0.0) | {node["osmid"]: node["el_dmd"] for node in nodes}
    for parent, child in reversed(tree):
        below_mw[parent] += below_mw[child]
    drop_kv2 = {sources[0]: 0.0}
    for parent, child in tree:
        drop_kv2[child] = drop_kv2[parent] + 2 * graph[parent][child]["ohm"] * below_mw[child]
    lowest_pu = min((node["voltage"] for node in nodes if node["voltage"] > 0), default=1.0)
    if lowest_pu < 1 and max(drop_kv2.values()) > 0:
        implied_kv = math.sqrt(max(drop_kv2.values()) / (1 - lowest_pu**2))
        if not 1 / 1.7 < implied_kv / vn_kv < 1.7:
            raise ValueError(
                f"its ratings suggest {vn_kv:g} kV, but its stored voltages and demands "
                f"{implied_kv:.2g} kV. If you changed the demands, remove the property `voltage`"
            )
    return vn_kv
