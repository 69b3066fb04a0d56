"""The response g(z) whose quantile is sought, its parallel evaluation and the random streams."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol, TypeVar

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.errors import RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

# The incumbent's value, the dual bound (g lies between the two), and whether z is feasible.
Outcome = tuple[float, float, bool]
Response = Callable[[Floats], Outcome]
Advance = Callable[[int], None]  # told how many more evaluations are done

_CHUNK = 10


class Map(Protocol):
    def __call__(
        self, task: Callable[[Any, Item], Result], items: Sequence[Item], /
    ) -> Iterator[Result]:
        """Yield `task(response, item)` for each item in order, on whichever process it ran."""


class Stream(IntEnum):
    """The random streams, one for each purpose, so that no result depends on the process."""

    DRAWS = 0
    CHAIN = 1
    CURVE = 2
    POPULATION = 3
    LEARNING = 4
    STRATA = 5
    VERIFY = 6
    PRICES = 7
    RESAMPLES = 8
    BASELINE = 9
    CONFIRMATION = 10
    OUTAGES = 11


def generator(seed: int, stream: Stream, *unit: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *unit)))


@dataclass(frozen=True)
class Space:
    """Says which of a draw's `width` random numbers form z, so runs can use common numbers."""

    width: int
    taken: tuple[int, ...] | None = None  # None is all

    @classmethod
    def within(cls, common: Sequence[str], own: Sequence[str]) -> "Space":
        """Find z's `own` coordinates by name among the `common` ones, if there are any."""
        if not common or tuple(common) == tuple(own):
            return cls(len(own))
        places = {name: place for place, name in enumerate(common)}
        return cls(len(common), tuple(places[name] for name in own))

    @property
    def dimension(self) -> int:
        return self.width if self.taken is None else len(self.taken)

    def take(self, rows: Floats) -> Floats:
        return rows if self.taken is None else rows.take(self.taken, axis=1)


@dataclass(frozen=True, eq=False)
class Draws:
    z: Floats  # a row for each solved draw
    value: Floats  # of the incumbent
    bound: Floats  # the dual bound
    feasible: Bools

    @classmethod
    def of(cls, z: Floats, outcomes: Sequence[Outcome]) -> "Draws":
        value, bound, feasible = np.array(outcomes, dtype=float).T
        return cls(z, value, bound, feasible.astype(bool))

    def outcome(self, i: int) -> Outcome:
        return float(self.value[i]), float(self.bound[i]), bool(self.feasible[i])


def evaluate(z: Floats, map_: Map, advance: Advance) -> Draws:
    outcomes: list[Outcome] = []
    for part in map_(_evaluate_chunk, [z[i : i + _CHUNK] for i in range(0, len(z), _CHUNK)]):
        outcomes += part
        advance(len(part))
    return Draws.of(z, outcomes)


def checked(response: Response, z: Floats) -> Outcome:
    outcome = response(z)
    if math.isnan(outcome[0]):
        raise RunError(f"the response is NaN at z = {z.tolist()}")
    return outcome


def _evaluate_chunk(response: Response, chunk: Floats) -> list[Outcome]:
    return [checked(response, z) for z in chunk]
