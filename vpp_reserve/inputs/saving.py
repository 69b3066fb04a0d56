"""Writes a case as a folder that holds all its files."""

import os
from itertools import count
from pathlib import Path

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.case_files import CaseSource, files_of
from vpp_reserve.inputs.case_folder import load_case
from vpp_reserve.inputs.examples.init import write_case
from vpp_reserve.inputs.settings import read_settings, toml_bytes
from vpp_reserve.inputs.tables.files import held_files
from vpp_reserve.inputs.tables.frames import frame_bytes

_TABLE_KEYS = (
    *(("fleet", table) for table in KINDS),
    ("sessions", "chargers"),
    ("forecast", "file"),
    ("uncertainty", "by_lead_time"),
)


def save_case(case: CaseSource, folder: str | os.PathLike[str]) -> Path:
    """Write a case and all its tables into `folder`, and return the path of its case.toml.

    Overrides become settings. No file is replaced: one that is in the way raises `InputError`.
    """
    case = case if isinstance(case, Case) else load_case(case)
    files = files_of(case)
    with held_files(files.contents):
        values = read_settings(files.path, files.overrides, Findings()).values
    contents = {
        path: content if isinstance(content, bytes) else frame_bytes(content)
        for path, content in files.contents.items()
    }
    written: dict[str, bytes] = {"case.toml": b""}
    if case.network_json:
        own = contents.get(files.path.parent / values["network"]["file"], b"")
        # Other formats may be folders, or need a library, so they are saved as converted.
        written["network.json"] = own if b'"pandapowerNet"' in own else case.network_json.encode()
        values["network"]["file"] = "network.json"

    def saved(name: str) -> str:
        if (data := contents.get(files.path.parent / name)) is None:
            return name  # the case names it, but does not use it
        base = Path(f"{name[1:-1]}.csv" if name.startswith("<") else name).name
        names = (f"{number}-{base}" if number > 1 else base for number in count(1))
        taken = {other.casefold(): content for other, content in written.items()}
        free = next(own for own in names if written.get(own) == data or own.casefold() not in taken)
        written[free] = data
        return free

    for section, key in _TABLE_KEYS:
        if given := values.get(section, {}).get(key):
            values[section][key] = saved(given) if isinstance(given, str) else [*map(saved, given)]
    written["case.toml"] = toml_bytes(values, files.path)
    return write_case(Path(folder), written)
