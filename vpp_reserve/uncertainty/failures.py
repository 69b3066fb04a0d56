"""Units that fail: how many of a row's equal units work, from one standard normal."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case

ALL_WORKING = 9.0  # a z whose Φ(z) rounds to 1
_SHORT_ROW = 24  # of equal cars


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


def absent_shares(counts: Sequence[int], chance: Floats, uniform: Floats) -> Floats:
    """The share of each row of equal cars that stays away, given Φ(z) along the last axis.

    It is a binomial quantile, whose `chance` differs from draw to draw. Tables would be too slow
    for the draws that are ranked, so a long row takes the expansion of Cornish and Fisher.
    """
    numbers, absent = np.array(counts), np.zeros(uniform.shape)
    chance = chance.clip(max=1 - 1e-12)
    for count in np.unique(numbers[numbers <= _SHORT_ROW]).tolist():
        own, found = uniform[..., numbers == count], 0
        exactly, more = (1 - chance) ** count, np.ones_like(chance)
        for k in range(count):
            more = more - exactly  # the chance that more than k are absent
            exactly = exactly * chance / (1 - chance) * (count - k) / (k + 1)
            found = found + (own < more)
        absent[..., numbers == count] = found
    many, z = (
        numbers[numbers > _SHORT_ROW],
        -ndtri(uniform[..., numbers > _SHORT_ROW]).clip(-ALL_WORKING, ALL_WORKING),
    )
    spread = np.sqrt(many * chance * (1 - chance))
    # Further out, the expansion would turn back.
    turned = np.where(chance < 0.5, np.maximum(z, -3 * spread), np.minimum(z, 3 * spread))
    found = np.rint(many * chance + spread * z + (1 - 2 * chance) * (turned**2 - 1) / 6)
    absent[..., numbers > _SHORT_ROW] = np.where(z > -ALL_WORKING, found.clip(0, many), 0)
    return np.asarray(absent / numbers)


@cache
def _at_most(number: int, availability: float) -> Floats:
    """The chance that at most 0, 1, ... `number` − 1 units work."""
    return np.asarray(bdtr(np.arange(number), number, availability))
