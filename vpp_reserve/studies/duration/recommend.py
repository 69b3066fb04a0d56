"""Chooses the best duration by a weighted score, and tests how firmly the samples support it."""

from functools import partial
from itertools import groupby

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.studies.duration.need import DIRECTIONS, Need
from vpp_reserve.studies.duration.objectives import TIE, alignment, availability, scores
from vpp_reserve.studies.duration.results import SETTLED, Choice, HourlySupply

_RESAMPLES = 1000
_WEIGHTS = np.arange(101) / 100
_LEAST_WEIGHT = 1e-6  # at a weight of 0 or 1, the other objective still breaks ties


def recommend(
    supply: HourlySupply, need: Need, seasons: list[int], weight: float, seed: int
) -> tuple[Choice, ...]:
    """Choose a duration for up, for down, and for both by mean score. Ties go to the shorter."""
    need_mw = need.mean_mw()[:, seasons]
    found = availability(supply.q_kw), alignment(supply.q_kw, need_mw)
    rng = generator(seed, Stream.RESAMPLES)
    winners = partial(_winners, np.nanmax(need_mw, axis=(1, 2)) > 0)
    resamples = [_resampled(supply, need, seasons, rng) for _ in range(_RESAMPLES)]
    available_kw, aligned = np.array(resamples).swapaxes(0, 1)
    # Noise raises a profile's maximum, which shifts all resamples alike. Only their scatter counts.
    aligned = (aligned - aligned.mean(axis=0) + found[1]).clip(max=0)
    each = zip(available_kw, aligned, strict=True)
    chances = np.mean([winners(*objectives, weight) for objectives in each], axis=0)
    by_weight = np.array([winners(*found, w).argmax(axis=-1) for w in _WEIGHTS.tolist()])
    choices, durations_h = [], supply.durations_h
    for way, wins in enumerate(winners(*found, weight)):
        best, *tied = np.flatnonzero(wins).tolist()
        # The rivals are the fewest durations that, with the choice, win nearly all resamples.
        likeliest = [i for i in np.argsort(-chances[way], kind="stable").tolist() if i != best]
        count = int((np.cumsum(chances[way, [best, *likeliest]]) < SETTLED).sum())
        runs = groupby(zip(by_weight[:, way], _WEIGHTS.tolist(), strict=True), lambda x: x[0])
        spans = [(winner, [w for _, w in run]) for winner, run in runs]
        choices.append(
            Choice(
                direction=(*DIRECTIONS, "both")[way],
                duration_h=durations_h[best],
                chance=chances[way, best],
                rivals_h=tuple(durations_h[i] for i in likeliest[:count]),
                tied_h=tuple(durations_h[i] for i in tied),
                by_weight=tuple((span[0], span[-1], durations_h[i]) for i, span in spans),
            )
        )
    return tuple(choices)


def _winners(needed: Bools, available_kw: Floats, aligned: Floats, weight: float) -> Bools:
    """Mark the best durations for up, down and both. Only `needed` directions count for both."""
    score = scores(available_kw, aligned, min(max(weight, _LEAST_WEIGHT), 1 - _LEAST_WEIGHT))
    score = np.vstack([score, score[needed | ~needed.any()].mean(axis=0)])
    return np.asarray(score >= score.max(axis=-1, keepdims=True) - TIE)


def _resampled(
    supply: HourlySupply, need: Need, seasons: list[int], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw both objectives once more, within the sampling error of the supply and the need.

    All windows of a duration err together, so no averaging hides their error or their gap.
    """
    error = rng.standard_normal((len(supply.durations_h), 1, 1)) / ndtri(0.975)
    reach_kw = np.where(error > 0, supply.high_kw - supply.q_kw, supply.q_kw - supply.low_kw)
    q_kw = (supply.q_kw + error * reach_kw).clip(min=0)
    counts = rng.exponential(size=len(need.seasons))  # a bootstrap that never drops a day whole
    return availability(q_kw), alignment(q_kw, need.mean_mw(counts)[:, seasons])
