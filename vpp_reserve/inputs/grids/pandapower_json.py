"""Reads and writes pandapower JSON. pandapower's own decoder would import what a file names."""

import json
import re
from collections.abc import Sequence
from typing import Any

from vpp_reserve.inputs.grids.net import (
    PARAMETERS,
    Contents,
    Net,
    Record,
    build_net,
    check_rows,
    electrical_tables,
    is_electrical,
    known_tables,
    records,
    refusing_damage,
)

STORED_OPTION = "its stored power flow option"

_NOTES = "conversion_notes"
_MODULE = re.compile(r'"_module\\*"\s*:\s*\\*"([^"\\]*)')
# What pandapower itself saves beside the tables: controllers, shapes and the like.
_USUAL_MODULES = {
    "builtins",
    "geojson",
    "geopandas",
    "networkx",
    "numpy",
    "pandapower",
    "pandas",
    "shapely",
}


def net_from_json(text: str) -> Net:
    """Rebuild the net that a case stores as `network_json`, with the checks of any user's file."""
    place = "the stored network"
    with refusing_damage("pandapower JSON file", place):
        return build_net(read_json(text), place)


def net_to_json(net: Net, notes: Sequence[str] = ()) -> str:
    """Write the net's electrical tables as pandapower JSON, with every digit.

    `notes` say what a conversion assumed or left out. Whoever reads the file is warned of them.
    """
    members = {name: net[name] for name in PARAMETERS if name in net}
    if notes:
        members[_NOTES] = list(notes)
    for name in electrical_tables(net):
        columns, rows = list(net[name]), records(net, name)
        data = [[row.get(column) for column in columns] for row in rows.values()]
        members[name] = {
            "_module": "pandas.core.frame",
            "_class": "DataFrame",
            "_object": json.dumps({"columns": columns, "index": list(rows), "data": data}),
            "orient": "split",
            "dtype": {column: str(kind) for column, kind in net[name].dtypes.items()},
        }
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": members}
    return json.dumps(document, indent=1)


def without_notes(text: str) -> str:
    """Take the notes out of what `net_to_json` wrote, and leave all that a power flow reads."""
    if f'"{_NOTES}"' not in text:
        return text
    document = json.loads(text)
    document["_object"].pop(_NOTES, None)
    return json.dumps(document, indent=1)


def read_json(text: str) -> Contents:
    refuse_modules(text)
    members = json.loads(text)
    if isinstance(members, dict) and "_object" in members:
        members = _unwrapped(members)
    if not isinstance(members, dict):
        raise ValueError("it has no table of buses")
    contents = Contents()
    for name, member in members.items():
        if name in PARAMETERS:
            contents.parameters[name] = _number(member)
        elif name == _NOTES and isinstance(member, list):
            contents.notes += [str(note)[:500] for note in member[:20]]
        elif name == "user_pf_options":
            note_options(member or {}, contents)
        elif name == "parameters":  # before version 2
            rows = _rows(name, member)
            contents.parameters |= {key: row.get("parameter") for key, row in rows}
        elif isinstance(member, dict):
            contents.tables[name] = _rows(name, member)
        elif name in known_tables():
            raise ValueError(f"its {name} is not a table")
    return contents


def refuse_modules(text: str) -> None:
    """Refuse objects of unknown modules: we never import them, so cannot tell what they mean."""
    for match in _MODULE.finditer(text):
        if match[1].partition(".")[0] not in _USUAL_MODULES:
            raise ValueError(
                f"it asks to import the module {match[1][:80]!r}, which we do not allow; "
                "save the network without that object"
            )


def note_options(options: Record, contents: Contents) -> None:
    """Note each stored power flow option that would change the network, as none is applied."""
    for name in ("consider_line_temperature", "tdpf", "switch_rx_ratio"):
        if options.get(name):
            contents.notes.append(f"{STORED_OPTION} {name} is not applied")


def _unwrapped(node: Record) -> Any:
    return json.loads(node["_object"]) if isinstance(node["_object"], str) else node["_object"]


def _number(value: Any) -> Any:
    """Unwrap a NumPy number, which pandapower saves as an object."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        text = str(value.get("_object"))
        return text.lower() == "true" if "bool" in str(value.get("_class")) else float(text)
    return value


def _rows(name: str, member: Record) -> list[tuple[Any, Record]]:
    """Return a table's rows from either of pandas' layouts; none if the table is not needed."""
    table = member
    if "_module" in member:
        if member.get("_class") != "DataFrame":
            if name in known_tables():
                raise ValueError(f"its {name} is not a plain table")
            return []
        table = _unwrapped(member)
    split = isinstance(table.get("data"), list)
    columns = table["columns"] if split else table
    if name not in ("parameters", *known_tables()) and not is_electrical(name, columns):
        return []
    if split:
        check_rows(name, len(table["data"]))
        if len(table["index"]) != len(table["data"]) or any(
            len(cells) != len(table["columns"]) for cells in table["data"]
        ):
            raise ValueError(f"the rows of its {name} table do not fit the index and the header")
        rows = (dict(zip(table["columns"], cells, strict=True)) for cells in table["data"])
        return list(zip(table["index"], rows, strict=True))
    by_index: dict[str, Record] = {}
    for column, cells in table.items():
        check_rows(name, len(cells))
        for index, value in cells.items():
            by_index.setdefault(index, {})[column] = value
    return list(by_index.items())
