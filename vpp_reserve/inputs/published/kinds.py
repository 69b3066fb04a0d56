"""The kinds of table that `import` writes, and our names for their columns (their roles)."""

from typing import Literal

from vpp_reserve.case.forecast import ACTUAL as ACTUAL
from vpp_reserve.case.forecast import BAND as BAND
from vpp_reserve.inputs.shares import HZ

Kind = Literal["prices", "weather", "sessions", "activation", "capacity-prices", "history"]

CAPACITY = "capacity"  # a column with each row's peak power
CAPACITY_PRICE = "price_per_mw_h"
PRICES = ("price_per_mwh", CAPACITY_PRICE)
PROFILE = "profile"  # the quantity of a column that the user names freely

# The columns of numbers in each kind of table. Those of a history have the user's own names.
VALUES: dict[Kind, tuple[str, ...]] = {
    "prices": ("price_per_mwh",),
    "weather": ("temperature_c", "pv"),
    "activation": ("up_mw", "down_mw"),
    "sessions": ("energy_kwh", "duration_h"),
    "capacity-prices": (CAPACITY_PRICE,),
    "history": (),
}
_NO_NUMBERS = ("time", "end", "id", "charger", "arrival", "departure")


def roles(kind: Kind) -> tuple[str, ...]:
    """List our names for the columns of this kind of table, as in `--column OURS=THEIRS`."""
    if kind == "sessions":
        return ("id", "charger", "arrival", "departure", *VALUES[kind])
    beside = [name + end for end in (ACTUAL, *BAND) for name in VALUES[kind] if kind == "weather"]
    capacity = [CAPACITY] if kind in ("weather", "history") else []
    return ("time", "end", *VALUES[kind], *beside, *capacity)


def needed(kind: Kind) -> list[tuple[str, ...]]:
    """List the groups of roles of which a file must have at least one each."""
    if kind == "sessions":
        return [("arrival",), ("departure", "duration_h"), ("energy_kwh",)]
    values = tuple(filter(is_value, roles(kind)))
    return [("time", "end"), *([values] if kind == "weather" else [(one,) for one in values])]


def holds_numbers(role: str) -> bool:
    return role not in _NO_NUMBERS


def is_value(role: str) -> bool:
    """Whether its numbers are written out, as those of a capacity are not."""
    return holds_numbers(role) and role != CAPACITY


def is_band(role: str) -> bool:
    return role.endswith(BAND)


def forecast_of(role: str) -> str:
    """Return the forecast's role for that of its actual values, of its band, or of itself."""
    return role.rpartition("_")[0] if role.endswith((ACTUAL, *BAND)) else role


def quantity(role: str) -> str:
    """Name what a column of numbers measures, which decides the units that it can have."""
    name = forecast_of(role)
    return name if any(name in own for own in ((CAPACITY, HZ), *VALUES.values())) else PROFILE


def is_share(role: str) -> bool:
    """Whether it is a generator's profile, which a case takes as a share of peak power."""
    return forecast_of(role) in ("pv", "wind")


def partner(role: str) -> str:
    """Return the actual values' role for a forecast's, and the forecast's for any other."""
    return role + ACTUAL if forecast_of(role) == role else forecast_of(role)
