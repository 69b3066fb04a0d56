"""Decides whether a realisation delivers a quantity, by branch and bound only where needed."""

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.reserve import Reserve

_SOLVER_NOISE_KW = 1e-5  # of one member


def least_kw(g: PooledReserve, quantity_kw: float) -> float:
    """Return the least reserve that counts as delivering the quantity, given solver noise."""
    return max(quantity_kw - _SOLVER_NOISE_KW * len(g.members), quantity_kw * (1 - 1e-3))


def decide_delivery(g: PooledReserve, z: Floats, needed_kw: float) -> Reserve:
    """Solve z, and branch on the members with the widest MIP gaps until `needed_kw` is decided."""
    draws = list(g.split(z))
    parts = [member(own) for member, own in draws]
    for place in sorted(range(len(parts)), key=lambda i: parts[i].reserve_kw - parts[i].bound_kw):
        found = g.total(parts)
        if not found.reserve_kw < needed_kw <= found.bound_kw:
            break
        member, own = draws[place]
        parts[place] = member.solve_milp(own)[0]
    if g.total(parts).bound_kw < needed_kw:  # only a proof makes it a shortfall
        parts = [
            m.with_proven_bound(own, part) for (m, own), part in zip(draws, parts, strict=True)
        ]
    return g.total(parts)
