"""Solves a run's windows together at the forecast, carrying stored energy from each to the next."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vpp_reserve.ac.schedule import most_in_ac
from vpp_reserve.ac.search import AcNetwork, networks_to_correct
from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.day import end_to_end
from vpp_reserve.case.pool import MOST_JOINED, Pool
from vpp_reserve.model.product import shifts_in
from vpp_reserve.model.state import Window
from vpp_reserve.parallel.executor import Executor, SerialExecutor
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.day import WholeDay
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, solver_named
from vpp_reserve.solve.baseline import held_to, with_named_baseline
from vpp_reserve.solve.compile import compile_joint
from vpp_reserve.solve.fixed_quantity import most_held
from vpp_reserve.solve.margins import with_lazy_reserve_rows
from vpp_reserve.solve.program import Program

_HEADROOM = 2.0  # a group may hold this many times its part, to make up for another
_WHOLE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """Members that are solved as one, and what they are to hold in each window."""

    places: tuple[int, ...]
    cases: tuple[Case, ...]  # each over all the windows
    steps: tuple[range, ...]
    quantities_kw: Floats
    networks: tuple[AcNetwork | None, ...]  # of the cases whose operation must hold in AC
    windows: tuple[tuple[Case, ...], ...]  # each case, window by window
    baselines_kw: tuple[Floats, ...] = ()  # of each case, if any; NaN where it need not be kept
    sides: Floats | None = None  # for each window, its multiples of the quantity up and down

    @property
    def peak_kw(self) -> float:
        return float(self.quantities_kw.max())

    def program(self) -> Program:
        """Compile the group for the forecast. Its q is the quantity of the largest window."""
        program = self._compiled(self.cases, pinned=True)
        return with_lazy_reserve_rows(program) if any(self.networks) else program

    def in_draws(self, *, pinned: bool = True) -> Program:
        """Compile it for any z. Unless `pinned`, its baselines only say which steps have one."""
        return self._compiled(self.cases_in_draws(), pinned=pinned)

    def cases_in_draws(self) -> tuple[Case, ...]:
        return tuple(end_to_end(own, for_draws=True) for own in self.windows)

    def on(self, baseline_kw: Floats) -> "Group":
        """Take other baselines, given for the steps that have one, case after case."""
        every_kw = np.concatenate(self.baselines_kw)
        every_kw[~np.isnan(every_kw)] = baseline_kw
        return replace(self, baselines_kw=tuple(np.split(every_kw, len(self.cases))))

    def with_sides(self, sides: Floats) -> "Group":
        group, product = replace(self, sides=sides), self.cases[0].settings.product
        shifts = [list(shifts_in(product, w).values()) for w in group._held() for _ in w.steps]
        networks = (one and replace(one, shifts=np.transpose(shifts)) for one in self.networks)
        return replace(group, networks=tuple(networks))

    def only(self, kept: Sequence[int]) -> "Group":
        return replace(
            self,
            places=tuple(self.places[i] for i in kept),
            cases=tuple(self.cases[i] for i in kept),
            networks=tuple(self.networks[i] for i in kept),
            windows=tuple(self.windows[i] for i in kept),
            baselines_kw=tuple(self.baselines_kw[i] for i in kept if self.baselines_kw),
        )

    def _held(self) -> list[Window]:
        shares = (self.quantities_kw / (self.peak_kw or 1)).tolist()
        sides = [None] * len(shares) if self.sides is None else map(tuple, self.sides.tolist())
        return list(map(Window, self.steps, shares, sides))

    def _compiled(self, cases: tuple[Case, ...], *, pinned: bool) -> Program:
        program = compile_joint(Pool(cases), self._held(), with_baseline=bool(self.baselines_kw))
        if not self.baselines_kw:
            return program
        baseline_kw = np.concatenate(self.baselines_kw)
        if pinned:
            return held_to(program, baseline_kw)
        return with_named_baseline(program, ~np.isnan(baseline_kw))


@dataclass(frozen=True, eq=False)
class HeldShare:
    """The multiple of its quantities that a group can hold, and a bound on that."""

    group: Group  # without the members that have no feasible operation
    share: float
    bound: float
    fails_in_ac: bool = False  # then `share` is that of the linear model

    @property
    def held_kw(self) -> Floats:
        return self.share * self.group.quantities_kw


def joint_solver(runs: Sequence[Run], executor: Executor | None = None) -> str:
    """Choose the run's solver, or HiGHS if a process lacks a Gurobi licence for any size."""
    if runs[0].summary.solver != "gurobi":
        return "highs"
    return agree_on_solver("auto", ANY_SIZE, executor or SerialExecutor())[0]


def are_linked(windows: Sequence[Pool]) -> bool:
    """Tell whether stored energy is carried from one window to another."""
    kinds = (kind for pool in windows for case in pool.members for kind in case.kinds)
    return len(windows) > 1 and any(kind.has_level for kind in kinds)


