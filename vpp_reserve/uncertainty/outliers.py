"""Draws far from the forecast, whose cuts show the ways in which a fleet can fall short."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.uncertainty.copula import Copula
from vpp_reserve.uncertainty.realisation import DISRUPTION, ERRORS, Uncertainty

_MOVES_LIKE = {"charge": "temperature", "charging": "temperature"}
# Each error alone, and generation against load, which strains a network most.
_STEP_DIRECTIONS = np.vstack([np.eye(3), [0.5**0.5, 0, -(0.5**0.5)]])
# Where no limit ties the devices together, more generation or load never lowers the reserve.
_HARMFUL = 0.8 * np.array([[-1, 1, -1], [-1, -1, -1]])
_MOST_STEPS = 24  # in which those are tried; their neighbours' errors are nearly the same


def draw_outliers(
    uncertainty: Uncertainty,
    count: int,
    reach: float,
    rng: np.random.Generator,
    *,
    briefly: bool = False,
) -> Floats:
    """Draws whose errors lie `reach` from the forecast, with any share of sessions absent.

    Errors that vary add a few draws for each step, since a limit can bind in that step alone.
    `briefly`, a fleet without a limit on its net power gets only those that can harm it.
    """
    only_harmful = briefly and not uncertainty.is_limited
    directions = np.array(
        [d for d in product((0, -1, 1), repeat=len(ERRORS)) if any(d)], dtype=float
    )
    if count < len(directions):  # each error alone and all at once, further out to cover as much
        directions, reach = directions[np.abs(directions).sum(axis=1) != 2], 1.1 * reach
    errors = np.vstack([directions, rng.standard_normal((count, len(ERRORS)))])[:count]
    errors *= reach / np.linalg.norm(errors, axis=1, keepdims=True)
    errors[len(directions) :] *= rng.uniform(0.4, 1, (max(0, count - len(directions)), 1))
    shares = rng.choice([0, 0.2, 0.5, 0.8, 1], (count, 1), p=[0.3, 0.2, 0.25, 0.15, 0.1])
    shares[: len(directions)] = 0
    absent = rng.uniform(size=(count, len(uncertainty.session_ids))) < shares
    sessions = np.where(absent, -8.0, 3.0)
    if uncertainty.settings.ev_disruption_rule == "exact":
        # Break the ties, because this rule takes no session of several equal ones as absent.
        sessions += absent * rng.uniform(size=absent.shape)

    lasting = np.linalg.solve(uncertainty.autoregression.T, np.ones(uncertainty.error_steps))
    paths = errors[:, :, None] * lasting
    if uncertainty.error_steps > 1 and not only_harmful:
        peaks = reach * np.vstack([_STEP_DIRECTIONS, -_STEP_DIRECTIONS])
        paths = np.concatenate(
            [paths, *(peaks[:, :, None] * peak for peak in uncertainty.autoregression.T)]
        )
    z = np.full((len(paths), uncertainty.dimension), 3.0)
    # In each draw, a row loses its units with the same chance as a session is absent.
    units = np.where(rng.uniform(size=(count, len(uncertainty.units))) < shares, -8.0, 1.0)
    z[:, uncertainty.places] = paths
    z[:count, uncertainty.shared : uncertainty.first_charger] = np.hstack([sessions, units])
    if uncertainty.copula.errors:
        z = _with_learnt_outliers(uncertainty, z, errors, reach, by_step=not only_harmful)
    if only_harmful:
        z = np.vstack([z, *_harmful_steps(uncertainty, reach)])
    if uncertainty.chargers:
        lost = np.pad(shares[:, 0], (0, len(z) - count))
        chargers = rng.standard_normal((len(z), len(uncertainty.chargers)))
        z[:, uncertainty.first_charger : uncertainty.first_learnt] = chargers - 8 * (
            lost[:, None] == 1
        )
        if uncertainty.settings.ev_disruption_rule == "independent" or not uncertainty.session_ids:
            z[:, DISRUPTION] = reach * lost
    return z


def _with_learnt_outliers(
    uncertainty: Uncertainty, z: Floats, errors: Floats, reach: float, *, by_step: bool
) -> Floats:
    """Move the learnt errors like the stated `errors` of their kinds, and add step by step."""
    copula = uncertainty.copula
    sources = [copula.errors[place] for place in copula.sources]
    kinds = _kinds(copula)
    sizes = np.linalg.norm(errors[:, np.unique(kinds)], axis=1, keepdims=True)
    z[:, uncertainty.first_learnt :] = 0
    z[: len(errors), uncertainty.first_learnt :] = sizes * copula.towards(errors[:, kinds])
    # Each step alone, then each column alone: one site's error can matter without the others'.
    in_steps = np.tile(np.eye(copula.steps), len(sources))
    weights = [way * step for way in _STEP_DIRECTIONS[:, kinds] for step in in_steps if by_step]
    if len(sources) > len(np.unique(kinds)):
        weights += list(np.repeat(np.eye(len(sources)), copula.steps, axis=1))
    if not weights:
        return z
    peaks = np.unique(np.sign([row for row in weights if row.any()]), axis=0)
    more = np.tile(_all_present(uncertainty), (len(peaks), 1))
    more[:, uncertainty.first_learnt :] = reach * copula.towards(peaks)
    opposite = more.copy()
    opposite[:, uncertainty.first_learnt :] = reach * copula.towards(-peaks)
    return np.vstack([z, more, opposite])


def _harmful_steps(uncertainty: Uncertainty, reach: float) -> Iterator[Floats]:
    """Yield draws in which all errors are bad in one step."""
    copula, steps = uncertainty.copula, max(uncertainty.error_steps, uncertainty.copula.steps)
    tried = range(0, steps, math.ceil(steps / _MOST_STEPS)) if steps > 1 else ()
    for step, way in product(tried, _HARMFUL):
        z, stated = _all_present(uncertainty), min(step, uncertainty.error_steps - 1)
        z[uncertainty.places] = np.outer(reach * way, uncertainty.autoregression[:, stated])
        if copula.errors:
            weights = way[_kinds(copula)] * np.tile(np.arange(steps) == step, len(copula.sources))
            z[uncertainty.first_learnt :] = reach * copula.towards(weights[None])[0]
        yield z


def _kinds(copula: Copula) -> Ints:
    """For each score, the place in `ERRORS` of the stated error that it moves like."""
    kinds = (copula.errors[place].kind for place in copula.sources)
    return np.repeat([ERRORS.index(_MOVES_LIKE.get(x, x)) for x in kinds], copula.steps)


def _all_present(uncertainty: Uncertainty) -> Floats:
    return np.where(np.arange(uncertainty.dimension) < uncertainty.shared, 0.0, 3.0)
