"""Figures as people read them."""

import math


def kw(value_kw: float, decimals: int | None = None, *, up: bool = False) -> str:
    """Rounded down, so that a figure copied from the screen promises no more than was found."""
    if decimals is None:
        decimals = 2 if value_kw >= 10 or value_kw == 0 else 3
    scaled = round(value_kw * 10**decimals, 6)
    return f"{(math.ceil if up else math.floor)(scaled) / 10**decimals:.{decimals}f} kW"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
