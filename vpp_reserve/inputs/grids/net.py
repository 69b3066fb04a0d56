"""Builds a pandapower net from the plain rows that the reader of each format returns."""

import copy
import logging
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from vpp_reserve.errors import Fault, InputError

Net = Any  # pandapower's pandapowerNet, which has no usable types
Record = dict[str, Any]

MAX_BUSES = 100_000
MAX_ROWS = 500_000
NO_RATING = 99_999.0  # what pandapower's own test grids write
F_HZ = 50  # for formats that state none; it only turns a susceptance into a capacitance
PARAMETERS = ("version", "format_version", "name", "f_hz", "sn_mva", "sn_kva")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "bus_dc", "from_bus_dc")

_MAX_INDEX = 2**32 - 1  # pandapower holds bus numbers as uint32
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_TEXT_COLUMNS = ("name", "geo", "type", "side", "object")
_WITHOUT_BUS = ("bus", "controller", "shunt_characteristic_table")
# Columns that pandapower's power flow needs, and that other formats lack.
_DEFAULTS: Record = {
    "in_service": True,
    "slack": False,
    "tap_dependency_table": False,
    "step_dependency_table": False,
    "reactive_capability_curve": False,
    **dict.fromkeys(("scaling", "df", "parallel", "step", "max_step"), 1),
    **dict.fromkeys(("c_nf_per_km", "g_us_per_km", "pfe_kw", "i0_percent", "z_ohm"), 0),
    **dict.fromkeys(("va_degree", "shift_degree", "slack_weight"), 0),
    **{f"const_{kind}_{power}_percent": 0 for kind in "zi" for power in "pq"},
}


@dataclass
class Contents:
    """What a reader found in a file: each table's indexed rows, and what it had to assume."""

    tables: dict[str, list[tuple[Any, Record]]] = field(default_factory=dict)
    parameters: Record = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, table: str, index: object, **cells: Any) -> None:
        self.tables.setdefault(table, []).append((index, cells))


def line_cells(
    buses: tuple[float, float], z_ohm: complex, b_s: float, rating_ka: float, length_km: float = 1.0
) -> Record:
    """Return pandapower's row for a line, given the impedance and susceptance of all its length."""
    return {
        "name": f"{buses[0]:.0f}-{buses[1]:.0f}",
        "from_bus": buses[0],
        "to_bus": buses[1],
        "length_km": length_km,
        "r_ohm_per_km": z_ohm.real / length_km,
        "x_ohm_per_km": z_ohm.imag / length_km,
        "c_nf_per_km": b_s / (2 * math.pi * F_HZ) * 1e9 / length_km,
        "max_i_ka": rating_ka or NO_RATING,
    }


@cache
def _empty_net() -> Net:
    """Return a net to copy, never to change: copying is ten times as fast as creating one."""
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)


@cache
def known_tables() -> frozenset[str]:
    """Name the electrical tables of the installed pandapower."""
    members = _empty_net().items()
    return frozenset(k for k, v in members if is_electrical(k, getattr(v, "columns", ())))


def is_electrical(table: str, columns: Iterable[object]) -> bool:
    """Tell the tables of the grid from results, coordinates, costs, measurements and profiles."""
    if table.startswith(("_", "res_")) or table == "measurement":
        return False
    return table in _WITHOUT_BUS or any(column in BUS_COLUMNS for column in columns)


def check_rows(table: str, count: int) -> None:
    limit, what = (MAX_BUSES, "buses") if table == "bus" else (MAX_ROWS, f"rows of {table}")
    if count > limit:
        raise ValueError(f"it has more than the limit of {limit:,} {what}")


def build_net(contents: Contents, place: str) -> Net:
    """Check the rows, and return them as a net in the format of the installed pandapower."""
    import pandapower

    if not contents.tables.get("bus"):
        raise ValueError("it has no table of buses")
    faults: list[Fault] = []
    tables = {
        name: _plain_rows(name, rows, place, faults)
        for name, rows in contents.tables.items()
        if rows
    }
    if faults:
        raise InputError(faults)

    net = copy.deepcopy(_empty_net())
    empty = dict(net)
    net.update({k: v for k in PARAMETERS if (v := _plain(contents.parameters.get(k))) is not None})
    if str(net.version).startswith(("0.", "1.")):
        for name in ("sgen", "gen"):  # the conversion looks for kW even in an empty table
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    controllers = tables.pop("controller", None)  # or `convert_format` would inspect them
    net.update({name: _frame(rows) for name, rows in tables.items()})
    if not {"tp_st_degree", "tap_step_degree"} & set(net.trafo):
        net.trafo["tap_step_degree"] = math.nan
    pandapower.convert_format(net)
    if controllers:
        net["controller"] = _frame(controllers)
    _set_tap_changer_types(net.trafo)
    for name in known_tables():
        net[name] = _with_all_columns(net[name], empty[name]) if len(net[name]) else empty[name]
    _slack_as_external_grid(net, contents.notes)
    return net


