"""Activation as shares of a bid: their columns, and how they follow from the grid's frequency."""

from collections.abc import Iterable, Iterator

import numpy as np

from vpp_reserve.arrays import Bools, Floats

HZ = "hz"
NOMINAL_HZ = 50
SHARES = tuple(f"{x}_{way}" for x in ("fcr", "afrr", "fcr_n", "fcr_d") for way in ("up", "down"))

# The deviations at which a reserve begins, and at which it is full.
_DROOP_HZ = {"fcr": (0, 0.2), "fcr_n": (0, 0.1), "fcr_d": (0.1, 0.5)}
FROM_HZ = tuple(name for name in SHARES if name.rpartition("_")[0] in _DROOP_HZ)
_FURTHEST_HZ = 5  # a grid has collapsed long before


def shares_of(products: Iterable[str]) -> list[str]:
    """Name the products' columns. One that is symmetric has two."""
    names = ([one] if one in SHARES else [f"{one}_up", f"{one}_down"] for one in products)
    return list(dict.fromkeys(name for own in names for name in own))


def share_at(name: str, hz: Floats) -> Floats:
    """Return the share that a frequency calls. Up answers a frequency that is too low."""
    reserve, _, way = name.rpartition("_")
    begins_hz, full_hz = _DROOP_HZ[reserve]
    deviation_hz = NOMINAL_HZ - hz if way == "up" else hz - NOMINAL_HZ
    # Rounded, so that 49.9 Hz calls no FCR-D at all.
    return np.asarray(((deviation_hz - begins_hz) / (full_hz - begins_hz)).round(9).clip(0, 1) + 0)


def impossible(name: str, values: Floats) -> Iterator[tuple[Bools, str]]:
    """Mark the values that a share or `hz` cannot have, for each cause."""
    if name != HZ:
        cause = "is a share of the bid, from 0 to 1; is it in per cent or MW, or of the wrong sign?"
        yield (values < 0) | (values > 1), cause
        return
    yield values == 0, "0 Hz is no frequency; leave the cell empty where nothing was measured"
    cause = (
        f"is not a frequency near {NOMINAL_HZ} Hz; is it in mHz? "
        "`import activation --unit hz=mHz` converts those, or their deviation"
    )
    yield (values != 0) & (np.abs(values - NOMINAL_HZ) > _FURTHEST_HZ), cause
