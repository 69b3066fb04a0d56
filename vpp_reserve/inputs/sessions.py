"""Reading charging sessions, which may leave columns to a table of chargers or to defaults.

A charger serves one car at a time, so that it gives no more reserve than its rating.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, cast

from vpp_reserve.case.devices import KINDS, Device, EvSession, hours_between
from vpp_reserve.case.settings import SessionDefaults, SessionSettings
from vpp_reserve.errors import Fault, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.devices import required_columns, validate
from vpp_reserve.inputs.starter_marks import MARK, guessed_devices
from vpp_reserve.inputs.tables.reader import is_blank, read_table
from vpp_reserve.inputs.tables.rows import Row, RowReader
from vpp_reserve.warning_codes import Code

_MAX_CHARGERS = 200_000

# These come only from the session's own row.
_PER_SESSION = ("id", "arrival", "departure", "energy_kwh")
_SAME_SESSION = ("charger", "arrival", "departure", "energy_kwh")
_SOC = {"soc_arrival", "soc_departure"}
_IN_USE = "began while their charger was in use"
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class SessionReader:
    """Reads sessions, and fills their gaps from the table of chargers and from [sessions]."""

    settings: SessionSettings
    settings_path: Path
    reader: RowReader
    fills_gaps: bool  # else each row must have all its values
    # What `read` finds beside the sessions, for learning from them. See `SessionLog`.
    chargers: dict[str, str] = field(default_factory=dict)
    overlapping: dict[str, tuple[float, EvSession]] = field(default_factory=dict)

    def read(self, path: Path) -> tuple[list[Device], list[Row]]:
        """Return the sessions without faults, and every row that gave them a value."""
        names = [*EvSession.model_fields, "charger"]
        table = read_table(path, names, sheet="ev_sessions", max_rows=KINDS["ev_sessions"].max_rows)
        self.reader.forbid_unread(table, [*names, MARK])
        self.reader.findings.warn(Code.STARTER_VALUE, *guessed_devices(table))
        if self.fills_gaps:
            required = [*_PER_SESSION, "charger"] if self.settings.chargers else _PER_SESSION
            rows = self._without_repeats(path, self.reader.read(table, names, required, "id"))
            completed, sources = self._filled(path, rows)
        else:
            remedy = "; [sessions] in case.toml can supply it" if table.has("charger") else ""
            required = required_columns(EvSession, self.reader.needs_bus)
            rows = self.reader.read(table, names, required, "id", remedy)
            rows = self._without_repeats(path, rows)
            completed, sources = [replace(row, values=dict(row.values)) for row in rows], []
        self._fix_contradictions(path, rows, completed)
        sessions = [validate(row, EvSession, self.reader.findings) for row in completed]
        self.chargers.update((r.values.get("id", ""), r.values.get("charger", "")) for r in rows)
        return [session for session in sessions if session], [*rows, *sources]

    def _without_repeats(self, path: Path, rows: list[Row]) -> list[Row]:
        """Keep the first of the rows that have the same charger, times and energy."""
        firsts: dict[tuple[object, ...], Row] = {}
        kept, repeats = [], []
        for row in rows:
            key = tuple(map(row.values.get, _SAME_SESSION))
            if None in key or firsts.setdefault((*key, row.values.get("bus")), row) is row:
                kept.append(row)
            else:
                repeats.append(row.cells.get("id", ""))
        if repeats:
            cause = (
                f"{len(repeats):,} of {len(rows):,} sessions repeat the charger, times and energy "
                f"of another, and are left out: {listed(repeats, 5)}"
            )
            self.reader.findings.warn(Code.LEFT_OUT, Fault(cause, str(path)))
        return kept

    def _filled(self, path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """Return the rows with their gaps filled, and the rows that those values came from."""
        defaults, chargers = self._defaults(), self._chargers()
        self._warn_of_unlisted(path, rows, chargers)
        completed = [
            _completed(row, chargers.get(row.cells.get("charger", "")), defaults) for row in rows
        ]
        self._check_complete(completed)
        used = {row.values.get("charger") for row in rows}
        return completed, [*(row for name, row in chargers.items() if name in used), defaults]

    def _defaults(self) -> Row:
        values = self.settings.model_dump(exclude_none=True, exclude={"chargers"})
        if (bus := values.pop("bus", None)) is not None and self.reader.needs_bus:
            values["bus"] = float(bus)
        cells = {name: f"{value:.12g}" for name, value in values.items()}
        return Row(self.settings_path, None, cells | {"id": "[sessions]"}, values)

    def _chargers(self) -> dict[str, Row]:
        if not self.settings.chargers:
            return {}
        names = ["charger", *SessionDefaults.model_fields]
        path = self.settings_path.parent / self.settings.chargers
        table = read_table(path, names, sheet="chargers", max_rows=_MAX_CHARGERS)
        key = "id" if table.has("id") and not table.has("charger") else "charger"
        names[0] = key
        # An unknown value is left to the defaults, as an empty one is.
        table = replace(table, rows=[["" if is_blank(c) else c for c in r] for r in table.rows])
        rows = self.reader.read(table, names, [key], key)
        self.reader.forbid_unread(table, names)
        for row in rows:
            if row.cells.get(key) == "":
                self.reader.findings.faults.append(row.fault(key, "a value is required"))
            for fault in row.faults_against(SessionDefaults, key):
                self.reader.findings.faults.append(fault)
                del row.values[str(fault.column)]
        return {row.values[key]: row for row in rows if key in row.values}

    def _warn_of_unlisted(self, path: Path, rows: list[Row], chargers: dict[str, Row]) -> None:
        """Name the chargers that the table lacks. One that it spells otherwise forbids a bid."""
        named = dict.fromkeys(row.cells.get("charger") or "(none)" for row in rows)
        if not (self.settings.chargers and (unlisted := [c for c in named if c not in chargers])):
            return
        findings, table = self.reader.findings, self.settings.chargers
        unused = {_plainly(name): name for name in chargers if name not in named}
        if pairs := [f"{c} as {unused[_plainly(c)]}" for c in unlisted if _plainly(c) in unused]:
            cause = f"{table} has {listed(pairs, 5)}; spell them alike, so that their ratings count"
            findings.warn(Code.CHARGER_SPELLING, Fault(cause, str(path), column="charger"))
        cause = f"not in {table}, so given the defaults of [sessions]: {listed(unlisted, 5)}"
        findings.warn(Code.SESSIONS, Fault(cause, str(path), column="charger"))

    def _check_complete(self, rows: list[Row]) -> None:
        """Record one fault for each column that sessions still lack, and not one for each row."""
        for name in required_columns(EvSession, self.reader.needs_bus):
            lacking = [row for row in rows if name not in row.cells and name not in _PER_SESSION]
            if lacking:
                keys = "soc_arrival or sessions.soc_departure" if name in _SOC else name
                cause = (
                    f"{len(lacking):,} of {len(rows):,} sessions have no value; "
                    f"give it here, in the table of chargers, or as sessions.{keys}"
                )
                self.reader.findings.faults.append(lacking[0].fault(name, cause))

    def _fix_contradictions(self, path: Path, rows: list[Row], completed: list[Row]) -> None:
        """Make a fixed load of each session that contradicts an assumed value or another car."""
        needed = {*_PER_SESSION, "charge_kw", "e_kwh", "soc_arrival"}
        pairs = [
            pair for pair in zip(rows, completed, strict=True) if needed <= pair[1].values.keys()
        ]
        ids_by_reason: dict[str, list[str]] = defaultdict(list)
        departures: dict[str, list[datetime]] = {}  # of the cars that are at each charger
        for own, row in sorted(pairs, key=lambda pair: pair[1].values["arrival"]):
            values, charger = row.values, row.values.get("charger")
            stay_h = hours_between(values["arrival"], values["departure"])
            if stay_h <= 0 or values["energy_kwh"] < 0:
                continue
            busy = [end for end in departures.get(charger or "", ()) if end > values["arrival"]]
            reason = _contradiction(own.values, values, stay_h, is_busy=bool(busy))
            if charger:
                departures[charger] = [*busy, values["departure"]]
            if reason == _IN_USE and (seemed := validate(row, EvSession, Findings())):
                self.overlapping[seemed.id] = min(busy).timestamp(), cast(EvSession, seemed)
            if reason:
                ids_by_reason[reason].append(values["id"])
                _make_fixed_load(own.values, values, stay_h)
        for reason, ids in ids_by_reason.items():
            cause = (
                f"{len(ids):,} of {len(rows):,} sessions {reason}; each draws its energy evenly "
                f"as a fixed load and offers no reserve: {listed(ids, 5)}"
            )
            self.reader.findings.warn(Code.SESSIONS, Fault(cause, str(path)))


def _plainly(name: str) -> str:
    """Leave out of a name what spreadsheets change: case, leading zeros, and a decimal point."""
    return re.sub(r"(?<!\d)0+(?=\d)|\.0$|\s", "", name.casefold())


def _completed(row: Row, charger: Row | None, defaults: Row) -> Row:
    """Fill in a session's empty cells from its charger's row, and then from the defaults."""
    cells = {name: cell for name, cell in row.cells.items() if cell or name in _PER_SESSION}
    values = dict(row.values)
    for source in filter(None, (charger, defaults)):
        settled = {"id", "charger", *cells, *(_SOC if _SOC & cells.keys() else ())}
        for name, cell in source.cells.items():
            if cell and name not in settled:
                cells[name] = cell
                if name in source.values:
                    values[name] = source.values[name]
    if "soc_departure" in cells:
        cells["soc_arrival"] = "from soc_departure"
        if {"soc_departure", "energy_kwh"} <= values.keys() and values.get("e_kwh", 0) > 0:
            gain = _stored_kwh(values) / values["e_kwh"]
            values["soc_arrival"] = min(max(values["soc_departure"] - gain, 0), 1)
    return Row(row.path, row.line, cells, values)


def _stored_kwh(values: dict[str, Any]) -> float:
    eta = values.get("eta_charge", EvSession.model_fields["eta_charge"].default)
    return float(eta * values["energy_kwh"])


def _contradiction(
    own: dict[str, Any], values: dict[str, Any], stay_h: float, *, is_busy: bool
) -> str | None:
    """Say what a session contradicts, if anything. Its own cells are checked elsewhere."""
    if "charge_kw" not in own and values["energy_kwh"] > values["charge_kw"] * stay_h * _ROUNDING:
        return "took more than the assumed charge_kw can deliver"
    room_kwh = values["e_kwh"] * (values.get("soc_departure", 1) - values["soc_arrival"])
    if not {"e_kwh", "soc_arrival"} <= own.keys() and _stored_kwh(values) > room_kwh * _ROUNDING:
        return "took more than the assumed battery has room for"
    return _IN_USE if is_busy else None


def _make_fixed_load(own: dict[str, Any], values: dict[str, Any], stay_h: float) -> None:
    # At full power throughout, a car can neither charge faster nor catch up later.
    values["charge_kw"] = min(values["energy_kwh"] / stay_h, own.get("charge_kw", float("inf")))
    values["discharge_kw"] = 0
    if not {"e_kwh", "soc_arrival"} <= own.keys() and values["e_kwh"] > 0:
        values["e_kwh"] = max(values["e_kwh"], values["energy_kwh"])
        if 0 <= values["soc_arrival"] <= 1:  # or it stays, to be refused
            values["soc_arrival"] = 0
