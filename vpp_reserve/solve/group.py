"""Members that are compiled as one program, which is solved whole or, if it is large, in parts.

The simplex method's time grows with the square of a program's size, and that of equal parts only
with their number. Each part holds its own quantity in every step, so the sum is feasible for the
whole. It can fall short of the whole's optimum, so a program is split only where that is little.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.blocks import Blocks, Part
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.diving import Solution
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.features import Features
from vpp_reserve.solve.memory import Memory
from vpp_reserve.solve.program import WARM_STARTS, Program
from vpp_reserve.solve.relaxation import Relaxation

_PART_COLUMNS = 2400
_FEWEST_PARTS = 3
_ENOUGH_PARTNERS = 40  # blocks in a part
_GROWTH = 3  # of the parts, if smaller ones lose too much
# The mean share of the reserve that may be lost, in each try. Larger parts are dear, so it rises.
_MOST_LOSSES = (0.001, 0.002, 0.004, 0.005, 0.005)
_SAMPLED_DEVICES = 2000  # place a step in the supply curve to about 1% of the quantity


class Relaxed(NamedTuple):
    apart_kw: float  # the sum of the parts' LPs
    together_kw: float  # a bound on the whole LP
    equal_blocks: float  # how many equal blocks would spread the reserve as evenly as these do

    @property
    def loss_share(self) -> float:
        """The most of the LP's reserve that is lost because the parts cannot trade steps."""
        is_lossy = self.together_kw > self.apart_kw + 1e-6
        return 1 - self.apart_kw / self.together_kw if is_lossy else 0.0


