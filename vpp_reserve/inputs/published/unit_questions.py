"""Asks for a unit that no file states, where the values speak against the one that we assume."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.forecast import PRICE, TEMPERATURE
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.published.kinds import ACTUAL, CAPACITY, PROFILE, is_share, quantity
from vpp_reserve.inputs.published.options import OptionFault
from vpp_reserve.inputs.published.source import Source
from vpp_reserve.inputs.published.units import FROM_LAYOUT, currency_in
from vpp_reserve.inputs.tables.reader import column_key
from vpp_reserve.inputs.unit_checks import price_suspicion, temperature_suspicion

_LARGEST_SHARE = 1.2
_UNLIKE = 50  # units differ by a factor of 100 or 1,000, and a poor forecast by much less
_POWER_WORDS = "power|output|generation|production|energy|yield|estimate|leistung|erzeugung|ertrag"


def unit_questions(sources: Sequence[Source]) -> Iterator[Fault]:
    """Judge each file by itself, since files that are joined can be in different units."""
    last: dict[str, tuple[Source, Floats]] = {}
    for source in sources:
        for role in source.units:
            if role != CAPACITY and len(values := _values(source, role)):
                last[role] = source, values
                if cause := _doubt(source, role, values):
                    yield OptionFault(cause, str(source.table.path), column=source.titles[role])
    for role in (role for role in last if quantity(role) == PROFILE and role + ACTUAL in last):
        (first, expected), (second, came) = last[role], last[role + ACTUAL]
        is_open = not (first.units[role].is_stated and second.units[role + ACTUAL].is_stated)
        low, high = sorted((np.abs(expected).mean(), np.abs(came).mean()))
        if is_open and low and high > max(_UNLIKE * low, _LARGEST_SHARE):
            cause = (
                f"has a mean of {came.mean():.4g} and its forecast of {expected.mean():.4g}; are "
                f"both in one unit? Give --unit {role}=UNIT --unit {role}{ACTUAL}=UNIT, as W or kW"
            )
            yield OptionFault(cause, str(second.table.path), column=second.titles[role + ACTUAL])


def _values(source: Source, role: str) -> Floats:
    unit = source.units[role]
    with np.errstate(all="ignore"):
        values = source.written[role] * unit.factor + unit.offset
        if unit.by_capacity:
            values /= source.written[CAPACITY] * source.units[CAPACITY].factor
    return values[np.isfinite(values)]


def _doubt(source: Source, role: str, values: Floats) -> str | None:
    unit, name = source.units[role], quantity(role)

    def ask(doubt: str, *units: str) -> str:
        return f"{doubt} Give {' or '.join(f'--unit {role}={one}' for one in units)}"

    if unit.by_capacity:
        unsaid = [one for one in (role, CAPACITY) if source.units[one].is_assumed]
        # With one unit unsaid, both columns are taken to share the other's.
        if unsaid and (values.max() > _LARGEST_SHARE or _is_tiny(values)):
            doubt = f"reaches {values.max():.4g} times the capacity; are both in one unit?"
            return f"{doubt} Give --unit {role}=UNIT --unit {CAPACITY}=UNIT, as W, kW or MW"
        return None
    is_open = re.fullmatch(source.layout.open_units, column_key(source.titles[role]))
    if is_open and unit.origin == FROM_LAYOUT and _is_tiny(values):
        return ask(f"would reach only {values.max():.3g} of the peak power.", "MW", "kW")
    if not unit.is_assumed:
        return None
    if name == PRICE:
        money = currency_in(unit.name) or "EUR"
        if suspicion := price_suspicion(values, money):
            per_kwh = [f"{money}/kWh", "ct/kWh"][:: -1 if "cents" in suspicion else 1]
            likely = per_kwh if "per kWh" in suspicion else ["ct/MWh"]
            return ask(suspicion, *likely, f"{money}/MWh")
    elif name == TEMPERATURE:
        if suspicion := temperature_suspicion(values):
            return ask(suspicion, "K" if "kelvin" in suspicion else "F", "C")
    elif name == "energy_kwh":
        # A lorry's battery holds about 500 kWh, but few sessions fill one.
        if np.median(values) > 500 or 0 < values.max() < 0.15:
            other = "Wh" if values.max() > 1 else "MWh"
            return ask(f"has a median of {np.median(values):.6g}; is it in {other}?", other, "kWh")
    elif name == "duration_h":
        if np.median(values) > 24:
            return ask(
                f"has a median of {np.median(values):.6g}; is it in minutes?", "min", "s", "h"
            )
    elif is_share(role):
        powers = f", or the unit of a power with the plant's size, as --unit {role}=kW --peak-kw KW"
        if values.max() > _LARGEST_SHARE:
            return ask(f"reaches {values.max():.4g}, so is no share of peak power.", "%") + powers
        if re.search(_POWER_WORDS, source.titles[role], re.IGNORECASE):
            return ask("names no unit; is it a share of peak power?", "share") + powers
    return None


def _is_tiny(shares: Floats) -> bool:
    """Whether they would still be shares in a unit that is a thousand times as large."""
    return bool(0 < 1000 * shares.max() <= _LARGEST_SHARE)
