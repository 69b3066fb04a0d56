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


@cache
def _at_most(number: int, availability: float) -> Floats:
    """The chance that at most 0, 1, ... `number` − 1 units work."""
    return np.asarray(bdtr(np.arange(number), number, availability))
