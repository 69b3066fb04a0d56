"""Runs branch and bound only on draws whose incumbent and dual bound straddle the quantile."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.response import Advance, Draws, Map, Outcome
from vpp_reserve.estimate.sample import Sample

_NEAR = 10  # draws on either side of the quantile
_NEGLIGIBLE_GAP = 2e-4  # as a share of the quantile
WORTHWHILE_GAIN = 5e-4  # as a share of the quantile


class MilpResponse(Protocol):
    def solve_milp(self, z: Floats) -> tuple[Outcome, Ints]:
        """Solve by branch and bound. The hint lists the columns that it fixed at zero."""

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Outcome:
        """Solve cheaply, by diving from the hints that branch and bound gave for other draws."""


def refine(
    sample: Sample,
    risk: float,
    map_: Map,
    most: int,
    at_once: int,
    advance: Advance,
    least_gain: float = WORTHWHILE_GAIN,
) -> tuple[Sample, int]:
    """Branch on up to `most` distinct draws, and return the improved sample and their count.

    Values only rise, so every draw below the quantile still lies in the levels' regions. It ends
    early once a batch gains no more than the share `least_gain` over the hints.
    """
    branched: set[bytes] = set()
    while batch := _straddling(sample, risk, branched)[: min(at_once, most - len(branched))]:
        draws = [sample.z(i) for i in batch]
        outcomes, hints = zip(*map_(_solve_milp, draws), strict=True)
        advance(len(draws))
        gains = np.array([outcome[0] for outcome in outcomes]) - sample.value[batch]
        sample = _with_outcomes(sample, draws, list(outcomes))
        branched |= {z.tobytes() for z in draws}
        if gains.mean() <= least_gain * abs(sample.quantile(risk)):
            break
        helpful = [hint for hint, gain in zip(hints, gains, strict=True) if gain > 0]
        task = partial(_solve_with_hints, hints=helpful)
        tried = set(branched)
        while draws := [sample.z(i) for i in _straddling(sample, risk, tried, _NEAR)]:
            sample = _with_outcomes(sample, draws, list(map_(task, draws)))
            tried |= {z.tobytes() for z in draws}
    return sample, len(branched)


def tail_gap(sample: Sample, risk: float) -> float:
    """Return the mean relative MIP gap of the 21 draws nearest the quantile."""
    near = sample.around(risk, _NEAR)
    value, bound = sample.value[near], sample.bound[near]
    return float(np.divide(bound - value, bound, out=np.zeros(len(near)), where=bound > 0).mean())


def _straddling(sample: Sample, risk: float, done: Container[bytes], reach: int = 0) -> list[int]:
    """Find the distinct draws whose value is at most the quantile and whose bound is above it.

    The highest come first, as the likeliest to cross it. `reach` adds that many from above it.
    """
    quantile = sample.quantile(risk)
    highest = sample.value[sample.around(risk, reach)].max()
    above = np.maximum(quantile, sample.value) + _NEGLIGIBLE_GAP * abs(quantile)
    found = np.flatnonzero((sample.weight > 0) & (sample.value <= highest) & (sample.bound > above))
    order = found[np.argsort(-sample.value[found], kind="stable")].tolist()
    return [i for key, i in {sample.z(i).tobytes(): i for i in order}.items() if key not in done]


def _with_outcomes(sample: Sample, draws: list[Floats], outcomes: list[Outcome]) -> Sample:
    """Put better values and bounds into the sample, wherever a chain has repeated the draw."""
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


def _solve_milp(response: MilpResponse, z: Floats) -> tuple[Outcome, Ints]:
    return response.solve_milp(z)


def _solve_with_hints(response: MilpResponse, z: Floats, hints: list[Ints]) -> Outcome:
    return response.solve_with_hints(z, hints)