class Group:
    """A program, and the `drivers` whose reserves add up to its own.

    Every part counts for the reserve. Where all have the same mix of small devices, every
    `stride`-th is enough for prices and for ranking limits.
    """

    def __init__(self, whole: Driver, parts: Sequence[Part] = ()) -> None:
        self.whole, self.program, self.parts = whole, whole.program, tuple(parts)
        self.drivers = [Driver(part, whole.solver, whole.warm_starts) for part in parts] or [whole]
        self.stride, self._memory = 1, Memory()

    @classmethod
    def of(cls, program: Program, solver: Solver, warm_starts: int = WARM_STARTS) -> "Group":
        """Split the program if that is quicker, and loses next to nothing in a few trial draws."""
        whole = Driver(program, solver, warm_starts)
        count = math.ceil(program.continuous / _PART_COLUMNS)
        # A baseline ties every device to every other one, in each step.
        if count < _FEWEST_PARTS or program.baseline.size:
            return cls(whole)
        blocks, trials = Blocks(program), program.wide_draws(min(2, warm_starts))
        count = min(count, blocks.count)
        for most_loss in _MOST_LOSSES:
            if count < _FEWEST_PARTS:
                break
            group = cls(whole, blocks.dealt(count))
            relaxed = [group.relaxed(z) for z in trials]
            has_partners = blocks.count >= _ENOUGH_PARTNERS * count
            if np.mean([one.loss_share for one in relaxed]) <= most_loss and (
                has_partners or group._dives_as_well(most_loss)
            ):
                # No sample can stand for a fleet in which a few units are large.
                equals = min(blocks.count, *(2 * one.equal_blocks for one in relaxed))
                group.stride = 1 if program.has_network else max(1, int(equals) // _SAMPLED_DEVICES)
                return group
            count //= _GROWTH
        return cls(whole)

    def draws(self, z: Floats) -> list[tuple[Driver, Floats]]:
        """Pair each driver with its own draw."""
        if not self.parts:
            return [(self.whole, z)]
        limits, each = self.program.limits_at(z), zip(self.drivers, self.parts, strict=True)
        return [(driver, limits[part.places]) for driver, part in each]

    @cached_property
    def features(self) -> Features:
        return Features.of(self.program)

    def joined_cut(self, cuts: Sequence[BendersCut]) -> BendersCut:
        """Make one cut on the whole of one from each driver."""
        if not self.parts:
            return cuts[0]
        wide = []
        for part, cut in zip(self.parts, cuts, strict=True):
            slopes = np.zeros(2 * len(self.program.uncertain_columns))
            slopes[part.places] = cut.slopes
            wide.append(replace(cut, slopes=slopes))
        return BendersCut.summed(wide)

    def cheapest(self, z: Floats, quantity_kw: float) -> Solution:
        """Find a cheap operation of the whole that holds the quantity.

        Parts share it in proportion to their reserves, so the bound is that for those shares. If
        they cannot hold it apart, the whole is solved.
        """
        if self.parts and (reserves_kw := self._reserves_for(z, quantity_kw)):
            share = quantity_kw / sum(reserves_kw)
            each = zip(self.draws(z), reserves_kw, strict=True)
            found = [g.cheapest(own, share * reserve_kw, DIVE) for (g, own), reserve_kw in each]
            if all(one.x is not None for one in found):
                return self.joined_solution(z, found)
        return self.whole.cheapest(z, quantity_kw, Effort.quick_on(self.program))

    def _reserves_for(self, z: Floats, quantity_kw: float) -> list[float] | None:
        """Find the parts' reserves, and branch on as few as it takes to reach the quantity."""
        draws = self.draws(z)
        found = [g(own) for g, own in draws]
        reserves_kw, needed_kw = [one.reserve_kw for one in found], max(quantity_kw - 1e-6, 1e-9)
        if sum(one.bound_kw for one in found) < needed_kw:
            return None
        for n in sorted(range(len(draws)), key=lambda n: -found[n].gap_kw):
            if sum(reserves_kw) < needed_kw:
                g, own = draws[n]
                reserves_kw[n] = max(reserves_kw[n], g.solve_milp(own)[0].reserve_kw)
        return reserves_kw if sum(reserves_kw) >= needed_kw else None

    def joined_solution(self, z: Floats, found: Sequence[Solution]) -> Solution:
        """Put the parts' solutions side by side. What all of them have, such as q, adds up."""
        program, x = self.program, np.zeros(self.program.continuous)
        for part, one in zip(self.parts, found, strict=True):
            assert one.x is not None
            x[part.columns] += one.x
        x[program.inputs] = program.bounds_at(z)[0][program.inputs]
        value = float(program.cost() @ x)
        return Solution(x, value, value - sum(one.value - one.bound for one in found))

    def relaxed(self, z: Floats) -> Relaxed:
        key = self.program.digest(self.program.bounds_at(z))
        return self._memory.recall(key, partial(self._relaxed, z))

    def _relaxed(self, z: Floats) -> Relaxed:
        """Solve the parts' LPs. Any prices on the reserve rows then give a Lagrangian bound."""
        reserves_kw, duals, shifts_kw = [], [], []
        for (g, own), part in zip(self.draws(z), self.parts, strict=True):
            g.lp.restart(*part.bounds_at(own))
            if (x := g.lp.solve()) is None:
                return Relaxed(0.0, 0.0, 0.0)
            reserves_kw.append(x[part.reserve])
            shifts_kw.append(part.shifts_kw(x))
            duals.append(g.lp.lp.row_duals()[np.searchsorted(g.lp.fixed_rows, part.reserve_rows)])
        apart_kw, together_kw = float(sum(reserves_kw)), math.inf
        mean = np.average(duals, axis=0, weights=np.add(reserves_kw, 1e-9))
        # The mean can slip off a kink on which most of the parts agree.
        for prices in (mean, duals[np.abs(np.median(duals, axis=0) - duals).sum(axis=1).argmin()]):
            if together_kw > apart_kw * (1 + 1e-4):
                each = zip(self.drivers, self.parts, strict=True)
                together_kw = min(together_kw, sum(_worth_kw(g.lp, x, prices) for g, x in each))
        each_kw = np.concatenate(shifts_kw)
        return Relaxed(apart_kw, together_kw, each_kw.sum() ** 2 / (each_kw @ each_kw + 1e-9))

    def _dives_as_well(self, most_loss: float) -> bool:
        """Tell whether the parts lose little in the MILP too. The LP cannot show that.

        Stores can gain by charging against each other, and in a small part they lack partners.
        """
        z = self.program.forecast
        enough_kw = sum(g(own).reserve_kw for g, own in self.draws(z)) / (1 - most_loss)
        return self.relaxed(z).together_kw <= enough_kw or self.whole(z).reserve_kw <= enough_kw


def _worth_kw(lp: Relaxation, part: Part, prices: Floats) -> float:
    """Return the most that a part's shifts in power are worth at these prices for each step."""
    worth = prices @ part.rows.matrix[part.reserve_rows][:, : part.continuous]
    if (per_kw := -worth[part.reserve]) <= 0:
        return np.inf
    lower, upper, usual = lp.lower.copy(), lp.upper.copy(), lp.cost
    worth[part.held], lower[part.held], upper[part.held] = 0, -np.inf, 0  # this frees those rows
    lp.set_bounds(lower, upper)
    lp.set_cost(-worth / per_kw)
    x = lp.solve()
    lp.set_cost(usual)
    return np.inf if x is None else float(worth @ x / per_kw)
