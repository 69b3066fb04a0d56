"""An apparent-power rating as the 12-gon inscribed in its circle, with vertices on the axes."""

import math

from vpp_reserve.model.hints import Pyomo

# Each side and its opposite make one ranged row.
SIDES = range(6)

_ANGLES = [(2 * side + 1) * math.pi / 12 for side in SIDES]
_APOTHEM = math.cos(math.pi / 12)


def within_rating(p_kw: Pyomo, q_kvar: Pyomo, rating_kva: float, side: int) -> Pyomo:
    """One side and its opposite as a constraint, per unit so that violations compare."""
    reach = 1 if rating_kva else 0
    return -reach, loading(p_kw, q_kvar, rating_kva or 1, side), reach


def loading(p_kw: Pyomo, q_kvar: Pyomo, rating_kva: float, side: int) -> Pyomo:
    """How far the power lies towards a side: 1 on it, and −1 on the opposite one."""
    scale = 1 / (_APOTHEM * rating_kva)
    return scale * math.cos(_ANGLES[side]) * p_kw + scale * math.sin(_ANGLES[side]) * q_kvar
