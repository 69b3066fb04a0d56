"""Spending a costlier evaluation only on the draws whose bracket straddles the quantile."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.response import Advance, Draws, Map, Outcome
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.tasks import saved_as

_NEAR = 10  # draws on either side of the quantile
_NEGLIGIBLE = 2e-4  # of the quantile
_WORTHWHILE = 5e-4  # of the quantile


class Tightening(Protocol):
    def solve_milp(self, z: Floats) -> tuple[Outcome, Ints]:
        """The costly evaluation, and a hint of how it got its value."""

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Outcome:
        """A cheap evaluation that tries what worked for other draws."""


def refine(
    sample: Sample, risk: float, map_: Map, most: int, at_once: int, advance: Advance
) -> tuple[Sample, int]:
    """The sample with up to `most` distinct draws tightened, and how many were.

    Values only rise, so every draw below the quantile still lies in the levels' regions. It ends
    early once a batch gains too little over the hints to be worth its time.
    """
    tightened: set[bytes] = set()
    while batch := _straddling(sample, risk, tightened)[: min(at_once, most - len(tightened))]:
        draws = [sample.z(i) for i in batch]
        outcomes, hints = zip(*map_(_solve_milp, draws), strict=True)
        advance(len(draws))
        gains = np.array([outcome[0] for outcome in outcomes]) - sample.value[batch]
        sample = _narrowed(sample, draws, list(outcomes))
        tightened |= {z.tobytes() for z in draws}
        if gains.mean() <= _WORTHWHILE * abs(sample.quantile(risk)):
            break
        task = partial(
            _solve_with_hints,
            hints=[hint for hint, gain in zip(hints, gains, strict=True) if gain > 0],
        )
        tried = set(tightened)
        while draws := [sample.z(i) for i in _straddling(sample, risk, tried, _NEAR)]:
            sample = _narrowed(sample, draws, list(map_(task, draws)))
            tried |= {z.tobytes() for z in draws}
    return sample, len(tightened)


def tail_gap(sample: Sample, risk: float) -> float:
    """The mean relative distance from value to bound, over the 21 draws nearest the quantile."""
    near = sample.around(risk, _NEAR)
    value, bound = sample.value[near], sample.bound[near]
    return float(np.divide(bound - value, bound, out=np.zeros(len(near)), where=bound > 0).mean())


def _straddling(sample: Sample, risk: float, done: Container[bytes], reach: int = 0) -> list[int]:
    """Distinct draws. Those nearest below the quantile come first, as the likeliest to cross it.

    `reach` adds that many from above the quantile.
    """
    quantile = sample.quantile(risk)
    highest = sample.value[sample.around(risk, reach)].max()
    above = np.maximum(quantile, sample.value) + _NEGLIGIBLE * abs(quantile)
    found = np.flatnonzero((sample.weight > 0) & (sample.value <= highest) & (sample.bound > above))
    order = found[np.argsort(-sample.value[found], kind="stable")].tolist()
    return [i for key, i in {sample.z(i).tobytes(): i for i in order}.items() if key not in done]


def _narrowed(sample: Sample, draws: list[Floats], outcomes: list[Outcome]) -> Sample:
    """A chain repeats its draws, so each is looked up in every level."""
    levels = []
    for level in sample.levels:
        old = level.draws
        value, bound = old.value.copy(), old.bound.copy()
        for z, (new_value, new_bound, _) in zip(draws, outcomes, strict=True):
            same = np.flatnonzero(old.z[:, 0] == z[0])
            same = same[(old.z[same] == z).all(axis=1)]
            value[same] = np.maximum(value[same], new_value)
            bound[same] = np.maximum(value[same], np.minimum(bound[same], new_bound))
        levels.append(replace(level, draws=Draws(old.z, value, bound, old.feasible)))
    return replace(sample, levels=tuple(levels))


@saved_as("branch and bound")
def _solve_milp(response: Tightening, z: Floats) -> tuple[Outcome, Ints]:
    return response.solve_milp(z)


@saved_as("value with hints")
def _solve_with_hints(response: Tightening, z: Floats, hints: list[Ints]) -> Outcome:
    return response.solve_with_hints(z, hints)
