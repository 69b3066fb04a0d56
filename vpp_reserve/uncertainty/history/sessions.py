"""Learns tomorrow's sessions from those of past days.

Each charger repeats one of its last like days. An attendance, common to all, makes each more or
less likely to be used. It is learnt from how far the past's days fell from what was expected.
"""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.learnt import LearntSessions
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.quantiles import (
    by_age,
    chances_of,
    down_to_zero,
    quantiles,
    rounded,
)
from vpp_reserve.uncertainty.history.session_log import SessionLog

_LIKE_DAYS = 10
_TRIAL_DAYS = 5  # a charger that is newer than this many like days counts as unused on the rest
_STILL_PLUGGED_IN = 0.02  # the share of a day's cars that may be missing from it at the cut-off
_LONGEST_WAIT_DAYS = 14
_SILENT_DAYS, _SILENT_GAPS = 7, 4  # a charger is gone after this long, and this many usual gaps


class SessionModel:
    """The fleet's habits as they were known at the cut-off, for windows that start on `day`.

    `log` has the sessions that had ended by then.
    """

    def __init__(self, log: SessionLog, day: date, cut_off_s: float, zone: ZoneInfo) -> None:
        self._log, self._zone = log, zone
        # The first day lacks the cars that came before the table begins.
        first_s = log.departure_s.min(initial=cut_off_s)
        first = datetime.fromtimestamp(first_s, zone).date() + timedelta(1)
        self._dates = [first + timedelta(n) for n in range((day - first).days + 1)]
        noons_s = np.array([self._at(date, 12) for date in self._dates])
        self._back_s = noons_s[-1] - noons_s
        ahead_days = (day - datetime.fromtimestamp(cut_off_s, zone).date()).days
        self._lag_days = 1 + ahead_days + _days_to_wait(log.departure_s - log.arrival_s)
        self.days = max(0, len(self._dates) - self._lag_days)
        self._midnight_s = self._at(day, 0)

    def learnt(self, start_s: float, end_s: float) -> tuple[LearntSessions, list[EvSession]]:
        """Learn a window's sessions. Also return those of the typical day, moved to its day."""
        last_day = datetime.fromtimestamp(end_s - 1e-3, self._zone).date()
        span_s = self._midnight_s, self._at(last_day + timedelta(1), 0)
        lag = self._lag_days + (last_day - self._dates[-1]).days
        weekdays = np.array([date.weekday() for date in self._dates])
        sorts = weekdays if end_s - start_s > DAY_S + 3600 else weekdays >= 5
        alike = np.flatnonzero(sorts == sorts[-1])
        by_day, in_window = self._plugged_kwh(*span_s), self._plugged_kwh(start_s, end_s)
        habits = _Habits(by_day > 0, alike, lag)

        like, weights = habits.for_day(len(self._dates) - 1)
        totals_kwh = by_day[like] @ (weights > 0)
        typical = like[np.argsort(totals_kwh, kind="stable")[(len(like) - 1) // 2 :][:1]]
        used = (in_window[like] > 0) & (weights > 0)
        drawn = np.flatnonzero(used.any(axis=0))
        rows, places = np.nonzero(used[:, drawn])
        order = np.lexsort((rows, in_window[like[rows], drawn[places]].round(6), places))
        visits = list(zip(like[rows[order]].tolist(), drawn[places[order]].tolist(), strict=True))
        moved = {day: self._moved(day, start_s, end_s) for day in like.tolist()}
        own = [moved[day].get(charger, []) for day, charger in visits]
        learnt = LearntSessions(
            days=self.days,
            like_days=tuple(self._dates[day].isoformat() for day in like),
            chargers=tuple(self._log.chargers[0][charger] for charger in drawn),
            chances=rounded((used.sum(axis=0) * weights)[drawn]),
            visit_charger=places[order],
            typical=np.flatnonzero(np.isin(like[rows[order]], typical)),
            sessions=tuple(session for sessions in own for session in sessions),
            session_visit=np.repeat(np.arange(len(own)), [len(sessions) for sessions in own]),
            attendance=rounded(_attendance(in_window, habits)),
        )
        on_typical_day = [
            session
            for day in typical.tolist()
            for charger, sessions in sorted(self._moved(day, *span_s).items())
            if weights[charger]
            for session in sessions
        ]
        return learnt, on_typical_day

    def _at(self, day: date, hour: int) -> float:
        return datetime.combine(day, time(hour), self._zone).timestamp()

    def _plugged_kwh(self, start_s: float, end_s: float) -> Floats:
        """Sum rated power × time plugged in during these hours, by past day and charger."""
        log, (names, charger) = self._log, self._log.chargers
        starts_s, ends_s = start_s - self._back_s, end_s - self._back_s
        first = np.searchsorted(ends_s, log.arrival_s, side="right")
        counts = (np.searchsorted(starts_s, log.departure_s) - first).clip(min=0)
        own = np.repeat(np.arange(len(counts)), counts)
        day = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        stay_s = np.minimum(log.departure_s[own], ends_s[day])
        stay_s -= np.maximum(log.arrival_s[own], starts_s[day])
        kwh = log.charge_kw[own] * stay_s / 3600
        sums = np.bincount(day * len(names) + charger[own], kwh, len(starts_s) * len(names))
        return sums.reshape(len(starts_s), len(names)).astype(float)

    def _moved(self, day: int, start_s: float, end_s: float) -> dict[int, list[EvSession]]:
        """Move a past day's sessions of these hours to the day of delivery, by charger."""
        log, back_s, found = self._log, float(self._back_s[day]), dict[int, list[EvSession]]()
        touches = (log.arrival_s < end_s - back_s) & (log.departure_s > start_s - back_s)
        for n in np.flatnonzero(touches).tolist():
            session, shift = log.sessions[n], timedelta(seconds=back_s)
            times = {"arrival": session.arrival + shift, "departure": session.departure + shift}
            found.setdefault(int(log.chargers[1][n]), []).append(session.model_copy(update=times))
        return found


class _Habits:
    """Which days and chargers would have stood for each day, from what was known before it."""

    def __init__(self, seen: Bools, alike: Ints, lag: int) -> None:
        self.alike, self.lag, self.today = alike, lag, len(seen) - 1
        self._first, self._count = seen.argmax(axis=0), np.cumsum(seen, axis=0)
        self._last = np.maximum.accumulate(seen * np.arange(len(seen))[:, None], axis=0)

    def for_day(self, day: int) -> tuple[Ints, Floats]:
        """Return the like days, and the chance that each charger repeats any one of them."""
        known = max(0, day - self.lag)
        like = self.alike[self.alike <= day - self.lag][-_LIKE_DAYS:]
        count, last = self._count[known], self._last[known]
        usual_gap = (last - self._first + 1) / count.clip(min=1)
        is_there = (count > 0) & (known - last < np.maximum(_SILENT_DAYS, _SILENT_GAPS * usual_gap))
        own_days = (like[:, None] >= self._first).sum(axis=0)
        return like, is_there / own_days.clip(min=max(1, min(_TRIAL_DAYS, len(like))))


def _attendance(plugged_kwh: Floats, habits: _Habits) -> Floats:
    """Tabulate the ratio of what came to what was expected, over the past's like days."""
    found = []
    for day in habits.alike[habits.alike <= habits.today - habits.lag].tolist():
        like, weights = habits.for_day(day)
        means_kwh = plugged_kwh[like].sum(axis=0) * weights
        if len(like) > 1 and (expected_kwh := means_kwh.sum()) > 0:
            variance = (plugged_kwh[like] ** 2).sum(axis=0) @ weights - means_kwh @ means_kwh
            came_kwh = plugged_kwh[day] @ (weights > 0)
            found.append((came_kwh / expected_kwh, max(0, variance) / expected_kwh**2, day))
    ratios, noise, days = np.array(sorted(found) or [(1.0, 0.0, 0.0)]).T
    weights = by_age(habits.today - days)
    chances = chances_of(weights, 1)
    # The ratios also vary with single chargers' luck. Each draw adds that anew, so take it out.
    middle = np.interp(0.5, chances, ratios)
    by_chance = np.average(noise, weights=weights) * ndtri(chances) ** 2
    common = np.sqrt(((ratios - middle) ** 2 - by_chance).clip(min=0))
    ratios = np.sort(middle + np.sign(ratios - middle) * common)
    return down_to_zero(quantiles(ratios, chances), ratios[0], chances[0])


def _days_to_wait(stays_s: Floats) -> int:
    """Count the days after which practically all the cars that are plugged in have left."""
    for days in range(1, _LONGEST_WAIT_DAYS):
        if (stays_s - days * DAY_S).clip(min=0).sum() <= _STILL_PLUGGED_IN * stays_s.sum():
            return days
    return _LONGEST_WAIT_DAYS
