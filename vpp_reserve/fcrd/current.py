"""Makes past days a sample of the fleet as it is now, which may have lost or gained chargers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.fcrd.confidence import FEWEST_DAYS
from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import Hours, date_of, is_weekend
from vpp_reserve.fcrd.rules import DOWN, UP

_GONE_CHANCE = 1e-3  # a charger has left if its habits make its silence less likely than this
_LEAST_GONE_SHARE = 0.02  # of the energy; a smaller loss is within the days' own scatter
_LEAST_FALL = 0.07
_LARGE_CHANGE = 0.2  # as a share of the larger size
_STANDARD_ERRORS = 5  # high, as many days are tried, and neighbours are alike
_AMPLE_DAYS = 28
_MANY_DAYS = 200
_CUT_SIZE = 0.5  # as a multiple of the usual
_LAG_DAYS = 3  # days so far apart share no sessions, but still their season
_QUIET_SHARE = 0.3  # of a mean day; a weekday that usually has less tells little about the size
_MOST_CHANGES = 20


@dataclass(frozen=True, eq=False)
class Current:
    """The flexibility and the days that a bid rests on."""

    hours: Hours
    days: Ints
    notes: Mapping[str, str] = field(default_factory=dict)  # the last of each kind of change
    refusal: str | None = None  # why the days cannot tell what the fleet is now

    def noting(self, kind: str, reason: str) -> "Current":
        return replace(self, notes={**self.notes, kind: f"Earlier days are {kind}, as {reason}"})


class _Change(NamedTuple):
    day: int  # the first at the new size
    ratio: float  # of the new size to the old
    score: float


def as_it_is_now(history: PastFlexibility, days: Ints, *, only_if_much_smaller: bool) -> Current:
    """Leave out the chargers that have left, and then the days before the fleet's last change."""
    # An export's first and last days lack cars, as do any after its last plug-in.
    whole = days[1:-1] if history.fleet is None else days[days <= history.plug_in_day.max()][1:-1]
    plain, current = Current(history.hours, days), _followed(history, days, whole)
    current = replace(current, days=_without_cut_days(current, whole))
    is_much_smaller = _size_kw(current) < (1 - _LARGE_CHANGE) * _size_kw(plain)
    return current if is_much_smaller or current.refusal or not only_if_much_smaller else plain


def _followed(history: PastFlexibility, days: Ints, whole: Ints) -> Current:
    current, kept = Current(history.hours, days), history.chargers
    if kept is not None and len(whole) and len(gone := _gone(history, days)):
        kept = np.setdiff1d(_seen(history, days), gone)
        current = _of_chargers(history, days, kept)
    for _ in range(_MOST_CHANGES):
        if not (change := _last_change(current.hours, whole[whole >= current.days[0]])):
            break
        since, start = days[days >= change.day], date_of(change.day)
        moved = f"the fleet's power {'rose' if change.ratio > 1 else 'fell'} by "
        moved += f"{abs(change.ratio - 1):.0%} around {start}"
        is_recent_fall = change.ratio < 1 and len(since) < _AMPLE_DAYS
        seen = None if kept is None else np.intersect1d(kept, _seen(history, since))
        if is_recent_fall and kept is not None and seen is not None and 0 < len(seen) < len(kept):
            # It is too soon to tell who has left, so only those count that have come since.
            current = _of_chargers(history, days, kept := seen)
        elif is_recent_fall and change.ratio > 1 - _LARGE_CHANGE:
            factor = np.where(current.hours.day < change.day, change.ratio, 1)[:, None]
            scaled = replace(current.hours, flex_kw=factor * current.hours.flex_kw)
            current = replace(current, hours=scaled).noting("scaled", moved)
        elif len(since) < FEWEST_DAYS:
            refusal = (
                f"{moved}, and the {len(since)} days since are too few to bid from. Give the "
                "sessions of only the chargers that remain, or wait for "
                f"{FEWEST_DAYS} days. If those days are merely incomplete, leave them out with --to"
            )
            return replace(current, refusal=refusal)
        else:
            current = replace(current, days=since).noting("left out", moved)
    return current


def _without_cut_days(current: Current, whole: Ints) -> Ints:
    """Leave out an export's low first and last days, if the days are so few that they weigh."""
    days, lows = current.days, []
    for sized, sizes in _both_sizes(current.hours, days):
        lows += sized[sizes < _CUT_SIZE].tolist()
    cut = np.setdiff1d(lows, whole)
    weigh = len(days) < _MANY_DAYS and len(days) - len(cut) >= FEWEST_DAYS
    return np.setdiff1d(days, cut) if weigh else days


