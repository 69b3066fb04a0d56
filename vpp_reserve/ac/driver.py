"""Finds operations that hold in AC: solve, try, tighten the limits that broke, and solve again."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vpp_reserve.ac.trial import AcCase, AcNetwork, Trial
from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Correction
from vpp_reserve.solve.branching import branch
from vpp_reserve.solve.diving import Solution, close_clashes, repair, round_by_diving
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import QUICK, Effort, most_reserve
from vpp_reserve.solve.limits import least_violating
from vpp_reserve.solve.margins import with_lazy_reserve_rows, with_room
from vpp_reserve.solve.reactive import with_least_reactive
from vpp_reserve.solve.relaxation import Relaxation

NOISE_KW = 1e-5
_ROUNDS_IN_A_DRAW = 4
_ROUNDS_AT_FORECAST = 12  # more, as a day has many steps, and is solved only once
# A limit is tightened by this multiple of its excess, round by round. The solver answers with
# another operation, whose error may be larger, so a multiple of 1 would only creep up on the limit.
_OVERSHOOT = (1.02, 1.5, 2.0, 3.0)
# The room that a first, quick try leaves for the linear model's errors. It changes only the speed.
_ROOM_V2_PU, _ROOM_RATING, _ROOM_RESERVE = 0.006, 0.04, 0.08
_PINNED_KW = 1e-6


class Delivered(NamedTuple):
    """What a group gives of the quantity that it was asked for. The lists are by member."""

    linear_kw: float
    ac_kw: float  # 0 if no operation was found that keeps the limits
    margins: Sequence[Correction] = ()  # what had to be tightened, if that cost reserve
    voltage_errors_pu: Sequence[float] = ()


class Found(NamedTuple):
    """The best operation found that keeps the limits in AC. Without one, `x` is None."""

    x: Floats | None
    reserve_kw: float  # that reaches the external grid
    is_whole: bool  # whether that is all that x holds in the linear model
    trials: Sequence[Trial] = ()  # of x, or else of the last operation that was tried


class AcDriver:
    """A driver's program in AC. No result depends on earlier calls, or on the process."""

    def __init__(self, g: Driver, networks: Sequence[AcNetwork | None]) -> None:
        """`networks` are by member, and None for one that need not hold in AC."""
        self._g = Driver(with_lazy_reserve_rows(g.program), g.solver, g.warm_starts)
        self._networks, self._program = networks, self._g.program

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not hasattr(AcDriver, name)}

    def hold(self, z: Floats, quantity_kw: float, effort: Effort, *, explain: bool) -> Delivered:
        """Hold as much as possible of the quantity. `explain` adds the margins and the errors."""
        if not explain and self._holds_with_room(z, quantity_kw):
            return Delivered(quantity_kw, quantity_kw)
        lp = self._g.lp
        lp.restart(*self._program.bounds_at(z))
        lp.hold(0, min(quantity_kw, lp.upper[self._program.reserve]))
        again = partial(_up_to_bound, lp, effort)
        start = again()
        found = _search(lp, self.cases, start.x, again, _ROUNDS_IN_A_DRAW, any_reactive=True)
        linear_kw = max(0.0, -start.value)
        if not explain or start.x is None:
            return Delivered(linear_kw, found.reserve_kw)
        margins, errors_pu = [Correction()] * len(self._networks), [0.0] * len(self._networks)
        for case, trial in zip(self.cases, found.trials, strict=True):
            if found.reserve_kw < linear_kw - NOISE_KW:
                margins[case.place] = case.margins(start.x * (found.reserve_kw / linear_kw or 1))
            if found.x is not None:
                errors_pu[case.place] = case.voltage_error_pu(trial)
        return Delivered(linear_kw, found.reserve_kw, margins, errors_pu)

    def untightened(self, z: Floats) -> tuple[Sequence[Trial], bool]:
        """Try the largest reserve as the linear model has it, and say whether that is feasible.

        If it is not, the operation that breaks the limits least is tried.
        """
        if (x := self._g.maximise(z).x) is not None:
            return _search(self._g.lp, self.cases, x, None, 0).trials, True
        x = with_least_reactive(self._g.elastic, least_violating(self._g.elastic, z))
        x[self._program.held] = 0
        return [case.trial(x) for case in self.cases], False

    def maximise(self, z: Floats, most_kw: float) -> tuple[Solution, Found]:
        """Find the largest reserve up to `most_kw` in the linear model, and then in AC."""
        start = self._g.maximise(z, Effort.quick_on(self._program), most_kw=most_kw)
        again = partial(_up_to_bound, self._g.lp, QUICK)
        return start, _search(self._g.lp, self.cases, start.x, again, _ROUNDS_AT_FORECAST)

    def cheapest(self, z: Floats, quantity_kw: float) -> tuple[Solution, Relaxation]:
        """Find a cheap operation that holds the quantity in AC, and the LP whose limits it keeps.

        The solution has the bound of the linear model, so its gap includes what AC has added.
        """
        start, lp = (
            self._g.cheapest(z, quantity_kw, Effort.quick_on(self._program)),
            self._g.cost_lp,
        )
        if start.x is None:
            return start, lp
        again = partial(_cheapest_again, lp)
        found = _search(lp, self._cases_of(lp), start.x, again, _ROUNDS_AT_FORECAST)
        if found.is_whole:
            return Solution.of(lp, found.x, start.bound), lp
        # A cheap operation can have losses that leave no room for the quantity. So set cost aside.
        _, found = self.maximise(z, quantity_kw)
        if found.x is None or not found.is_whole or found.reserve_kw < quantity_kw - NOISE_KW:
            return Solution(None, math.inf, start.bound), lp
        cost = self._cost_of(z, found.x)
        x = found.x if cost < math.inf else None
        return Solution(x, cost, min(cost, start.bound)), self._g.lp

    def _cost_of(self, z: Floats, x: Floats) -> float:
        """Price the devices' powers in x, which a solve without the cost's own rows has found."""
        program, lp = self._program, self._g.cost_lp
        powers = np.concatenate([own["device_p_kw"].matrix.indices for own in program.readouts])
        powers = np.append(powers, program.reserve)
        lower, upper = program.bounds_at(z)
        lower[powers], upper[powers] = x[powers] - _PINNED_KW, x[powers] + _PINNED_KW
        lp.restart(lower, upper)
        return math.inf if (found := lp.solve()) is None else float(lp.cost @ found)

    def _holds_with_room(self, z: Floats, quantity_kw: float) -> bool:
        """Try an operation that keeps clear of the network's limits. Most draws have one."""
        (lp, cases), reserve = self._roomy, self._program.reserve
        lower, upper = lp.program.bounds_at(z)
        upper[reserve] = min(upper[reserve], (1 + _ROOM_RESERVE) * quantity_kw)
        lp.restart(lower, upper)
        x = close_clashes(lp, lp.solve(), all_active=True)
        if x is None or x[reserve] < quantity_kw:
            return False
        trials = (case.trial(x) for case in cases)
        return all(one.keeps_limits and one.share * x[reserve] >= quantity_kw for one in trials)

    def _cases_of(self, lp: Relaxation) -> list[AcCase]:
        return [AcCase(lp, place, own) for place, own in enumerate(self._networks) if own]

    @cached_property
    def cases(self) -> list[AcCase]:
        return self._cases_of(self._g.lp)

    @cached_property
    def _roomy(self) -> tuple[Relaxation, list[AcCase]]:
        program = with_room(self._program, _ROOM_V2_PU, _ROOM_RATING)
        # Without reactive power, which a solver would swing to any limit.
        program = program.with_bounds(program.inactive_columns, 0, 0)
        program = replace(program, inactive_columns=program.inactive_columns[:0])
        lp = Relaxation(program, self._g.solver, program.reserve_cost())
        lp.prepare(program.warm_start_bounds(self._g.warm_starts))
        return lp, self._cases_of(lp)


