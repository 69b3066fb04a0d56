"""Recognises the format of a user's network by its content, and calls that format's reader."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.grids.libraries import from_pandapower, from_simbench
from vpp_reserve.inputs.grids.matpower import read_matpower
from vpp_reserve.inputs.grids.net import Contents, Net, build_net, one_line, refusing_damage
from vpp_reserve.inputs.grids.pandapower_excel import read_excel
from vpp_reserve.inputs.grids.pandapower_json import net_to_json, read_json
from vpp_reserve.inputs.grids.swiss_pdgs import is_grid_file, read_swiss_pdgs
from vpp_reserve.inputs.tables.files import decode, read_bytes
from vpp_reserve.inputs.tables.workbook import is_workbook

SWISS_PDGS = "Swiss-PDGs grid"
SIMBENCH = "SimBench grid"

_FOREIGN = (
    "is not a network in a format that we read: pandapower JSON or .xlsx, MATPOWER .m, "
    "Swiss-PDGs GeoJSON, pandapower:NAME, simbench:CODE. Unpack it if it holds one, or else load "
    "it into pandapower (pandapower.converter reads CGMES and more) and save it with to_json"
)


@dataclass(frozen=True)
class Network:
    net: Net
    json: str  # the same net, as a case stores it
    kind: str  # the format, in words
    place: str  # the file or the library's name, for messages
    notes: tuple[str, ...]  # what the reader assumed or left out


def read_network(source: str, folder: Path) -> Network:
    """Read `source`, which is `pandapower:NAME`, `simbench:CODE` or a path relative to `folder`."""
    library, _, name = (part.strip() for part in source.partition(":"))
    place = source
    read: Callable[[], Contents]
    if library.lower() == "pandapower" and ":" in source:
        kind, read = "pandapower network", lambda: from_pandapower(name)
    elif library.lower() == "simbench" and ":" in source:
        kind, read = SIMBENCH, lambda: from_simbench(name)
    else:
        place = str(folder / source)
        kind, read = _reader(folder / source)
    with refusing_damage(kind, place):
        contents = read()
        net = build_net(contents, place)
        notes = tuple(map(one_line, contents.notes))
        return Network(net, net_to_json(net, notes), kind, place, notes)


def _reader(path: Path) -> tuple[str, Callable[[], Contents]]:
    foreign = InputError(Fault(_FOREIGN, str(path)))
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        with refusing_damage("folder", str(path)):
            if not any(is_grid_file(file.name) for file in path.iterdir()):
                raise foreign
        return SWISS_PDGS, lambda: read_swiss_pdgs(path)
    data = read_bytes(path)
    if is_workbook(data) and path.suffix.lower() != ".zip":
        return "pandapower workbook", lambda: read_excel(data, path)
    try:
        text = decode(data, path)
    except InputError:
        if path.suffix in (".json", ".geojson", ".m"):
            raise
        raise foreign from None
    if text.lstrip().startswith("{"):
        if '"FeatureCollection"' in text and '"_module"' not in text:
            return SWISS_PDGS, lambda: read_swiss_pdgs(path)
        is_cut_short = not text.rstrip().endswith("}")
        if is_cut_short or re.search(r'"(bus|_module)\\*"', text):
            return "pandapower JSON file", lambda: read_json(text)
    elif path.suffix == ".m" or re.search(r"\bbaseMVA\b", text):
        return "MATPOWER case", lambda: read_matpower(text, str(path))
    raise foreign
