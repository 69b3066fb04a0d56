"""Schedules the next hours, with the plan's own equations and from the levels of the moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.activation import Activation, Sign
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.settings import ConnectionSettings
from vpp_reserve.case.steering import DeviceKey, Steering
from vpp_reserve.errors import RunError
from vpp_reserve.model.flows import Flows
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.reserve.operation.outlook import STEP_H, Outlook
from vpp_reserve.reserve.operation.units import BatteryUnit, Unit
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.effort import QUICK, least_cost
from vpp_reserve.solve.operation import Operation, operations
from vpp_reserve.solve.program import Role
from vpp_reserve.solve.relaxation import Relaxation

# Beyond the lead. Batteries have the plan's levels to steer for, but cars and heat must look ahead.
_STEPS_FOR_BATTERIES, _STEPS_FOR_OTHERS = 1, 12
_LEAST_ACTIVATION_SHARE = 0.1  # so that the cheapest devices answer a call
_NOISE_KW = 1e-5


class Decision(NamedTuple):
    """What is set for one step. A device that is not listed has no part in it."""

    dispatch_kw: dict[DeviceKey, float]
    shifts_kw: dict[DeviceKey, Floats]  # in a full call, by direction and product
    other_kw: Floats  # the net export of what we do not control, by member
    held: Floats  # the share of each award that is held, by direction and product


@dataclass(eq=False)
class Controller:
    outlooks: Sequence[Outlook]
    units: Sequence[Unit]
    products: Sequence[Activation]
    awards_kw: Floats  # by product and step
    blocks: Ints  # of each step
    planned_kwh: Mapping[DeviceKey, Floats]  # the levels after each step
    baseline_kw: Floats  # by step; NaN where none is kept
    lead_steps: int
    solver: Solver
    traded_kw: list[float] = field(default_factory=list)  # from the day's first step on
    owed_kwh: float = 0  # what calls have taken from the stores, less what was bought for it

    def decide(self, step: int) -> Decision:
        """Set this step, and trade the schedule of the step that the lead time has reached."""
        problem = self._problem(step)
        if (found := self._solved(problem)) is None:
            # The loads alone break the network's limits, so nothing can be held within them.
            free = tuple(map(_without_limits, problem.members))
            found = self._solved(replace(problem, members=free).holding(0 * problem.position))
            if found is None:
                raise RunError(f"the fleet has no operation at {problem.spans[0][0]}")
        return self._decision(problem, step, found)

    @property
    def _recharge_kw(self) -> tuple[float, float]:
        """A nominated baseline may change only to make good the energy of calls."""
        return min(0, -self.owed_kwh / STEP_H), max(0, -self.owed_kwh / STEP_H)

    def _problem(self, step: int) -> Problem:
        now_s = self.outlooks[0].case.edges_s[step]
        has_others = any(
            KINDS[x.key[1]].has_level and not isinstance(x, BatteryUnit) and x.as_of(now_s)
            for x in self.units
        )
        ahead = self.lead_steps + 1 + (_STEPS_FOR_OTHERS if has_others else _STEPS_FOR_BATTERIES)
        steps = range(step, min(step + ahead, len(self.blocks)))
        span = slice(steps.start, steps.stop)
        each = (list(own) for _, own in groupby(range(len(steps)), self.blocks[span].__getitem__))
        windows = tuple(range(own[0], own[-1] + 1) for own in each)
        steering = Steering(
            levels={
                x.key: self.planned_kwh[x.key][span] * x.model_level_per_kwh
                for x in self.units
                if x.model_level_per_kwh and x.key in self.planned_kwh
            },
            references_kw={x.key: x.reference_kw for x in self.units if x.reference_kw is not None},
            traded_kw=tuple(self.traded_kw[step:]),
            baseline_kw=self.baseline_kw[span],
            recharge_kw=self._recharge_kw,
        )
        # The buffer is now there to be used.
        products = tuple(
            replace(
                x,
                buffer_share=0,
                activation_share=max(x.activation_share or 0, _LEAST_ACTIVATION_SHARE),
            )
            for x in self.products
        )
        members = tuple(self._case(place, steps) for place in range(len(self.outlooks)))
        held_kw = self.awards_kw[:, [step + window.start for window in windows]]
        none = np.zeros((len(members), 0))
        problem = Problem(
            members, windows, products, held_kw, none, is_plan=True, steering=steering
        )
        return problem.holding(held_kw)

    def _case(self, place: int, steps: range) -> Case:
        outlook, tables = self.outlooks[place], {table: list[object]() for table in KINDS}
        day, forecast = outlook.case, outlook.ahead(steps)
        for unit in (unit for unit in self.units if unit.key[0] == place):
            tables[unit.key[1]] += filter(None, [unit.as_of(forecast.start_s[0])])
        start = datetime.fromtimestamp(forecast.start_s[0], day.settings.zone)
        product = day.settings.product.model_copy(
            update={"start": start, "duration_h": len(steps) * STEP_H, "baseline": "adaptive"}
        )
        return Case(
            day.settings.model_copy(update={"product": product}),
            day.fleet.model_copy(update={table: tuple(own) for table, own in tables.items()}),
            forecast,
            day.feeder,
        )

    def _solved(self, problem: Problem) -> list[Operation] | None:
        """A feeder takes longer to compile than its devices, so it joins only if it would bind."""
        if any(case.feeder for case in problem.members):
            free = tuple(map(_without_network, problem.members))
            found = self._cheapest(replace(problem, members=free))
            if found is None or all(map(_fits_network, problem.members, found)):
                return found
        return self._cheapest(problem)

    def _cheapest(self, problem: Problem) -> list[Operation] | None:
        program = compile_problem(problem, merge=False)
        lp = Relaxation(program, self.solver, program.cost(), Role.COST)
        lp.hold(problem.asked_kw, problem.asked_kw)
        x = least_cost(lp, QUICK, lambda: None).x
        return None if x is None else operations(lp, x)

    def _decision(self, problem: Problem, step: int, found: list[Operation]) -> Decision:
        powers_kw, exports_kw = [x.device_p_kw for x in found], [x.export_kw for x in found]

        def p_kw(state: str | None, key: DeviceKey, t: int = 0) -> float:
            return powers_kw[key[0]][state or DISPATCH, *key[1:], t]

        def there(t: int) -> list[Unit]:
            return [x for x in self.units if (DISPATCH, *x.key[1:], t) in powers_kw[x.key[0]]]

        for t in range(len(self.traded_kw) - step, min(self.lead_steps + 1, problem.steps)):
            stores = (x for x in there(t) if x.reference_kw is not None)
            traded_kw = sum(p_kw(DISPATCH, x.key, t) - (x.reference_kw or 0) for x in stores)
            if not np.isnan(baseline_kw := self.baseline_kw[step + t]):
                wanted_kw = sum(own[DISPATCH, t] for own in exports_kw) - baseline_kw
                traded_kw = baseline_kw + np.clip(wanted_kw, *self._recharge_kw)
                self.owed_kwh += (traded_kw - baseline_kw) * STEP_H
            self.traded_kw.append(traded_kw)
        keys = [unit.key for unit in there(0)]
        dispatch_kw = {key: p_kw(DISPATCH, key) for key in keys}
        other_kw = np.array([own[DISPATCH, 0] for own in exports_kw])
        # Reserve is measured from a nominated net export, so what misses that is lost to it.
        missed_kw = 0 if np.isnan(self.baseline_kw[step]) else self.traded_kw[step] - other_kw.sum()
        np.subtract.at(other_kw, [key[0] for key in keys], list(dispatch_kw.values()))
        shifts_kw = np.zeros((len(keys), len(Sign), len(self.products)))
        held, awards_kw = np.ones(shifts_kw.shape[1:]), self.awards_kw[:, step]
        for shift in problem.shifts:
            side, owed_kw = list(Sign).index(shift.sign), shift.per_kw * awards_kw
            each_kw = shift.sign * np.array(
                [p_kw(shift.name, k) - p_kw(shift.before, k) for k in keys]
            )
            if total_kw := owed_kw.sum():
                moved_kw = each_kw.sum() - max(0.0, shift.sign * missed_kw) + _NOISE_KW
                share = float(np.clip(moved_kw / total_kw, 0, 1))
                parts = each_kw.clip(min=0) / max(each_kw.clip(min=0).sum(), _NOISE_KW)
                shifts_kw[:, side] += share * np.outer(parts, owed_kw)
                held[side, owed_kw > 0] = share
        return Decision(dispatch_kw, dict(zip(keys, shifts_kw, strict=True)), other_kw, held)


def _fits_network(case: Case, operation: Operation) -> bool:
    if case.feeder is None or case.settings.network is None:
        return True
    moments = {key: place for place, key in enumerate(operation.export_kw)}
    demand_kva = {bus: np.zeros(len(moments), complex) for _, bus, _ in operation.bus_p_kw}
    for unit, fed in ((1, operation.bus_p_kw), (1j, operation.bus_q_kvar)):
        for (state, bus, step), value in fed.items():
            demand_kva[bus][moments[state, step]] -= unit * value
    return Flows.of(case.feeder, demand_kva).are_within(case.feeder, case.settings.network)


def _without_network(case: Case) -> Case:
    return replace(case, settings=case.settings.model_copy(update={"network": None}), feeder=None)


def _without_limits(case: Case) -> Case:
    settings = case.settings.model_copy(update={"connection": ConnectionSettings()})
    return _without_network(replace(case, settings=settings))
