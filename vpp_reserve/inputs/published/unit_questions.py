"""Doubts a unit that the values speak against: a question if we assumed it, else a warning."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.forecast import PRICE, TEMPERATURE
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import (
    ACTUAL,
    CAPACITY,
    CAPACITY_PRICE,
    PROFILE,
    forecast_of,
    is_band,
    is_share,
    quantity,
)
from vpp_reserve.inputs.published.known_lengths import STEADY_ROWS
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.source import Source
from vpp_reserve.inputs.published.units import FROM_LAYOUT, FROM_OPTION, Unit
from vpp_reserve.inputs.unit_checks import price_suspicion, temperature_suspicion
from vpp_reserve.warning_codes import Code

_LARGEST_SHARE = 1.2
_UNLIKE = 50  # units differ by a factor of 100 or 1,000, and a poor forecast by much less
_POWER_WORDS = "power|output|generation|production|energy|yield|estimate|leistung|erzeugung|ertrag"


def doubt_units(sources: Sequence[Source], options: ImportOptions, findings: Findings) -> None:
    """Judge each file by itself, since files that are joined can be in different units."""
    last: dict[str, tuple[Source, Floats]] = {}
    for source in sources:
        for role, unit in source.units.items():
            if is_band(role) and forecast_of(role) in source.units:
                continue  # the forecast tells the unit better than its extremes do
            if role == CAPACITY or not len(values := _values(source, role)):
                continue
            last[role], path = (source, values), str(source.table.path)
            if role == PRICE and _are_cheap_hours(values, unit, options):
                continue
            doubt, units = _suspicion(role, unit, values)
            if doubt and not unit.is_assumed:
                findings.warn(
                    Code.DOUBTFUL_VALUE, Fault(f"{doubt} --unit says so", path, column=role)
                )
            elif cause := _ask(role, doubt, *units) if doubt else _question(source, role, values):
                findings.faults.append(OptionFault(cause, path, column=source.titles[role]))
    for role in (role for role in last if quantity(role) == PROFILE and role + ACTUAL in last):
        if CAPACITY_PRICE in last[role][0].layout.columns:
            continue  # a product's price can spike far beyond its forecast
        (first, expected), (second, came) = last[role], last[role + ACTUAL]
        is_open = not (first.units[role].is_stated and second.units[role + ACTUAL].is_stated)
        low, high = sorted((np.abs(expected).mean(), np.abs(came).mean()))
        if is_open and low and high > max(_UNLIKE * low, _LARGEST_SHARE):
            cause = (
                f"has a mean of {came.mean():.4g} and its forecast of {expected.mean():.4g}; are "
                f"both in one unit? Give --unit {role}=UNIT --unit {role}{ACTUAL}=UNIT, as W or kW"
            )
            title = second.titles[role + ACTUAL]
            findings.faults.append(OptionFault(cause, str(second.table.path), column=title))


def _values(source: Source, role: str) -> Floats:
    unit = source.units[role]
    with np.errstate(all="ignore"):
        values = source.written[role] * unit.factor + unit.offset
        if unit.by_capacity:
            values /= source.written[CAPACITY] * source.units[CAPACITY].factor
    return values[np.isfinite(values)]


def _are_cheap_hours(prices: Floats, unit: Unit, options: ImportOptions) -> bool:
    """Tell low prices that join a table from prices per kWh. Any one sign alone can mislead."""
    usual, median = options.table_price, np.median(prices)
    if usual is None or median > usual or unit.factor != 1:
        return False
    is_like_cents = usual / 2 <= 10 * median <= 2 * usual and np.quantile(prices, 0.9) < usual / 2
    is_unlike = not is_like_cents and not 0 < 100 * np.quantile(prices, 0.9) < usual
    signs = [is_unlike, unit.title in options.table_titles, len(prices) <= STEADY_ROWS]
    return signs.count(True) >= 2


def _ask(role: str, doubt: str, *units: str) -> str:
    return f"{doubt} Give {' or '.join(f'--unit {role}={one}' for one in units)}"


def _suspicion(role: str, unit: Unit, values: Floats) -> tuple[str, list[str]]:
    """Say why the values are unlikely in this unit, and list their possible units, best first."""
    name, median = quantity(role), np.median(values)
    if name == PRICE:
        is_stated = unit.origin == FROM_OPTION or (bool(unit.currency) and not unit.is_assumed)
        if doubt := price_suspicion(values, unit.currency[:3] or "EUR", is_stated=is_stated):
            per_kwh = [f"{unit.money}/kWh", "ct/kWh"][:: -1 if "cents" in doubt else 1]
            return doubt, [*(per_kwh if "per kWh" in doubt else ["ct/MWh"]), f"{unit.money}/MWh"]
    if name == TEMPERATURE and (doubt := temperature_suspicion(values)):
        return doubt, ["K" if "kelvin" in doubt else "F", "C"]
    # A lorry's battery holds about 500 kWh, but few sessions fill one.
    if name == "energy_kwh" and (median > 500 or 0 < values.max() < 0.15):
        other = "Wh" if values.max() > 1 else "MWh"
        return f"has a median of {median:.6g}; is it in {other}?", [other, "kWh"]
    if name == "duration_h" and median > 24 and unit.is_assumed:
        return f"has a median of {median:.6g}; is it in minutes?", ["min", "s", "h"]
    return "", []


def _question(source: Source, role: str, values: Floats) -> str | None:
    """Ask about a share of peak power whose unit the file leaves open."""
    unit, ask = source.units[role], partial(_ask, role)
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
    if unit.is_assumed and is_share(role):
        powers = f", or the unit of a power with the plant's size, as --unit {role}=kW --peak-kw KW"
        if values.max() > _LARGEST_SHARE:
            return ask(f"reaches {values.max():.4g}, so is no share of peak power.", "%") + powers
        if re.search(_POWER_WORDS, source.titles[role], re.IGNORECASE):
            return ask("names no unit; is it a share of peak power?", "share") + powers
    return None


def _is_tiny(shares: Floats) -> bool:
    """Whether they would still be shares in a unit that is a thousand times as large."""
    return bool(0 < 1000 * shares.max() <= _LARGEST_SHARE)
