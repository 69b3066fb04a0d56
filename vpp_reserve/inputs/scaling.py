"""Scales the fleet in the case's tables to another size."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from pydantic import ValidationError

from vpp_reserve.case.devices import KINDS, Device, DeviceKind, EvSession
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.settings import FleetSettings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import cause_of
from vpp_reserve.inputs.settings import SettingsFile

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over 0 to 1, however many are taken


def scaled(fleet: Fleet, settings: FleetSettings, file: SettingsFile) -> Fleet:
    """Apply the scales of [fleet]: devices grow in size, and EV sessions in number."""
    tables: dict[str, Sequence[Device]] = {}
    for name, kind in KINDS.items():
        own = getattr(settings, f"{name}_scale")
        key, factor = f"fleet.{name}_scale", own * (settings.scale if kind.is_controllable else 1)
        key, given = (key, own) if own != 1 else ("fleet.scale", settings.scale)
        devices = getattr(fleet, name)
        if kind.can_grow:
            tables[name] = [
                _resized(kind, device, factor, file.fault(key, given, ""))
                for device in devices
                if factor
            ]
        elif factor == 1:
            tables[name] = devices
        elif factor * len(devices) <= kind.max_rows:
            tables[name] = _repeated(devices, factor)
        else:
            raise InputError(file.fault(key, given, f"makes over {kind.max_rows:,} sessions"))
    return Fleet.model_validate(tables)


def _resized(kind: DeviceKind, device: Device, factor: float, scale: Fault) -> Device:
    """Scale a device, and refuse it if it, or all its row's units together, grow out of range."""
    try:
        kind.resized(found := kind.resized(device, factor), device.units)
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = f"in the table {kind.table}, {error['loc'][0]} then {cause_of(error)}"
        if factor == 1:
            scale = Fault(cause, scale.file, row=device.id, column="count", value=str(device.units))
        raise InputError(replace(scale, cause=cause)) from None
    return found


def _repeated(sessions: Sequence[EvSession], factor: float) -> list[EvSession]:
    """Copy or drop sessions, evenly over the day, so that a larger fleet contains a smaller one."""
    in_time = sorted(sessions, key=lambda session: (session.arrival, session.id))
    by_turn = sorted(range(len(in_time)), key=lambda place: place * _GOLDEN % 1)
    turns = {in_time[place].id: turn for turn, place in enumerate(by_turn)}
    total, found = round(factor * len(sessions)), []
    for session in sessions:
        copies = (f"{session.id} (copy {number})" for number in count(2))
        names = (name for name in copies if name not in turns)
        for turn in range(turns[session.id], total, len(sessions)):
            is_copy = turn >= len(sessions)
            found.append(session.model_copy(update={"id": next(names)}) if is_copy else session)
    return found
