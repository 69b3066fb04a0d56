"""Chooses the days that a backtest fits on and tests on, and the portfolios that it tries."""

from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.errors import InputError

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


def usual_sizes(chargers: int) -> list[int]:
    """Return the portfolio sizes 20, 50, 100, 200 and so on, up to half of the fleet."""
    return [size for size in _SIZES if 2 * size <= chargers] or [chargers // 2] * (chargers > 1)


def portfolios_of(chargers: Ints, size: int, most: int, seed: int) -> list[Ints]:
    """Draw up to `most` portfolios of `size` chargers at random, with no charger in two."""
    shuffled = np.random.default_rng([seed, size]).permutation(chargers)
    return [shuffled[i * size : (i + 1) * size] for i in range(min(most, len(chargers) // size))]