def _search(
    lp: Relaxation,
    cases: Sequence[AcCase],
    x: Floats | None,
    solve_again: Callable[[], Solution] | None,
    rounds: int,
    *,
    any_reactive: bool = False,
) -> Found:
    """Try x in AC, and then the solutions of up to `rounds` rounds of tightening.

    Each is tried with the least reactive power. With `any_reactive`, the solver's own comes first,
    which is quicker. `lp` is left with the tightened limits.
    """
    best, trials = Found(None, 0.0, False), list[Trial]()
    for done in range(rounds + 1):
        if x is None:
            break
        for candidate in _candidates(lp, x, any_reactive):
            trials = [case.trial(candidate) for case in cases]
            if all(trial.keeps_limits for trial in trials):
                share = min(trial.share for trial in trials)
                reserve_kw = share * max(0.0, float(candidate[lp.program.reserve]))
                if share == 1:
                    return Found(candidate, reserve_kw, True, trials)
                if best.x is None or reserve_kw > best.reserve_kw:
                    best = Found(candidate, reserve_kw, False, trials)
        overshoot = _OVERSHOOT[min(done, len(_OVERSHOOT) - 1)]
        moved = [case.tighten(one, overshoot) for case, one in zip(cases, trials, strict=True)]
        x = solve_again().x if solve_again and any(moved) and done < rounds else None
    return best._replace(trials=best.trials or trials)


def _candidates(lp: Relaxation, x: Floats, any_reactive: bool) -> Iterator[Floats]:
    if any_reactive:
        yield x
    if (least := with_least_reactive(lp, x)) is not x or not any_reactive:
        yield least


def _up_to_bound(lp: Relaxation, effort: Effort) -> Solution:
    """Raise q to its bound: as the stores are turned now, then afresh, then by branching."""
    enough_kw = lp.upper[lp.program.reserve] - NOISE_KW / 10
    turned, closed = Solution(None, math.inf, math.inf), lp.closed
    if closed.any():
        turned, closed = round_by_diving(lp, lp.solve()), lp.closed
        if -turned.value >= enough_kw:
            return turned
        lp.reopen()
    best = most_reserve(lp, lp.solve(), QUICK)
    if turned.value < best.value:
        lp.close(closed)
        best = Solution.of(lp, turned.x, best.bound)
    if effort.branches and best.x is not None and -best.value < enough_kw <= -best.bound:
        return branch(lp, best, effort.nodes, NOISE_KW / 10)
    return best


def _cheapest_again(lp: Relaxation) -> Solution:
    """Minimise cost as the stores are turned now, or else afresh."""
    x = close_clashes(lp, lp.solve())
    return repair(lp) if x is None else Solution.of(lp, x, -math.inf)
