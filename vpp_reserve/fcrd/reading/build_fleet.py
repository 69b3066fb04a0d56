"""Joining sessions, ratings and metered power into a fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.fleet import SPARE_SHARE, ChargingSessions
from vpp_reserve.fcrd.reading.meters import Meter
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.sessions import Session, overlapping
from vpp_reserve.warning_codes import Code

_FASTEST_AC_KW = 43
_GUESSED_KW = 3.6  # for a session without a rating, where the user has given none either
_HARMLESS_SHARE = 0.01  # of the sessions; so few hardly move a bid


def build_fleet(
    sessions: Sequence[Session], stated_kw: Floats, charge_kw: float | None, findings: Findings
) -> tuple[ChargingSessions, dict[str, int]]:
    """Build the fleet, and count how often each rule for imperfect sessions was used.

    `stated_kw` is NaN for a session without a rating. One that names no charger gets its own.
    """
    names = [session.charger or f"\0{session.id}" for session in sessions]
    numbers = {name: number for number, name in enumerate(sorted(set(names)))}
    charger = np.array([numbers[name] for name in names])
    arrival_min = _nearest_min([session.arrival.timestamp() for session in sessions])
    departure_min = _nearest_min([session.departure.timestamp() for session in sessions])
    energy_kwh = np.array([session.energy_kwh for session in sessions])
    if (median_kwh := np.median(energy_kwh)) > 1000:
        cause = f"the median is {median_kwh:.6g}; if that is Wh, name the column energy_wh"
        raise InputError(Fault(cause, column="energy_kwh"))
    largest_kwh = np.zeros(len(numbers))
    np.maximum.at(largest_kwh, charger, energy_kwh)

    lasts = departure_min > arrival_min
    if not lasts.any():
        raise InputError("no session lasts a minute")
    given_kw = np.where(np.isnan(stated_kw), charge_kw or _GUESSED_KW, stated_kw)
    mean_kw = 60 * energy_kwh / np.maximum(departure_min - arrival_min, 1) * lasts
    if len(odd := np.flatnonzero(mean_kw > np.maximum(2 * given_kw, _FASTEST_AC_KW))):
        worst = odd[np.argmax(mean_kw[odd])]
        cause = (
            f"{len(odd):,} sessions imply a power far above their rating, up to "
            f"{mean_kw[worst]:,.0f} kW in {sessions[worst].id}; correct their energy or rating"
        )
        _doubt(Fault(cause), len(odd) / len(sessions), findings)
    rating_kw, spare_kwh = np.maximum(given_kw, mean_kw), SPARE_SHARE * largest_kwh[charger]
    counts = {
        "under_a_minute": int(np.sum(~lasts)),
        "overlapping": len(overlapping(sessions)),
        "without_charger": sum(not session.charger for session in sessions),
        "without_rating": int(np.isnan(stated_kw).sum()),
        "rating_raised": int(np.sum(mean_kw > given_kw + 1e-9)),
    }
    if counts["without_rating"] and charge_kw is None:
        cause = (
            f"{counts['without_rating']:,} sessions have no rating, which decides when they "
            "charge. Give a column charge_kw, --ratings FILE, or --charge-kw KW for them all; "
            f"{_GUESSED_KW:g} kW is only a guess"
        )
        findings.warn(Code.FAULTY_SESSIONS, Fault(cause))
    if counts["overlapping"] > _HARMLESS_SHARE * len(sessions):
        cause = (
            f"{counts['overlapping']:,} sessions begin while their charger is in use, which would "
            "count its power twice. Remove repeated rows, or give each outlet a name of its own"
        )
        findings.warn(Code.FAULTY_SESSIONS, Fault(cause))
    return ChargingSessions(
        charger, arrival_min, departure_min, energy_kwh, rating_kw, spare_kwh
    ), counts


def _doubt(fault: Fault, share: float, findings: Findings) -> None:
    if share > _HARMLESS_SHARE:
        findings.warn(Code.FAULTY_SESSIONS, fault)
    else:
        findings.warn(Code.SESSIONS, fault)


def with_meters(
    fleet: ChargingSessions,
    sessions: Sequence[Session],
    meters: Mapping[str, Meter],
    findings: Findings,
) -> tuple[ChargingSessions, dict[str, int]]:
    """Give the sessions their metered power. Where they overlap, a minute counts only once."""
    metered_kw, taken_until = {}, dict[str, int]()
    for place in np.argsort(fleet.arrival_min, kind="stable").tolist():
        charger = sessions[place].charger
        arrival_min, departure_min = int(fleet.arrival_min[place]), int(fleet.departure_min[place])
        if charger in meters and departure_min > arrival_min:
            power_kw = meters[charger].mean_kw(arrival_min, departure_min)
            if not np.isnan(power_kw).all():
                until_min = taken_until.get(charger, arrival_min)
                power_kw[: max(until_min - arrival_min, 0)] = np.nan
                metered_kw[place], taken_until[charger] = power_kw, max(until_min, departure_min)
    if not metered_kw:
        raise InputError("no metered reading falls in a session; do the chargers' names agree?")
    counts = {
        "metered": len(metered_kw),
        "not_metered": len(sessions) - len(metered_kw),
        "minutes_not_metered": sum(int(np.isnan(kw).sum()) for kw in metered_kw.values()),
    }
    if counts["not_metered"]:
        cause = "sessions have no metered reading, and are taken to charge at once at their rating"
        findings.warn(Code.SESSIONS, Fault(f"{counts['not_metered']:,} {cause}"))
    return replace(fleet, metered_kw=metered_kw), counts


def _nearest_min(times_s: list[float]) -> Ints:
    """Round to minutes. A half goes to the even minute, so that stays are not biased."""
    return np.asarray(np.rint(np.array(times_s) / 60), dtype=np.int64)
