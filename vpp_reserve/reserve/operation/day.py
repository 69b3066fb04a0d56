"""One day in the control room: schedule, follow the calls, and note what happened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.case.devices import Load
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.steering import DeviceKey
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.reserve.operation.control import Controller, Decision
from vpp_reserve.reserve.operation.outlook import STEP_H, STEP_MIN, Outlook
from vpp_reserve.reserve.operation.plant import follow
from vpp_reserve.reserve.operation.units import BatteryUnit, CarUnit, Unit, unit_of
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.operation import Operation


class Step(NamedTuple):
    """What happened in a quarter of an hour. The arrays end in an axis for its rows."""

    decision: Decision
    edges_s: Floats
    called_kw: Floats  # by direction and product
    delivered_kw: Floats  # by direction
    stopped: Floats  # the share of each row in which any device stood at a limit
    export_kwh: Floats  # by member
    running_cost_milli: float
    charge_kwh: float  # of all batteries, at its end
    owed_kwh: float  # what would buy back all that its calls took from the stores


@dataclass(eq=False)
class Log:
    """A day's steps, and for each device its state at the end and all that it drew and fed in."""

    units: list[Unit]
    steps: list[Step] = field(default_factory=list)
    drawn_kwh: dict[DeviceKey, float] = field(default_factory=dict)
    fed_kwh: dict[DeviceKey, float] = field(default_factory=dict)


def run_day(
    awarded: Problem,
    planned: Sequence[Operation],
    outlooks: Sequence[Outlook],
    calls: Forecast,
    columns: Sequence[Sequence[str | None]],
    lead_min: float,
    solver: Solver,
) -> Log:
    """Hold the problem's position through its day, steering for the `planned` operation.

    `calls` has no gaps. `columns` names its shares by direction and product; None is never called.
    """
    units = [
        unit_of((place, table, device.id), device, outlook)
        for place, outlook in enumerate(outlooks)
        for table, devices in outlook.case.devices.items()
        for device in devices
    ]
    edges_s, own_edges_s = outlooks[0].case.edges_s, awarded.members[0].edges_s
    own_steps = np.searchsorted(own_edges_s, edges_s[:-1], "right") - 1
    blocks = np.searchsorted([window.stop for window in awarded.windows], own_steps, "right")
    baselines_kw = awarded.baselines_kw
    controller = Controller(
        outlooks,
        units,
        awarded.products,
        (awarded.asked_kw * awarded.position)[:, blocks],
        blocks,
        _planned_kwh(units, planned, own_edges_s, edges_s),
        baselines_kw.sum(axis=0)[own_steps]
        if awarded.has_baseline
        else np.full(len(blocks), np.nan),
        math.ceil(lead_min / STEP_MIN),
        solver,
    )
    log = Log(units)
    starts_s = np.unique(
        np.concatenate([edges_s, calls.start_s, *(x.came.start_s for x in outlooks)])
    )
    for step in range(len(blocks)):
        first, last = np.searchsorted(starts_s, edges_s[step : step + 2])
        rows_s = starts_s[first : last + 1]
        shares = [
            [calls.at(x, rows_s[:-1]) if x else 0 * rows_s[1:] for x in own] for own in columns
        ]
        sides_kw = np.transpose([product.sides_kw for product in awarded.products])
        awards_kw = sides_kw * controller.awards_kw[:, step]
        log.steps.append(_step(log, controller.decide(step), np.array(shares), awards_kw, rows_s))
        controller.owed_kwh += log.steps[-1].owed_kwh
    return log


def _step(log: Log, decision: Decision, shares: Floats, awards_kw: Floats, edges_s: Floats) -> Step:
    hours, cost_milli, owed_kwh = np.diff(edges_s) / 3600, 0.0, 0.0
    delivered_kw, stopped = np.zeros((len(Sign), len(hours))), np.zeros(len(hours))
    export_kwh = decision.other_kw * STEP_H
    for unit in log.units:
        key, device = unit.key, unit.device
        if isinstance(device, Load):  # the schedule saw only its first row
            profile = unit.outlook.at(device.profile, edges_s[:-1])
            export_kwh[key[0]] -= device.p_kw * (profile - profile[0]) @ hours
        if key not in decision.dispatch_kw:
            if isinstance(unit, CarUnit) and (
                drawn_kwh := unit.drawn_unasked_kwh(*edges_s[[0, -1]])
            ):
                export_kwh[key[0]] -= 0 if unit.as_of(edges_s[0]) else drawn_kwh
                unit.level_kwh += unit.device.eta_charge * drawn_kwh
                log.drawn_kwh[key] = log.drawn_kwh.get(key, 0) + drawn_kwh
            continue
        physics = unit.physics(decision.dispatch_kw[key], edges_s)
        called_kw = (decision.shifts_kw[key][..., None] * shares).sum(axis=1)
        done = follow(physics, unit.level_kwh, decision.dispatch_kw[key], called_kw, hours)
        fed_kwh, net_kwh, up_kwh = (float(x @ hours) for x in (done.fed_kw, done.p_kw, done.up_kw))
        if unit.reference_kw is not None:
            uncalled_kwh = (
                unit.level_kwh + (physics.drift_kw + physics.gain_kw(done.dispatch_kw)) @ hours
            )
            owed_kwh -= physics.power_kw(float(uncalled_kwh) - done.level_kwh)
        unit.level_kwh = done.level_kwh
        delivered_kw += [done.up_kw, done.down_kw]
        stopped = np.maximum(stopped, done.stopped)
        export_kwh[key[0]] += net_kwh
        cost_milli += physics.cost_per_mwh_fed * fed_kwh + physics.cost_per_mwh_shed * up_kwh
        if getattr(device, "soc_profile", None):  # its owner bears the wear of its own use
            cost_milli -= physics.cost_per_mwh_fed * float(done.dispatch_kw.clip(min=0) @ hours)
        log.fed_kwh[key] = log.fed_kwh.get(key, 0) + fed_kwh
        log.drawn_kwh[key] = log.drawn_kwh.get(key, 0) + fed_kwh - net_kwh
    charge_kwh = sum(unit.level_kwh for unit in log.units if isinstance(unit, BatteryUnit))
    called_kw = awards_kw[..., None] * shares
    figures = export_kwh, cost_milli, charge_kwh, owed_kwh
    return Step(decision, edges_s, called_kw, delivered_kw, stopped, *figures)


def _planned_kwh(
    units: Sequence[Unit], planned: Sequence[Operation], own_edges_s: Floats, edges_s: Floats
) -> dict[DeviceKey, Floats]:
    """Follow the plan's dispatch at the forecast, for the levels after each quarter of an hour."""
    found = {}
    for unit in (unit for unit in units if unit.model_level_per_kwh):
        (place, *name), levels_kwh = unit.key, []
        foreseen = replace(unit, outlook=replace(unit.outlook, came=unit.outlook.came.only(())))
        powers_kw = [
            planned[place].device_p_kw[DISPATCH, *name, t] for t in range(len(own_edges_s) - 1)
        ]
        fed_kwh = np.append(0, np.cumsum(powers_kw * np.diff(own_edges_s) / 3600))
        for step, p_kw in enumerate(np.diff(np.interp(edges_s, own_edges_s, fed_kwh)) / STEP_H):
            physics = foreseen.physics(p_kw, edges_s[step : step + 2])
            foreseen.level_kwh += STEP_H * float(physics.drift_kw + physics.gain_kw(p_kw))
            levels_kwh.append(foreseen.level_kwh)
        found[unit.key] = np.array(levels_kwh)
    return found
