"""Finds how much of a quantity one draw delivers in AC, for a case and for a pool."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from vpp_reserve.ac.search import AcCase, AcNetwork, search
from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Correction
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.diving import Solution, close_clashes, round_by_diving
from vpp_reserve.solve.margins import with_lazy_reserve_rows, with_room
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.reserve import ReserveFunction

ROUNDS = 4  # of tightening, for one draw
NOISE_KW = 1e-5
# The room that a first, quick try leaves for the linear model's errors. It changes only the speed.
_ROOM_V2_PU, _ROOM_RATING, _ROOM_RESERVE = 0.006, 0.04, 0.08


class Delivered(NamedTuple):
    """What one case gives of the quantity that it was asked for."""

    linear_kw: float
    ac_kw: float  # 0 if no operation was found that keeps the limits
    margins: Correction = ()  # what had to be tightened, if that cost reserve
    voltage_error_pu: float = 0.0


class AcReserve:
    """The reserve of one case in AC. No result depends on earlier calls, or on the process."""

    def __init__(self, g: ReserveFunction, network: AcNetwork) -> None:
        self._g, self._network = g, network

    def __getstate__(self) -> dict[str, object]:
        return {"_g": self._g, "_network": self._network}

    def __call__(self, z: Floats, quantity_kw: float, nodes: int, *, explain: bool) -> Delivered:
        """Hold as much as possible of the quantity. `explain` adds the margins and the error."""
        if not explain and self._holds_with_room(z, quantity_kw):
            return Delivered(quantity_kw, quantity_kw)
        lp, case = self._lp, self._case
        lp.restart(*lp.program.bounds_at(z))
        lp.hold(0, min(quantity_kw, lp.upper[lp.program.reserve]))
        again = partial(most_reserve, lp, nodes)
        start = again()
        found = search(lp, [case], start, again, rounds=ROUNDS, any_reactive=True)
        linear_kw = max(0.0, -start.value)
        if not explain:
            return Delivered(linear_kw, found.reserve_kw)
        margins: Correction = ()
        if found.reserve_kw < linear_kw - NOISE_KW:
            margins = case.margins(found.reserve_kw or linear_kw)
        error_pu = 0.0 if found.x is None else case.voltage_error_pu(found.x, case.trial(found.x))
        return Delivered(linear_kw, found.reserve_kw, margins, error_pu)

    def _holds_with_room(self, z: Floats, quantity_kw: float) -> bool:
        """Try an operation that keeps clear of the network's limits. Most draws have one."""
        lp, case = self._roomy
        lower, upper = lp.program.bounds_at(z)
        upper[lp.program.reserve] = min(
            upper[lp.program.reserve], (1 + _ROOM_RESERVE) * quantity_kw
        )
        lp.restart(lower, upper)
        x = close_clashes(lp, lp.solve(), all_active=True)
        if x is None or x[lp.program.reserve] < quantity_kw:
            return False
        trial = case.trial(x)
        return trial.keeps_limits and trial.share * x[lp.program.reserve] >= quantity_kw

    @cached_property
    def _roomy(self) -> tuple[Relaxation, AcCase]:
        program = with_room(with_lazy_reserve_rows(self._g.program), _ROOM_V2_PU, _ROOM_RATING)
        # Without reactive power, which a solver would swing to any limit.
        program = program.with_bounds(program.inactive_columns, 0, 0)
        program = replace(program, inactive_columns=program.inactive_columns[:0])
        lp = Relaxation(program, self._g.solver, program.reserve_cost())
        lp.prepare(program.warm_start_bounds(self._g.warm_starts))
        return lp, AcCase(lp, 0, self._network)

    @cached_property
    def _lp(self) -> Relaxation:
        program = with_lazy_reserve_rows(self._g.program)
        lp = Relaxation(program, self._g.solver, program.reserve_cost())
        lp.prepare(program.warm_start_bounds(self._g.warm_starts))
        return lp

    @cached_property
    def _case(self) -> AcCase:
        return AcCase(self._lp, 0, self._network)


class PooledAcReserve:
    """The reserve of a pool in AC. A member without a network gives its linear reserve."""

    def __init__(self, g: PooledReserve, networks: Sequence[AcNetwork | None]) -> None:
        self.g = g
        each = zip(g.members, networks, strict=True)
        distinct = {member: AcReserve(member, network) for member, network in each if network}
        self._members = [distinct.get(member) for member in g.members]

    def __call__(
        self, z: Floats, quantity_kw: float, nodes: int, *, explain: bool = False
    ) -> list[Delivered]:
        """Share the quantity as the linear reserves do, then let each make up for the others."""
        draws = list(self.g.split(z))

        def ask(place: int, asked_kw: float, nodes: int) -> Delivered:
            g, own = draws[place]
            if in_ac := self._members[place]:
                return in_ac(own, asked_kw, nodes, explain=explain)
            reserve = g(own)
            if nodes and reserve.reserve_kw < min(asked_kw, reserve.bound_kw):
                reserve = g.solve_milp(own)[0]
            held_kw = min(asked_kw, reserve.reserve_kw)
            return Delivered(held_kw, held_kw)

        if len(draws) == 1:
            return [ask(0, quantity_kw, nodes)]
        linear_kw = [g(own).reserve_kw for g, own in draws]
        share = quantity_kw / max(sum(linear_kw), quantity_kw, NOISE_KW)
        parts = [ask(place, share * kw, 0) for place, kw in enumerate(linear_kw)]
        for allowed in sorted({0, nodes}):
            for place, part in enumerate(parts):
                if (missing_kw := quantity_kw - sum(p.ac_kw for p in parts)) <= NOISE_KW:
                    return parts
                more = ask(place, part.ac_kw + missing_kw, allowed)
                parts[place] = more if more.ac_kw > part.ac_kw + NOISE_KW / 10 else part
        return parts


def most_reserve(lp: Relaxation, nodes: int) -> Solution:
    """Maximise q up to its bound: as the stores are turned now, then afresh, then by branching."""
    most_kw, was_open = lp.upper[lp.program.reserve], not lp.closed.any()
    best = round_by_diving(lp, lp.solve())
    if -best.value >= most_kw - NOISE_KW / 10:
        return best
    if not was_open:
        closed = lp.closed
        lp.reopen()
        fresh = round_by_diving(lp, lp.solve())
        if best.value < fresh.value:
            lp.close(closed)
            fresh = Solution.of(lp, best.x, fresh.bound)
        best = fresh
    if best.x is None:
        return branch(lp, best, NODE_LIMIT)
    if nodes and -best.value < most_kw - NOISE_KW / 10 <= -best.bound:
        return branch(lp, best, nodes, NOISE_KW / 10)
    return best
