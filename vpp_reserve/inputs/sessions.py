"""Sessions that a table of chargers and stated defaults complete."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from vpp_reserve.case.devices import KINDS, Device, EvSession, hours_between
from vpp_reserve.case.settings import SessionDefaults, SessionSettings, TableStyle
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.devices import required_columns, validate
from vpp_reserve.inputs.tables.reader import is_blank, read_table
from vpp_reserve.inputs.tables.rows import Row, check_header, parse_rows

_MAX_CHARGERS = 200_000

_OWN = ("id", "arrival", "departure", "energy_kwh")
_SOC = {"soc_arrival", "soc_departure"}
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class SessionReader:
    settings: SessionSettings
    settings_path: Path
    zone: ZoneInfo
    style: TableStyle
    needs_bus: bool
    findings: Findings

    def read(self, path: Path) -> tuple[list[Device], list[Row]]:
        """The sound sessions, and every row that gave them a value."""
        names = [*EvSession.model_fields, "charger"]
        table = read_table(path, names, sheet="ev_sessions", max_rows=KINDS["ev_sessions"].max_rows)
        required = [*_OWN, "charger"] if self.settings.chargers else _OWN
        check_header(table, names, required, self.findings)
        rows = parse_rows(
            table,
            [name for name in names if self.needs_bus or name != "bus"],
            key="id",
            zone=self.zone,
            style=self.style,
            findings=self.findings,
        )
        defaults, chargers = self._defaults(), self._chargers()
        self._warn_of_unlisted(path, rows, chargers)
        whole = [
            _completed(row, chargers.get(row.cells.get("charger", "")), defaults) for row in rows
        ]
        self._check_complete(whole)
        self._fix_misfits(path, rows, whole)
        sessions = [validate(row, EvSession, self.findings) for row in whole]
        used = {row.values.get("charger") for row in rows}
        sources = [*rows, *(row for name, row in chargers.items() if name in used), defaults]
        return [session for session in sessions if session], sources

    def _defaults(self) -> Row:
        values = self.settings.model_dump(exclude_none=True, exclude={"chargers"})
        if (bus := values.pop("bus", None)) is not None and self.needs_bus:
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
        check_header(table, names, [key], self.findings)
        # An unknown value is left to the defaults, as an empty one is.
        table = replace(table, rows=[["" if is_blank(c) else c for c in r] for r in table.rows])
        rows = parse_rows(
            table,
            [name for name in names if self.needs_bus or name != "bus"],
            key=key,
            zone=self.zone,
            style=self.style,
            findings=self.findings,
        )
        for row in rows:
            if row.cells.get(key) == "":
                self.findings.faults.append(row.fault(key, "a value is required"))
            try:
                given = {name: value for name, value in row.values.items() if name != key}
                SessionDefaults.model_validate(given, strict=False)
            except ValidationError as failure:
                for error in failure.errors():
                    self.findings.faults.append(row.fault(str(error["loc"][0]), cause_of(error)))
                    del row.values[str(error["loc"][0])]
        return {row.values[key]: row for row in rows if key in row.values}

    def _warn_of_unlisted(self, path: Path, rows: list[Row], chargers: dict[str, Row]) -> None:
        named = dict.fromkeys(row.cells.get("charger") or "(none)" for row in rows)
        if self.settings.chargers and (unlisted := [c for c in named if c not in chargers]):
            cause = f"not in {self.settings.chargers}, so given the defaults of [sessions]: "
            self.findings.warnings.append(
                Fault(cause + _some(unlisted), str(path), column="charger")
            )

    def _check_complete(self, rows: list[Row]) -> None:
        """One fault for each missing column, since the cure is the same for all its rows."""
        for name in required_columns(EvSession, self.needs_bus):
            lacking = [row for row in rows if name not in row.cells and name not in _OWN]
            if lacking:
                keys = "soc_arrival or sessions.soc_departure" if name in _SOC else name
                cause = (
                    f"{len(lacking):,} of {len(rows):,} sessions have no value; "
                    f"give it here, in the table of chargers, or as sessions.{keys}"
                )
                self.findings.faults.append(lacking[0].fault(name, cause))

    def _fix_misfits(self, path: Path, rows: list[Row], whole: list[Row]) -> None:
        """What contradicts an assumption offers no reserve, but still loads the network."""
        needed = {*_OWN, "charge_kw", "e_kwh", "soc_arrival"}
        pairs = [pair for pair in zip(rows, whole, strict=True) if needed <= pair[1].values.keys()]
        misfits: dict[str, list[str]] = defaultdict(list)
        busy_until: dict[str, datetime] = {}
        for own, row in sorted(pairs, key=lambda pair: pair[1].values["arrival"]):
            values, charger = row.values, row.values.get("charger")
            stay_h = hours_between(values["arrival"], values["departure"])
            if stay_h <= 0 or values["energy_kwh"] < 0:
                continue
            reason = _misfit(own.values, values, stay_h, busy_until.get(charger or ""))
            if charger:
                end = values["departure"]
                busy_until[charger] = max(end, busy_until.get(charger, end))
            if reason:
                misfits[reason].append(values["id"])
                _make_fixed_load(own.values, values, stay_h)
        for reason, ids in misfits.items():
            cause = (
                f"{len(ids):,} of {len(rows):,} sessions {reason}; each draws its energy evenly "
                f"as a fixed load and offers no reserve: {_some(ids)}"
            )
            self.findings.warnings.append(Fault(cause, str(path)))


def _completed(row: Row, charger: Row | None, defaults: Row) -> Row:
    """The session's own cells come first, then its charger's, then the defaults."""
    cells = {name: cell for name, cell in row.cells.items() if cell or name in _OWN}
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


def _misfit(
    own: dict[str, Any], values: dict[str, Any], stay_h: float, busy_until: datetime | None
) -> str | None:
    """A session that contradicts its own cells is no misfit, but a fault."""
    if "charge_kw" not in own and values["energy_kwh"] > values["charge_kw"] * stay_h * _ROUNDING:
        return "took more than the assumed charge_kw can deliver"
    room_kwh = values["e_kwh"] * (values.get("soc_departure", 1) - values["soc_arrival"])
    if not {"e_kwh", "soc_arrival"} <= own.keys() and _stored_kwh(values) > room_kwh * _ROUNDING:
        return "took more than the assumed battery has room for"
    if "charge_kw" not in own and busy_until and values["arrival"] < busy_until:
        return "began while their charger was in use"
    return None


def _make_fixed_load(own: dict[str, Any], values: dict[str, Any], stay_h: float) -> None:
    # At full power throughout, a car can neither charge faster nor catch up later.
    values["charge_kw"] = min(values["energy_kwh"] / stay_h, own.get("charge_kw", float("inf")))
    values["discharge_kw"] = 0
    if not {"e_kwh", "soc_arrival"} <= own.keys() and values["e_kwh"] > 0:
        values["e_kwh"] = max(values["e_kwh"], values["energy_kwh"])
        if 0 <= values["soc_arrival"] <= 1:  # or it stays, to be refused
            values["soc_arrival"] = 0


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
