"""Spending a costlier evaluation only on the draws whose bracket straddles the quantile."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.response import Advance, Draws, Map, Outcome
from vpp_reserve.estimate.sample import Sample

_BATCH = 4  # fixed, so that the result does not depend on the number of processes
_NEGLIGIBLE = 2e-4  # of the quantile
_WORTHWHILE = 5e-4  # of the quantile


def refine(
    sample: Sample,
    risk: float,
    map_: Map,
    tighten: Callable[[Any, Floats], Outcome],
    most: int,
    advance: Advance,
) -> tuple[Sample, int]:
    """The sample with up to `most` distinct draws tightened, and how many were.

    Values only rise, so every draw below the quantile still lies in the levels' regions. It ends
    early when the draws so far gained too little to be worth the time.
    """
    done: dict[bytes, Outcome] = {}
    before = sample.value
    while batch := _straddling(sample, risk, done)[: min(_BATCH, most - len(done))]:
        for z, outcome in zip(batch, map_(tighten, batch), strict=True):
            done[z.tobytes()] = outcome
            advance(1)
        levels = (replace(level, draws=_updated(level.draws, done)) for level in sample.levels)
        sample = replace(sample, levels=tuple(levels))
        gains = (sample.value - before)[[sample.z(i).tobytes() in done for i in range(len(before))]]
        if gains.mean() < _WORTHWHILE * abs(sample.quantile(risk)):
            break
    return sample, len(done)


def tail_gap(sample: Sample, risk: float) -> float:
    """The mean relative distance from value to bound, over the 21 draws nearest the quantile."""
    near = sample.around(risk, 10)
    value, bound = sample.value[near], sample.bound[near]
    return float(np.divide(bound - value, bound, out=np.zeros(len(near)), where=bound > 0).mean())


def _straddling(sample: Sample, risk: float, done: dict[bytes, Outcome]) -> list[Floats]:
    """Those nearest below the quantile come first: they are the likeliest to cross it."""
    quantile = sample.quantile(risk)
    above = quantile + _NEGLIGIBLE * abs(quantile)
    found = np.flatnonzero(
        (sample.weight > 0) & (sample.value <= quantile) & (sample.bound > above)
    )
    draws = (sample.z(i) for i in found[np.argsort(-sample.value[found], kind="stable")])
    return list({z.tobytes(): z for z in draws if z.tobytes() not in done}.values())


def _updated(draws: Draws, done: dict[bytes, Outcome]) -> Draws:
    return Draws.of(
        draws.z, [done.get(z.tobytes()) or draws.outcome(i) for i, z in enumerate(draws.z)]
    )
