"""The table of sessions as a record of the past: who charged when, as it was known at a time."""

import heapq
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import EvSession


@dataclass(frozen=True, eq=False)
class SessionLog:
    """Sessions in order of arrival, each with the name of its charger, or "" if it has none."""

    sessions: tuple[EvSession, ...]
    names: tuple[str, ...]
    # By id, those that became a fixed load because their charger was in use: when the other
    # session ended, and what they seemed to be until then.
    overlapping: Mapping[str, tuple[float, EvSession]]

    @classmethod
    def of(
        cls,
        sessions: Sequence[EvSession],
        chargers: Mapping[str, str],
        overlapping: Mapping[str, tuple[float, EvSession]],
    ) -> "SessionLog":
        ordered = tuple(sorted(sessions, key=lambda session: (session.arrival, session.id)))
        return cls(ordered, tuple(chargers.get(s.id, "") for s in ordered), overlapping)

    @cached_property
    def arrival_s(self) -> Floats:
        return np.array([session.arrival.timestamp() for session in self.sessions])

    @cached_property
    def departure_s(self) -> Floats:
        return np.array([session.departure.timestamp() for session in self.sessions])

    @cached_property
    def charge_kw(self) -> Floats:
        return np.array([session.charge_kw for session in self.sessions])

    @cached_property
    def chargers(self) -> tuple[tuple[str, ...], Ints]:
        """The chargers' names, and each session's place among them.

        A session without a charger takes the first place at its bus that is free.
        """
        free: defaultdict[int | None, list[int]] = defaultdict(list)
        busy: defaultdict[int | None, list[tuple[float, int]]] = defaultdict(list)
        names = list(self.names)
        for n in (n for n, name in enumerate(self.names) if not name):
            bus = self.sessions[n].bus
            while busy[bus] and busy[bus][0][0] <= self.arrival_s[n]:
                heapq.heappush(free[bus], heapq.heappop(busy[bus])[1])
            place = heapq.heappop(free[bus]) if free[bus] else len(busy[bus]) + 1
            heapq.heappush(busy[bus], (self.departure_s[n], place))
            names[n] = f"place {place}" if bus is None else f"place {place} at bus {bus}"
        numbers = {name: number for number, name in enumerate(sorted(set(names)))}
        return tuple(numbers), np.array([numbers[name] for name in names], dtype=np.int64)

    def ended(self, after_s: float, by_s: float) -> "SessionLog":
        """Keep the sessions that ended between these times, as they were known at the later one."""
        kept = self._only((self.departure_s > after_s) & (self.departure_s <= by_s))
        seemed = {name: was for name, (known_s, was) in self.overlapping.items() if known_s > by_s}
        sessions = tuple(seemed.get(session.id, session) for session in kept.sessions)
        return SessionLog(sessions, kept.names, {})

    def touching(self, start_s: float, end_s: float) -> "SessionLog":
        return self._only((self.departure_s > start_s) & (self.arrival_s < end_s))

    def scaled(self, factor: float) -> "SessionLog":
        """Copy or drop whole chargers. Which ones follows from their names, and not from time."""
        if factor == 1:
            return self
        sessions, names = [], []
        for session, name in zip(self.sessions, self.names, strict=True):
            luck = zlib.crc32((name or session.id).encode(errors="replace")) / 2**32
            for copy in range(int(factor + luck)):
                mark = f" (copy {copy + 1})" if copy else ""
                sessions.append(session.model_copy(update={"id": session.id + mark}))
                names.append(name and name + mark)
        overlapping = {
            name + mark: (known_s, was.model_copy(update={"id": name + mark}))
            for name, (known_s, was) in self.overlapping.items()
            for mark in ("", *(f" (copy {copy})" for copy in range(2, int(factor) + 2)))
        }
        return SessionLog(tuple(sessions), tuple(names), overlapping)

    def _only(self, kept: Bools) -> "SessionLog":
        places = np.flatnonzero(kept).tolist()
        sessions = tuple(self.sessions[place] for place in places)
        return replace(self, sessions=sessions, names=tuple(self.names[p] for p in places))
