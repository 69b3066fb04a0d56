"""Units that fail: how many of a row's equal units work, from one standard normal."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case

ALL_WORKING = 9.0  # a z whose Φ(z) rounds to 1
_CAUTION = 1.2  # on the scatter of the lost units' sizes, whose sum is only nearly normal
_EXTRA_CARS = 0.06  # more than the expansion falls short by in the tail
_SHORT_ROW = 24  # of equal cars


class Units(NamedTuple):
    """A row of a table, whose units each work with the chance `availability`."""

    table: str
    id: str
    number: int
    availability: float
    spread: float = 0  # of their sizes, if a prototype stands for them


def units_that_can_fail(case: Case) -> list[Units]:
    return [
        Units(table, x.id, x.units, x.working_chance, case.size_spreads.get((table, x.id), 0))
        for table, devices in case.devices.items()
        for x in devices
        if x.working_chance < 1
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
        at_most, own = _at_most(number, availability), uniform[..., places]
        working = np.searchsorted(at_most, own, "right")
        shares[..., places] = working / number
        if (spreads := np.array([rows[place].spread for place in places])).any():
            edges = np.concatenate([[0], at_most, [1]])
            within = _place_between(own, edges[working], edges[working + 1])
            shares[..., places] = 1 - _missing_share(number - working, number, spreads, within)
    return shares


def absent_shares(cars: Sequence[Units], chance: Floats, uniform: Floats) -> Floats:
    """The share of each row of cars that stays away, given Φ(z) along the last axis.

    It is a binomial quantile, whose `chance` differs from draw to draw. Tables would be too slow
    for the draws that are ranked, so a long row takes the expansion of Cornish and Fisher.
    """
    numbers, spreads = np.array([x.number for x in cars]), np.array([x.spread for x in cars])
    absent, within = np.zeros(uniform.shape), np.zeros(uniform.shape)
    chance = chance.clip(max=1 - 1e-12)
    for count in np.unique(numbers[numbers <= _SHORT_ROW]).tolist():
        own, exactly, at_least = uniform[..., numbers == count], (1 - chance) ** count, [chance**0]
        for k in range(count):
            at_least.append(at_least[-1] - exactly)
            exactly = exactly * chance / (1 - chance) * (count - k) / (k + 1)
        found = sum((own < edge for edge in at_least[1:]), np.zeros(own.shape, dtype=np.int64))
        edges = np.concatenate([*at_least, 0 * chance], axis=-1)
        low, high = (np.take_along_axis(edges, found + n, axis=-1) for n in (1, 0))
        absent[..., numbers == count] = found
        within[..., numbers == count] = _place_between(own, low, high)
    is_long = numbers > _SHORT_ROW
    many, z = numbers[is_long], -ndtri(uniform[..., is_long]).clip(-ALL_WORKING, ALL_WORKING)
    deviation = np.sqrt(many * chance * (1 - chance))
    # Further out, the expansion would turn back.
    turned = np.where(chance < 0.5, np.maximum(z, -3 * deviation), np.minimum(z, 3 * deviation))
    smooth = many * chance + deviation * z + (1 - 2 * chance) * (turned**2 - 1) / 6
    smooth += _EXTRA_CARS
    absent[..., is_long] = np.where(z > -ALL_WORKING, np.rint(smooth).clip(0, many), 0)
    within[..., is_long] = 0.5 + np.rint(smooth) - smooth
    return _missing_share(absent, numbers, spreads, within)


def _place_between(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray((value - low) / np.maximum(high - low, 1e-300))


def _missing_share(
    count: Floats | Ints, number: Ints | int, spread: Floats, within: Floats
) -> Floats:
    """The share of a row that is lost with `count` of its units, whose sizes scatter.

    Where a draw lies `within` those with that count is uniform, and so decides how large they are.
    """
    deviation = _CAUTION * spread * np.sqrt(count * (number - count) / np.maximum(number - 1, 1))
    return np.asarray((count - deviation * ndtri(within.clip(1e-4, 1 - 1e-4))) / number).clip(0, 1)


@cache
def _at_most(number: int, availability: float) -> Floats:
    """The chance that at most 0, 1, ... `number` − 1 units work."""
    return np.asarray(bdtr(np.arange(number), number, availability))
