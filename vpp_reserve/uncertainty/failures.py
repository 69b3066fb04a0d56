"""Units that fail: how many of a row's equal units work, from one standard normal."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case

ALL_WORKING = 9.0  # a z whose Φ(z) rounds to 1
_LEVELS = 512  # to which the disruption of many equal cars is rounded up


class Units(NamedTuple):
    """A row of a table, whose units each work with the chance `availability`."""

    table: str
    id: str
    number: int
    availability: float


def units_that_can_fail(case: Case) -> list[Units]:
    return [
        Units(table, device.id, device.units, device.working_chance)
        for table, devices in case.devices.items()
        for device in devices
        if device.working_chance < 1
    ]


def working_shares(rows: Sequence[Units], uniform: Floats) -> Floats:
    """The share of each row that works: the binomial quantile of Φ(z), along the last axis."""
    if all(row.number == 1 for row in rows):  # as most are, and this is far quicker
        return (uniform >= [_at_most(1, row.availability)[0] for row in rows]).astype(float)
    alike = defaultdict(list)
    for place, row in enumerate(rows):
        alike[row.number, row.availability].append(place)
    shares = np.empty(uniform.shape)
    for (number, availability), places in alike.items():
        working = np.searchsorted(_at_most(number, availability), uniform[..., places], "right")
        shares[..., places] = working / number
    return shares


def absent_shares(
    counts: Sequence[int], most: float, disruption: Floats, uniform: Floats
) -> Floats:
    """The share of each row of equal cars that stays away, if each does with most × disruption."""
    shares, numbers = (
        np.array(uniform < most * disruption[..., None], dtype=float),
        np.array(counts),
    )
    level = np.ceil(_LEVELS * disruption).astype(np.int64)[..., None]
    for count in np.unique(numbers[numbers > 1]).tolist():
        places = np.flatnonzero(numbers == count)
        found = np.searchsorted(
            _come_at_most(count, most), 2 * level + uniform[..., places], "right"
        )
        shares[..., places] = 1 - (found - level * count) / count
    return shares


@cache
def _come_at_most(count: int, most: float) -> Floats:
    """Tabulate `_at_most` for each level of disruption, each raised above the one before."""
    levels = np.arange(_LEVELS + 1)[:, None]
    return np.ravel(2 * levels + bdtr(np.arange(count), count, 1 - most * levels / _LEVELS))


@cache
def _at_most(number: int, availability: float) -> Floats:
    """The chance that at most 0, 1, ... `number` − 1 units work."""
    return np.asarray(bdtr(np.arange(number), number, availability))
