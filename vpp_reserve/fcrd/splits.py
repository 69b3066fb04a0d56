"""Chooses the days that a backtest fits on and tests on, and the portfolios that it tries."""

from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.errors import Fault, InputError

# The early auction closes half an hour into the day before delivery, so that day is not yet known.
LEAD_DAYS = 2

_SIZES = [step * 10**power for power in range(1, 7) for step in (1, 2, 5)][1:]


@dataclass(frozen=True, eq=False)
class Split:
    known: Ints
    tested: Ints


def folds_of(days: Ints, folds: int, seed: int) -> list[Split]:
    if len(days) < folds:
        raise InputError(f"{folds} folds need at least as many days, and there are {len(days)}")
    parts = np.array_split(np.random.default_rng(seed).permutation(days), folds)
    return [Split(np.setdiff1d(days, part), np.sort(part)) for part in parts]


def rolling_splits(days: Ints, warm_up_days: int) -> list[Split]:
    """Test each day on the days known at its auction, once there are `warm_up_days` of them."""
    splits = [Split(days[days <= day - LEAD_DAYS], np.array([day])) for day in days]
    if not (splits := [split for split in splits if len(split.known) >= warm_up_days]):
        raise InputError(
            f"a rolling backtest with --warm-up-days {warm_up_days} needs at least "
            f"{warm_up_days + LEAD_DAYS} days, and there are {len(days)}"
        )
    return splits


def portfolios_of(chargers: Ints, sizes: list[int], most: int, seed: int) -> list[tuple[int, Ints]]:
    """Draw up to `most` portfolios of each size, with no charger in two, and number them from 1.

    The default sizes are 20, 50, 100, 200 and so on, up to half of the fleet.
    """
    count, found = len(chargers), []
    if too_large := [size for size in sizes if size > count]:
        cause = f"is more than the fleet's {count:,} chargers"
        raise InputError(Fault(cause, column="size", value=str(size)) for size in too_large)
    sizes = sizes or [size for size in _SIZES if 2 * size <= count] or [count // 2]
    for size in sorted(set(sizes) - {0, count}):
        shuffled = np.random.default_rng([seed, size]).permutation(chargers)
        for place in range(min(most, count // size)):
            found.append((place + 1, shuffled[place * size : (place + 1) * size]))
    return found
