"""Rounding and formatting figures for people to read."""

import math
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal


def kw(value_kw: float, decimals: int | None = None, *, up: bool = False) -> str:
    """Format a power, rounded down so that a copied figure promises no more than was found."""
    if decimals is None:
        decimals = 2 if value_kw >= 10 or value_kw == 0 else 3
    scaled = round(value_kw * 10**decimals, 6)
    return f"{(math.ceil if up else math.floor)(scaled) / 10**decimals:.{decimals}f} kW"


def rough(value: float, digits: int = 3) -> str:
    """Format a number to a few significant digits, without an exponent or trailing zeros."""
    return f"{_significant(value, digits, ROUND_HALF_UP).normalize():,f}"


def rough_power(value_kw: float, *, up: bool = False) -> str:
    """Format a power to three digits, rounded down like `kw`, and in MW where it is that large."""
    rounded_kw = _significant(value_kw, 3, ROUND_CEILING if up else ROUND_FLOOR)
    value, unit = (rounded_kw / 1000, "MW") if rounded_kw >= 1000 else (rounded_kw, "kW")
    return f"{value.normalize():,f} {unit}"


def _significant(value: float, digits: int, rounding: str) -> Decimal:
    # Six decimals first, so that a solver's 999.9999999 kW is 1 MW.
    return Context(digits, rounding).create_decimal(f"{round(value, 6) + 0.0:.6f}")


def kw_interval(low_kw: float, high_kw: float) -> str:
    return f"{kw(low_kw)} to {kw(high_kw, up=True)}"


def from_to(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def percent_down(share: float) -> str:
    return f"{math.floor(round(1000 * share, 6)) / 10:.1f}%"


def gain(pooled_kw: float, separate_kw: float) -> str:
    difference = f"{pooled_kw - separate_kw:+.2f} kW"
    return f"{difference} ({pooled_kw / separate_kw - 1:+.1%})" if separate_kw else difference


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def rough_percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def period(start: datetime, end: datetime) -> str:
    until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M}"
    return f"{start:%Y-%m-%d %H:%M} to {until}"
