"""Recognises the format of a user's network by its content, and calls that format's reader."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.grids.foreign import foreign_network, refuse_foreign_archive
from vpp_reserve.inputs.grids.libraries import from_pandapower, from_simbench
from vpp_reserve.inputs.grids.matpower import read_matpower
from vpp_reserve.inputs.grids.net import Contents, Net, build_net, one_line, refusing_damage
from vpp_reserve.inputs.grids.pandapower_excel import read_excel
from vpp_reserve.inputs.grids.pandapower_json import net_to_json, read_json
from vpp_reserve.inputs.grids.swiss_pdgs import is_grid_file, read_swiss_pdgs
from vpp_reserve.inputs.tables.files import decode, read_bytes

SWISS_PDGS = "Swiss-PDGs grid"
SIMBENCH = "SimBench grid"

_PICKLE, _PICKLE_SUFFIXES = b"\x80", (".p", ".pkl", ".pickle")
_REFUSED = {  # by the first bytes of the file
    _PICKLE: "is a pickle, which can run code; save the network with pandapower.to_json",
    b"\xd0\xcf\x11\xe0": "is an old Excel file; save it as .xlsx",
    b"MATLAB ": "is a binary MATLAB file; write it as .m with MATPOWER's savecase",
    b"SQLite format": "is a database; save the network with pandapower.to_json",
}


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
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        with refusing_damage("folder", str(path)):
            names = [file.name for file in path.iterdir()]
        if not any(map(is_grid_file, names)):
            raise foreign_network(path, names)
        return SWISS_PDGS, lambda: read_swiss_pdgs(path)
    data = read_bytes(path)
    for start, cause in _REFUSED.items():
        if data.startswith(start) or (start == _PICKLE and path.suffix in _PICKLE_SUFFIXES):
            raise InputError(Fault(cause, str(path)))
    if data.startswith(b"PK\x03\x04"):
        refuse_foreign_archive(data, path)
        return "pandapower workbook", lambda: read_excel(data, path)
    try:
        text = decode(data, path)
    except InputError:
        if path.suffix in (".json", ".geojson", ".m"):
            raise
        raise foreign_network(path, data=data) from None
    if text.lstrip().startswith("{"):
        if '"FeatureCollection"' in text and '"_module"' not in text:
            return SWISS_PDGS, lambda: read_swiss_pdgs(path)
        if not re.search(r'"(bus|_module)\\*"', text) and text.rstrip().endswith("}"):
            raise foreign_network(path, data=data)
        return "pandapower JSON file", lambda: read_json(text)
    if path.suffix == ".m" or re.search(r"\bbaseMVA\b", text):
        return "MATPOWER case", lambda: read_matpower(text, str(path))
    raise foreign_network(path, data=data)
