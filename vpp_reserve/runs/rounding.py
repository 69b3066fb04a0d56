"""Rounding and formatting figures for people to read."""

import math
from datetime import datetime


def kw(value_kw: float, decimals: int | None = None, *, up: bool = False) -> str:
    """Format a power, rounded down so that a copied figure promises no more than was found."""
    if decimals is None:
        decimals = 2 if value_kw >= 10 or value_kw == 0 else 3
    scaled = round(value_kw * 10**decimals, 6)
    return f"{(math.ceil if up else math.floor)(scaled) / 10**decimals:.{decimals}f} kW"


def kw_interval(low_kw: float, high_kw: float) -> str:
    return f"{kw(low_kw)} to {kw(high_kw, up=True)}"


def percent_down(share: float) -> str:
    return f"{math.floor(round(1000 * share, 6)) / 10:.1f}%"


def gain(pooled_kw: float, separate_kw: float) -> str:
    difference = f"{pooled_kw - separate_kw:+.2f} kW"
    return f"{difference} ({pooled_kw / separate_kw - 1:+.1%})" if separate_kw else difference


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def period(start: datetime, end: datetime) -> str:
    until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M}"
    return f"{start:%Y-%m-%d %H:%M} to {until}"