def _of_chargers(history: PastFlexibility, days: Ints, kept: Ints) -> Current:
    assert history.chargers is not None
    note = (
        f"Only the {len(kept):,} chargers that are still in use count, of {len(history.chargers):,}"
    )
    return Current(history.hours_of(kept), days, {"chargers": note})


def _seen(history: PastFlexibility, days: Ints) -> Ints:
    assert history.fleet is not None
    return np.unique(history.fleet.charger[np.isin(history.plug_in_day, days)])


def _gone(history: PastFlexibility, days: Ints) -> Ints:
    """Find the chargers that have been silent for far longer than they ever used to be."""
    fleet, is_known = history.fleet, history.plug_in_day <= days[-1]
    assert fleet is not None
    day = history.plug_in_day[is_known]
    chargers, own = np.unique(fleet.charger[is_known], return_inverse=True)
    first, last = np.full(len(chargers), day.max()), np.full(len(chargers), day.min())
    np.minimum.at(first, own, day)
    np.maximum.at(last, own, day)
    days_used = np.bincount(np.unique(np.stack([own, day]), axis=1)[0])
    # A weekend's idle days are added, so that daily use does not make any pause impossible.
    idle_chance = 1 - days_used / (last - first + 3)
    is_gone = idle_chance ** np.maximum(day.max() - last - 3, 0) < _GONE_CHANCE
    energy_kwh = np.bincount(own, fleet.energy_kwh[is_known])
    matters = energy_kwh[is_gone].sum() >= _LEAST_GONE_SHARE * energy_kwh.sum()
    return np.asarray(chargers[is_gone & matters])


def _last_change(hours: Hours, days: Ints) -> _Change | None:
    """Find the clearest change in the fleet's size."""
    if len(days) < FEWEST_DAYS // 2:
        return None
    changes = [_change_in(*series) for series in _both_sizes(hours, days)]
    return max(filter(None, changes), key=lambda change: change.score, default=None)


def _both_sizes(hours: Hours, days: Ints) -> list[tuple[Ints, Floats]]:
    """Size the days by the power that is plugged in, and by the power that is drawn."""
    used = hours.on(days)
    up_kw, down_kw = (hours.flex_kw[limit, used].mean(axis=1) for limit in (UP, DOWN))
    return [_sizes(hours.clock_h[used], power_kw) for power_kw in (up_kw + down_kw, up_kw)]


def _sizes(clock_h: Ints, power_kw: Floats) -> tuple[Ints, Floats]:
    """Return the days, and each one's power as a multiple of what is usual in its hours."""
    days, place = np.unique(clock_h // 24, return_inverse=True)
    day_type = clock_h // 24 % 7 if len(days) >= _AMPLE_DAYS else is_weekend(clock_h // 24)
    alike = 24 * day_type + clock_h % 24
    usual_kw = np.bincount(alike, power_kw)[alike] / np.bincount(alike)[alike]
    actual, usual = np.bincount(place, power_kw), np.bincount(place, usual_kw)
    tells = usual > _QUIET_SHARE * usual.mean()
    return days[tells], actual[tells] / usual[tells]


def _change_in(days: Ints, sizes: Floats) -> _Change | None:
    """Find the split of the days whose two means differ most surely, if they differ enough."""
    if len(days) <= _LAG_DAYS:
        return None
    scatter = max(0.01, float(np.sqrt(np.mean((sizes[_LAG_DAYS:] - sizes[:-_LAG_DAYS]) ** 2) / 2)))
    before = np.arange(1, len(days))
    after, total = before[::-1], np.cumsum(sizes)[:-1]
    old, new = np.maximum(total / before, 1e-3), (sizes.sum() - total) / after
    score = np.abs(new - old) / (scatter * np.sqrt(1 / before + 1 / after))
    # Days of a smaller fleet are a safe sample, so a rise has to be large and to have lasted.
    has_risen = (old < (1 - _LARGE_CHANGE) * new) & (after >= _AMPLE_DAYS)
    score *= has_risen | (new < (1 - _LEAST_FALL) * old)
    if score[best := np.argmax(score)] < _STANDARD_ERRORS:
        return None
    return _Change(int(days[best + 1]), float(new[best] / old[best]), float(score[best]))


def _size_kw(current: Current) -> float:
    flex_kw = current.hours.flex_kw[:, current.hours.on(current.days)]
    return float((flex_kw[UP] + flex_kw[DOWN]).mean())
