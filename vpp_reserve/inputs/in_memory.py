"""Cases from DataFrames. Their cells are copied, and meet the checks that a file's cells meet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vpp_reserve.case.case import Case
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.case_files import CaseSource, files_of, held_case, in_memory
from vpp_reserve.inputs.case_folder import load_case, load_files
from vpp_reserve.inputs.grids.net import Net, refusing_damage
from vpp_reserve.inputs.settings import Overrides, parse_overrides
from vpp_reserve.inputs.tables.files import Content
from vpp_reserve.inputs.tables.frames import as_frame

Frame = pd.DataFrame

_DEFAULTS = {"format": 2, "name": "case"}
_KEYS = {"forecast": "forecast.file", "network": "network.file", "chargers": "sessions.chargers"}
_ROW_NAMES = {"forecast": "time", "chargers": "charger"}


def make_case(
    settings: Mapping[str, Any],
    *,
    forecast: Frame | Sequence[Frame],
    network: Net | None = None,
    loads: Frame | None = None,
    generators: Frame | None = None,
    heat_pumps: Frame | None = None,
    batteries: Frame | None = None,
    ev_sessions: Frame | None = None,
    chargers: Frame | None = None,
) -> Case:
    """Build and check a case from a dict shaped like case.toml, DataFrames and a pandapower net.

    The tables have the columns of their files; `time`, `id` or `charger` may be the index. Several
    forecasts are joined on their times. `settings` need name no file. The case keeps copies, so
    later changes to the tables do not reach it. Raises one `InputError` with every fault found.
    """
    if not isinstance(settings, Mapping):
        raise InputError(_wrong_type("settings", settings, "a dict shaped like case.toml"))
    names, contents = _held(
        forecast=forecast,
        network=network,
        loads=loads,
        generators=generators,
        heat_pumps=heat_pumps,
        batteries=batteries,
        ev_sessions=ev_sessions,
        chargers=chargers,
    )
    values: dict[str, Any] = {**_DEFAULTS, **settings}
    for key, name in names.items():
        section, _, own = key.partition(".")
        if isinstance(given := values.get(section) or {}, Mapping):  # or the reader refuses it
            values[section] = {**given, own: name}
    return load_files(held_case(values, contents), Findings())


def change_case(
    case: CaseSource,
    overrides: Overrides = (),
    *,
    forecast: Frame | Sequence[Frame] | None = None,
    network: Net | None = None,
    loads: Frame | None = None,
    generators: Frame | None = None,
    heat_pumps: Frame | None = None,
    batteries: Frame | None = None,
    ev_sessions: Frame | None = None,
    chargers: Frame | None = None,
) -> Case:
    """Return a checked copy of a case, with other settings or tables.

    `overrides` are those of `load_case`. A table, as for `make_case`, replaces the case's own.
    """
    names, contents = _held(
        forecast=forecast,
        network=network,
        loads=loads,
        generators=generators,
        heat_pumps=heat_pumps,
        batteries=batteries,
        ev_sessions=ev_sessions,
        chargers=chargers,
    )
    files, findings = files_of(case if isinstance(case, Case) else load_case(case)), Findings()
    changes = {**files.overrides, **parse_overrides(overrides, findings), **names}
    given = {Path(files.path.parent, in_memory(name)): data for name, data in contents.items()}
    files = replace(files, overrides=changes, contents={**files.contents, **given})
    return load_files(files, findings)


def _held(**tables: object) -> tuple[dict[str, object], dict[str, Content]]:
    """Return the settings that name the given tables, and a copy of each."""
    names: dict[str, object] = {}
    contents, findings = {}, Findings()
    for table, given in tables.items():
        if given is None:
            continue
        parts, key = {table: given}, _KEYS.get(table, f"fleet.{table}")
        names[key] = in_memory(table)
        if table == "forecast" and isinstance(given, list | tuple):
            parts = {f"{table}-{number}": part for number, part in enumerate(given, 1)}
            names[key] = list(map(in_memory, parts))
        for name, part in parts.items():
            with findings.collecting():
                is_net = table == "network"
                contents[name] = _net_bytes(part) if is_net else _copied(table, name, part)
    findings.raise_faults()
    return names, contents


def _copied(table: str, name: str, frame: object) -> Content:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(_wrong_type(name, frame, "a pandas DataFrame"))
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(Fault("has columns on several levels; keep one", in_memory(name)))
    index, row_name = frame.index, _ROW_NAMES.get(table, "id")
    titles = {str(title).strip().casefold() for title in frame.columns}
    if table == "chargers" and "id" in titles:
        row_name = "id"
    if isinstance(index, pd.MultiIndex):
        frame = frame.reset_index(allow_duplicates=True)
    elif row_name not in titles and (index.name or not pd.api.types.is_integer_dtype(index)):
        # An index without a name that only counts rows is not taken for their names.
        is_own = index.name == "bus" and "bus" not in titles
        frame = frame.reset_index(names="bus" if is_own else row_name)
    elif index.name and str(index.name).casefold() not in titles:
        frame = frame.reset_index()
    columns = (_cells(frame.iloc[:, place]) for place in range(frame.shape[1]))
    return as_frame(list(map(str, frame.columns)), zip(*columns, strict=True))


def _cells(column: "pd.Series[Any]") -> list[object]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    # As NumPy's own numbers, so that a float32 of 0.95 does not become 0.949999988.
    values = column.to_numpy() if column.dtype == "float32" else column
    return [None if is_missing else x for x, is_missing in zip(values, column.isna(), strict=True)]


def _net_bytes(net: object) -> bytes:
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(_wrong_type("network", net, "a pandapower net"))
    with refusing_damage("pandapower net", in_memory("network")):
        return str(pandapower.to_json(net)).encode()


def _wrong_type(name: str, given: object, wanted: str) -> Fault:
    return Fault(f"must be {wanted}, and is a {type(given).__name__}", in_memory(name))