def records(net: Net, table: str) -> dict[int, Record]:
    """Return a table's rows by index, without their empty cells."""
    frame = net[table]
    if frame.empty:
        return {}
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return {
        index: {column: value for column, value in row.items() if value is not None}
        for index, row in zip(frame.index.tolist(), rows, strict=True)
    }


def electrical_tables(net: Net) -> list[str]:
    frames = {name: frame for name, frame in net.items() if hasattr(frame, "columns")}
    return [name for name, f in frames.items() if len(f) and is_electrical(name, f.columns)]


def cell_fault(cause: str, place: str, row: str, column: str, value: object) -> Fault:
    return Fault(cause, place, row=row, column=column, value=None if value is None else str(value))


def one_line(text: object) -> str:
    """Return a user's text as one printable line, fit for a message, a comment or an id."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Silence pandapower's notes on old formats and missing plot libraries."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def refusing_damage(kind: str, place: str) -> Iterator[None]:
    """Raise an `InputError` for whatever pandas or pandapower raise on damaged data."""
    try:
        with quiet_pandapower():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, ValueError) else repr(error)
        raise InputError(Fault(f"is not a usable {kind}: {one_line(cause[:400])}", place)) from None


def _plain(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if isinstance(value, str | int | float) else None


def _plain_rows(
    table: str, rows: list[tuple[Any, Record]], place: str, faults: list[Fault]
) -> dict[int, Record]:
    """Check flags and indices before pandas casts "false" to True, and bus 2.7 to bus 2."""
    check_rows(table, len(rows))
    if not is_electrical(table, rows[0][1]):
        faults.append(Fault("this table has no column of buses", place, row=table))
    plain: dict[int, Record] = {}
    for label, cells in rows:
        row = {
            column: None if column in ("geo", "object") else _plain(value)
            for column, value in cells.items()
            if isinstance(column, str) and column and not column.startswith("_")
        }
        causes: dict[str, str] = {}
        for column in sorted(row.keys() & {"in_service", "closed"}):
            row[column] = _FLAGS.get(str(row[column]).strip().lower())
            if row[column] is None:
                causes[column] = "must be true or false"
        for column in sorted(row.keys() & {*BUS_COLUMNS, "element", "parallel"}):
            empty = column == "parallel" and row[column] is None
            row[column] = 1 if empty else whole_number(row[column])
            if row[column] is None:
                causes[column] = f"must be a whole number from 0 to {_MAX_INDEX:,}"
        index = whole_number(label)
        if index is None:
            causes["index"] = f"must be a whole number from 0 to {_MAX_INDEX:,}"
        elif plain.setdefault(index, row) is not row:
            causes["index"] = "is used twice"
        for column, cause in causes.items():
            faults.append(cell_fault(cause, place, f"{table} {label}", column, cells.get(column)))
    return plain


def finite_number(value: object) -> float | None:
    try:
        return number if math.isfinite(number := float(str(value))) else None
    except ValueError:
        return None


def whole_number(value: object) -> int | None:
    """Read an index, whether it is written 7, 7.0 or "7". Anything else gives None."""
    number = finite_number(value)
    if number is None or not number.is_integer():
        return None
    return int(number) if 0 <= number <= _MAX_INDEX else None


def _frame(rows: dict[int, Record]) -> Any:
    import pandas as pd

    frame = pd.DataFrame(list(rows.values()), index=list(rows))
    blank = [c for c in frame if frame[c].isna().all() and not str(c).endswith(_TEXT_COLUMNS)]
    return frame.astype(dict.fromkeys(blank, float))


def _with_all_columns(frame: Any, empty: Any) -> Any:
    """Give `frame` the columns of pandapower's `empty` table, and their types where it can."""
    for column, kind in empty.dtypes.items():
        if column not in frame:
            frame[column] = _DEFAULTS.get(column)
        if column in ("closed", "et") and frame[column].isna().any():
            raise ValueError(f"its switches need the column {column}")
        if str(kind) == "bool":
            frame[column] = frame[column].map(lambda v: _FLAGS.get(str(v).lower(), False))
        with suppress(ValueError, TypeError, OverflowError):  # a fault later, if it is read
            frame[column] = frame[column].astype(kind)
    return frame


def _set_tap_changer_types(trafo: Any) -> None:
    """Add missing tap changer types as `runpp` assumes them: ratio, unless a phase shifter."""
    for tap in ("tap", "tap2"):
        if f"{tap}_changer_type" not in trafo and f"{tap}_phase_shifter" in trafo:
            shifts = trafo.pop(f"{tap}_phase_shifter").eq(True)
            trafo[f"{tap}_changer_type"] = shifts.map({True: "Ideal", False: "Ratio"})


def _slack_as_external_grid(net: Net, notes: list[str]) -> None:
    import pandapower

    for index, row in records(net, "gen").items():
        if row.get("slack") and row.get("in_service", True):
            pandapower.create_ext_grid(net, row["bus"], row["vm_pu"], name=row.get("name"))
            net.gen = net.gen.drop(index)
            notes.append(f"gen {index} is a slack, so it is taken as an external grid")
