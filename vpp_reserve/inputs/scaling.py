"""A fleet of another size, made from the one in the tables."""

from collections.abc import Sequence
from itertools import count
from typing import TypeVar

from pydantic import ValidationError

from vpp_reserve.case.devices import MAX_DEVICES, TABLES, Device, EvSession, Fleet
from vpp_reserve.case.settings import FleetSettings
from vpp_reserve.errors import InputError
from vpp_reserve.findings import cause_of
from vpp_reserve.inputs.settings import SettingsFile

D = TypeVar("D", bound=Device)

# The power of the factor that each column grows by, as for equal devices side by side.
_GROWTH = {
    **dict.fromkeys(("p_kw", "q_kvar", "s_kva", "e_kwh", "c_kwh_per_k", "ramp_kw_per_min"), 1),
    "r_k_per_kw": -1,
}
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over 0 to 1, however many are taken


def scaled(fleet: Fleet, settings: FleetSettings, file: SettingsFile) -> Fleet:
    tables: dict[str, Sequence[Device]] = {}
    for name in TABLES:
        own = getattr(settings, f"{name}_scale")
        key, factor = f"fleet.{name}_scale", own * (1 if name == "loads" else settings.scale)
        key, given = (key, own) if own != 1 else ("fleet.scale", settings.scale)
        devices = getattr(fleet, name)
        if factor == 1:
            tables[name] = devices
        elif name != "ev_sessions":
            try:
                tables[name] = [_resized(device, factor) for device in devices if factor]
            except ValidationError as failure:
                error = failure.errors()[0]
                cause = f"in the table {name}, {error['loc'][0]} then {cause_of(error)}"
                raise InputError(file.fault(key, given, cause)) from None
        elif factor * len(devices) <= MAX_DEVICES[name]:
            tables[name] = _repeated(devices, factor)
        else:
            raise InputError(file.fault(key, given, f"makes over {MAX_DEVICES[name]:,} sessions"))
    return Fleet.model_validate(tables)


def _resized(device: D, factor: float) -> D:
    cells = device.model_dump()
    grown = {name: cells[name] * factor**n for name, n in _GROWTH.items() if cells.get(name)}
    return type(device).model_validate(cells | grown)


def _repeated(sessions: Sequence[EvSession], factor: float) -> list[EvSession]:
    """Cars are absent one by one, so they grow in number. A larger fleet contains a smaller one."""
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
