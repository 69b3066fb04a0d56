"""What every job solves: who holds which products in which windows, and around which baseline.

One case in one window, with one product and no baseline, is the smallest instance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.activation import Activation, Shift, shifts_of
from vpp_reserve.case.case import Case
from vpp_reserve.case.correction import Correction
from vpp_reserve.case.day import end_to_end, without_learnt
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.steering import Steering

MOST_JOINED = 4  # members in one program: its time grows much faster than its size


@dataclass(frozen=True, eq=False)
class Problem:
    """A fleet, and the position that it is to hold.

    A vector has no quantile, so what is maximised is one number, q. The fleet then holds
    q × `position`. The position's largest entry is 1, so q is the largest quantity, in kW.
    """

    members: tuple[Case, ...]  # each spans all the windows, and carries its own margins for AC
    windows: tuple[range, ...]  # the steps of each
    products: tuple[Activation, ...]
    position: Floats  # by product and window
    baselines_kw: Floats  # by member and step; NaN leaves a step free. No steps if none is kept.
    asked_kw: float = math.inf  # the q that is wanted, if a position was given
    # By member and window: how groups of members divide the position. By default, equally.
    weights: Floats | None = None
    tolerance: float = 0  # the share of q that may be given away for speed
    has_prototypes: bool = False  # then the real fleet may give more, by up to the tolerance
    # A plan's rows must not depend on its position. So its members are always one group, and a call
    # must also last where it runs on into a window that holds nothing.
    is_plan: bool = False
    # If so, each solve asks for a position of its own, in the blocks where `position` is not 0. The
    # fleet holds q kW more than that in every block that is asked. If it cannot, q is negative.
    is_open: bool = False
    steering: Steering | None = None  # in a control room, where the position is only a target

    @classmethod
    def of(cls, *windows: Pool, tolerance: float = 0) -> "Problem":
        """The largest quantity of the cases' product that holds in all of these windows."""
        by_member = zip(*(pool.members for pool in windows), strict=True)
        edges = accumulate((pool.settings.product.steps for pool in windows), initial=0)
        members = tuple(map(end_to_end, by_member))
        baselines_kw = [pool.baselines_kw for pool in windows if pool.baselines_kw]
        return cls(
            members,
            tuple(starmap(range, pairwise(edges))),
            (Activation.of(members[0].settings.product),),
            np.ones((1, len(windows))),
            np.hstack([np.zeros((len(members), 0)), *baselines_kw]),
            tolerance=tolerance,
        )

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.members)

    @cached_property
    def shifts(self) -> tuple[Shift, ...]:
        return shifts_of(self.products)

    @property
    def steps(self) -> int:
        return self.windows[-1].stop

    @property
    def spans(self) -> list[tuple[datetime, datetime]]:
        """The start and the end of each window, on the local clock."""
        first = self.members[0]
        times = [datetime.fromtimestamp(t, first.settings.zone) for t in first.edges_s]
        return [(times[steps.start], times[steps.stop]) for steps in self.windows]

    @property
    def risk(self) -> float:
        return 1 - self.members[0].settings.product.reliability

    @property
    def is_held(self) -> Bools:
        """Mark the windows in which anything is held."""
        return np.asarray(self.position.any(axis=0))

    @property
    def has_endurance(self) -> bool:
        """Whether a call lasts a set time. If not, it lasts its whole window, as in the paper."""
        return any(product.endurance_min is not None for product in self.products)

    @property
    def has_baseline(self) -> bool:
        return self.baselines_kw.size > 0

    @property
    def margins(self) -> list[Correction]:
        return [case.correction for case in self.members]

    @property
    def corrects_for_ac(self) -> bool:
        return any(case.corrects_for_ac for case in self.members)

    def by_step(self, by_window: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_window, list(map(len, self.windows)), axis=-1)

    def holding(self, held_kw: Floats, products: Sequence[Activation] = ()) -> "Problem":
        """Ask for these quantities, by product and window, perhaps of other `products`."""
        asked_kw = float(np.max(held_kw))
        position = np.reshape(held_kw, (-1, len(self.windows))) / (asked_kw or 1)
        products = tuple(products or self.products)
        return replace(self, products=products, position=position, asked_kw=asked_kw)

    def on(self, baselines_kw: Floats | Sequence[Floats]) -> "Problem":
        """Take other baselines, by member and step. Without any, the dispatch adapts."""
        return replace(self, baselines_kw=np.reshape(baselines_kw, (len(self.members), -1)))

    @property
    def hours(self) -> Floats:
        """The length of each window."""
        return np.array([(end.timestamp() - start.timestamp()) / 3600 for start, end in self.spans])

    def holding_only(self, held_kw: Floats) -> "Problem":
        """Ask for these quantities, and drop the states of the products that have none."""
        kept = np.flatnonzero(held_kw.any(axis=1)).tolist() or [0]
        found = self.holding(held_kw[kept], [self.products[n] for n in kept])
        dropped = {shift.name for shift in self.shifts} - {shift.name for shift in found.shifts}
        margins = [tuple(x for x in own if x.state not in dropped) for own in self.margins]
        return found.with_margins(margins) if any(self.margins) else found

    def opened(self) -> "Problem":
        return replace(self, is_open=True)

    def with_margins(self, margins: Sequence[Correction]) -> "Problem":
        each = zip(self.members, margins, strict=True)
        return replace(self, members=tuple(replace(case, correction=own) for case, own in each))

    def at_forecast(self) -> "Problem":
        """Keep of the learnt errors only their medians, and of the sessions the typical day's."""
        return replace(self, members=tuple(map(without_learnt, self.members)))

    def only(self, places: Sequence[int]) -> "Problem":
        """Let these members alone hold the position."""
        kept = list(places)
        return replace(
            self,
            members=tuple(self.members[place] for place in kept),
            baselines_kw=self.baselines_kw[kept],
            weights=None if self.weights is None else self.weights[kept],
        )

    def grouped(self, size: int | None = None) -> "Grouping":
        """Divide the members into groups of at most `size`, each with its part of the position.

        In one window, the members' reserves simply add up, so by default each is a group. Over
        several windows, those of one group can stand in for each other from window to window.
        """
        is_one_window, members = len(self.windows) == 1, range(len(self.members))
        size = len(members) if self.is_plan else size
        count = math.ceil(len(members) / (size or (1 if is_one_window else MOST_JOINED)))
        if is_one_window:
            places = [own.tolist() for own in np.array_split(members, count)]
        else:  # dealt in turn, as a group needs members of different kinds
            places = [list(members[first::count]) for first in range(count)]
        weights = np.ones((len(members), len(self.windows)))
        if self.weights is not None:
            weights = np.where(self.weights.any(axis=0), self.weights, 1)
        shares = np.array([weights[own].sum(axis=0) for own in places]) / weights.sum(axis=0)
        peaks = (shares * self.position.max(axis=0)).max(axis=1, keepdims=True)
        scales = np.ones_like(shares) if is_one_window else shares / np.where(peaks, peaks, 1)
        problems = (
            replace(
                self.only(own),
                position=scale * self.position,
                asked_kw=float(peak * self.asked_kw) if peak else 0,
            )
            for own, scale, peak in zip(places, scales, peaks[:, 0], strict=True)
        )
        return Grouping(tuple(problems), tuple(places), peaks[:, 0], scales[:, self.is_held].T)


@dataclass(frozen=True, eq=False)
class Grouping:
    """A problem as smaller ones, whose quantities add up to its own."""

    problems: tuple[Problem, ...]
    places: tuple[list[int], ...]  # of each group's members in the whole
    shares: Floats  # each group's own q, for each kW of the whole's
    scales: Floats  # by window with a quantity, and group: the whole's q for each kW of its own

    def total_kw(self, by_group_kw: Floats | Sequence[float]) -> Floats:
        """Add up the groups' q, along the first axis. The window where that is least decides."""
        by_window_kw = self.scales @ by_group_kw
        return np.asarray(by_window_kw.min(axis=0, initial=np.inf if len(self.scales) else 0))
