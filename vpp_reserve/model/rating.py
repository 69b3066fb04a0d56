"""An apparent-power rating as the 12-gon inscribed in its circle, with vertices on the axes."""

import math

from vpp_reserve.model.hints import Pyomo

# Each side and its opposite make one ranged row.
SIDES = range(6)

_ANGLES = [(2 * side + 1) * math.pi / 12 for side in SIDES]
_APOTHEM = math.cos(math.pi / 12)


def within_rating(p_kw: Pyomo, q_kvar: Pyomo, rating_kva: float, side: int) -> Pyomo:
    """One side and its opposite as a constraint, per unit so that violations compare."""
    scale = 1 / (_APOTHEM * (rating_kva or 1))
    loading = scale * math.cos(_ANGLES[side]) * p_kw + scale * math.sin(_ANGLES[side]) * q_kvar
    return (-1, loading, 1) if rating_kva else (0, loading, 0)