def joined(
    runs: Sequence[Run], quantities_kw: Floats, baselines_kw: Sequence[Floats] = ()
) -> Group:
    """Join the windows of all members, on the baselines that each has for all steps, if any.

    A window in which no baseline can be kept, and nothing is held, is left to adapt. A fleet with
    only PV and loads has such windows every night.
    """
    windows = tuple(zip(*(run.cases for run in runs), strict=True))
    cases = tuple(map(end_to_end, windows))
    ends = np.cumsum([run.case.settings.product.steps for run in runs]).tolist()
    steps = tuple(map(range, [0, *ends], ends))
    is_free = np.array([run.summary.keeps_no_baseline for run in runs]) & (quantities_kw == 0)
    by_step = np.repeat(is_free, list(map(len, steps)))
    kept_kw = tuple(np.where(by_step, np.nan, own) for own in baselines_kw)
    places, networks = tuple(range(len(cases))), networks_to_correct(cases)
    return Group(places, cases, steps, quantities_kw, networks, windows, kept_kw)


def groups_of(runs: Sequence[Run], whole: Group, weights: Floats | None = None) -> list[Group]:
    """Split a large pool into groups, which share each quantity by their cases' `weights`.

    Those have a row for each case of the runs, and are by default its reserves at the forecast.
    """
    size, quantities_kw = len(whole.cases), whole.quantities_kw
    if len(runs) == 1 or size <= MOST_JOINED:
        return [whole]
    if weights is None:
        weights = np.array([[m.forecast_kw for m in run.summary.members] for run in runs]).T
    count, weights = math.ceil(size / MOST_JOINED), weights[list(whole.places)]
    weights[:, weights.sum(axis=0) == 0] = 1
    parts_kw = quantities_kw * weights / weights.sum(axis=0)
    return [
        replace(whole.only(range(n, size, count)), quantities_kw=parts_kw[n::count].sum(axis=0))
        for n in range(count)
    ]


def held_shares(groups: Sequence[Group], solver: str, executor: Executor) -> list[HeldShare]:
    executor.share(None)
    cap = 1 if len(groups) == 1 else _HEADROOM
    return list(executor.map(partial(_held_share, solver=solver, cap=cap), groups))


def solve_whole_day(
    runs: Sequence[Run], baselines_kw: Sequence[Floats], executor: Executor
) -> tuple[float, WholeDay | None]:
    """Find the share of the windows' q_max_kw that is feasible together, and any details."""
    q_max_kw = np.array([run.summary.q_max_kw for run in runs])
    if not (are_linked([run.pool for run in runs]) and q_max_kw.any()):
        return 1.0, None
    solver, bid = joint_solver(runs, executor), np.flatnonzero(q_max_kw).tolist()

    def up_to(last: int) -> tuple[float, list[HeldShare]]:
        wanted_kw = np.where(np.arange(len(runs)) <= last, q_max_kw, 0)
        found = held_shares(
            groups_of(runs, joined(runs, wanted_kw, baselines_kw)), solver, executor
        )
        held_kw = np.sum([held.held_kw for held in found], axis=0)
        share = float((held_kw[wanted_kw > 0] / wanted_kw[wanted_kw > 0]).min())
        return 1.0 if share >= _WHOLE else math.floor(1e6 * share + 1e-3) / 1e6, found

    share, found = up_to(bid[-1])
    first = None
    if share < 1:
        first = runs[bid[bisect_left(bid[:-1], True, key=lambda w: up_to(w)[0] < 1)]].summary.start
    operable = {place for held in found for place in held.group.places}
    names = [member.name for member in runs[0].summary.members] or [runs[0].summary.name]
    return share, WholeDay(
        share_bound=max(share, round(found[0].bound, 6)) if len(found) == 1 else 1.0,
        first_failing=first,
        infeasible=tuple(name for place, name in enumerate(names) if place not in operable),
        groups=len(found),
        solver=solver,
        fails_in_ac=any(held.fails_in_ac for held in found),
    )


def _held_share(_: object, group: Group, solver: str, cap: float) -> HeldShare:
    """Maximise what a group holds. A member without a feasible operation counts as 0 kW."""
    if not group.cases:
        return HeldShare(group, 0.0, 0.0)
    solution, lp = most_held(group.program(), solver_named(solver), cap * group.peak_kw)
    if solution.x is not None:
        peak_kw = group.peak_kw or 1
        held_kw, fails_in_ac = max(0.0, -solution.value), False
        if any(group.networks):
            found = most_in_ac(lp, group.networks, solution)
            held_kw, fails_in_ac = (held_kw, True) if found.x is None else (found.reserve_kw, False)
        return HeldShare(group, held_kw / peak_kw, -solution.bound / peak_kw, fails_in_ac)
    if len(group.cases) == 1:
        return HeldShare(group.only([]), 0.0, 0.0 if solution.infeasible else cap)
    each = range(len(group.cases))
    kept = [i for i in each if _held_share(None, group.only([i]), solver, 0).group.cases]
    if len(kept) == len(each):  # the search gave up on them together
        return HeldShare(group, 0.0, cap)
    return _held_share(None, group.only(kept), solver, cap)
