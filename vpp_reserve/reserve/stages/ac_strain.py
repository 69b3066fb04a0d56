"""Draws that strain the network, and in which the linear model only just holds a quantity.

A branch whose loads nothing relieves takes no reserve away until it is overloaded, and then all.
AC overloads it sooner than the linear model, in draws that the linear reserve does not tell from
the harmless ones. So a sample's draws near its quantile can miss them.
"""

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.learning import bisect_draws
from vpp_reserve.estimate.response import Map, evaluate
from vpp_reserve.uncertainty.failures import ALL_WORKING
from vpp_reserve.uncertainty.outliers import draw_outliers
from vpp_reserve.uncertainty.realisation import Uncertainty

# The signs of the errors of generation, temperature and load.
_STRAINS = ([0, 0, 1], [-1, -1, 1], [1, 0, -1])
_EVERY_DIRECTION = 26  # the first outliers have every combination of those signs
_PAST_THE_RISK = 2.5  # standard deviations; what lies further out is far rarer than the risk
_MOST = 0.9  # of the quantity, which the margins found so far may have lowered


def straining_draws(
    uncertainty: Uncertainty, risk: float, quantity_kw: float, map_: Map
) -> tuple[list[Floats], float]:
    """Go from the forecast along each strain, as far as the linear model holds most of a quantity.

    Returns the draws, and what they hold.
    """

    def reserves_kw(draws: Floats) -> Floats:
        return evaluate(draws, map_, lambda _: None).value

    starts, ends = _paths(uncertainty, max(0.0, -float(ndtri(risk))) + _PAST_THE_RISK)
    at_start_kw = reserves_kw(starts)
    if not (held_kw := _MOST * min(quantity_kw, float(at_start_kw[0]))):
        return [], 0
    starts, ends = starts[at_start_kw >= held_kw], ends[at_start_kw >= held_kw]
    too_far = reserves_kw(ends) < held_kw
    inner = starts[too_far]
    if len(inner):
        inner, _ = bisect_draws(inner, ends[too_far], lambda z: reserves_kw(z) >= held_kw)
    return [*ends[~too_far], *inner], held_kw


def _paths(uncertainty: Uncertainty, reach: float) -> tuple[Floats, Floats]:
    """Return where the strains start and end, with every unit working, and then with none."""
    outliers = draw_outliers(uncertainty, _EVERY_DIRECTION, reach, np.random.default_rng(0))
    signs = np.sign(outliers[:_EVERY_DIRECTION, uncertainty.places[:, 0]]).tolist()
    ends = outliers[[signs.index(strain) for strain in _STRAINS]]
    states = [ALL_WORKING, -ALL_WORKING] if uncertainty.units else [ALL_WORKING]
    ends = np.tile(ends, (len(states), 1))
    starts = np.tile(uncertainty.forecast, (len(ends), 1))
    units = slice(uncertainty.first_unit, uncertainty.first_charger)
    starts[:, units] = ends[:, units] = np.repeat(states, len(_STRAINS))[:, None]
    return starts, ends
