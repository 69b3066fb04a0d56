"""The `schedule` command, which finds the least-cost operation behind a bid, at the forecast."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings, quantity_faults
from vpp_reserve.model.product import activations
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.outputs.bids.table import table_bytes
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.stages.ac_schedule import cheapest_in_ac
from vpp_reserve.reserve.stages.whole_day import Group, groups_of, held_shares, joint_solver
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, runs_of, write_output
from vpp_reserve.runs.guards import input_names, output_faults, replaced_input_faults
from vpp_reserve.runs.rounding import percent_down
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.fixed_quantity import cheapest
from vpp_reserve.solve.operation import Operation, operations

log = logging.getLogger(__name__)

NET_EXPORT, FIXED = "net_export", "fixed"
VALID = "at the forecast only"
_FORECAST_ONLY = (
    f"this schedule is valid {VALID}: nominated as it stands, it does not have the bid's "
    "reliability. `verify --fixed-baseline` measures what a fixed baseline has"
)
_NOT_IN_AC = "no schedule was found that holds this quantity in an AC power flow"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The least-cost operation behind a bid. `table` has a row for each device and step."""

    table: pd.DataFrame = field(repr=False)
    quantities_kw: tuple[float, ...]  # for each window
    cost: float  # in the run's currency; negative is a revenue
    cost_gap: float  # how much of it a better solution could save at most
    currency: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Part:
    group: Group
    operations: list[Operation]  # for each of its cases
    cost_milli: float
    gap_milli: float


class _NotHeldError(InputError):
    pass


def schedule(
    run: Run | Day | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    quantity_kw: float | None = None,
) -> Schedule:
    """Find the cheapest dispatch that holds `quantity_kw` in every window, and its activations.

    The default is what `export` offers: q_safe_kw, scaled to a day's feasible share. A day is one
    problem, with its stores carried through. `out` is a .csv or .xlsx file.
    """
    out_faults = list(_out_faults(out, run))
    findings = Findings([*quantity_faults(quantity_kw), *out_faults])
    with findings.collecting():
        source = run if isinstance(run, Run | Day) else read_run_or_day(run)
        if out is not None and not out_faults:
            inputs = input_names(runs_of(source)[0].cases)
            findings.faults += replaced_input_faults(Path(out), inputs)
    findings.raise_faults()
    runs, share = runs_of(source), source.summary.feasible_share if isinstance(source, Day) else 1
    quantities_kw = np.array(
        [share * one.summary.q_safe_kw if quantity_kw is None else quantity_kw for one in runs],
        dtype=float,
    )
    parts, names = _solve(runs, quantities_kw), runs[0].pool.labels
    rows = [row for part in parts for row in _rows(part, names, quantities_kw)]
    found = Schedule(
        pd.DataFrame([row for _, row in sorted(rows, key=lambda keyed: keyed[0])]),
        tuple(quantities_kw.tolist()),
        cost=sum(part.cost_milli for part in parts) / 1000,
        cost_gap=sum(part.gap_milli for part in parts) / 1000,
        currency=runs[0].summary.currency,
        warnings=(_FORECAST_ONLY, *_warnings(runs, parts, names)),
    )
    if out is not None:
        write_output(Path(out), table_bytes(found.table, Path(out).suffix, "schedule"))
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def baselines_kw(run: Run, quantity_kw: float) -> list[Floats | None] | None:
    """Return each member's net export (None if infeasible), or None if the quantity is not held."""
    try:
        (part,) = _solve([run], np.array([quantity_kw]))
    except _NotHeldError:
        return None
    found = {
        place: np.array([operation.export_kw[DISPATCH, step] for step in part.group.steps[0]])
        for place, operation in zip(part.group.places, part.operations, strict=True)
    }
    return [found.get(place) for place in range(len(run.cases))]


def _solve(runs: Sequence[Run], quantities_kw: Floats) -> list[_Part]:
    groups, solver = groups_of(runs, quantities_kw), joint_solver(runs)
    try:
        return _solve_groups(groups, quantities_kw, solver)
    except _NotHeldError:
        is_promised = (quantities_kw <= [run.summary.q_safe_kw for run in runs]).all()
        if not (is_promised and any(any(group.networks) for group in groups)):
            raise
    # The search in AC proves nothing, so what the run promises gets a schedule, with a warning.
    linear = [replace(group, networks=(None,) * len(group.cases)) for group in groups]
    return _solve_groups(linear, quantities_kw, solver)


def _solve_groups(groups: Sequence[Group], quantities_kw: Floats, solver: str) -> list[_Part]:
    found, bid = held_shares(groups, solver, SerialExecutor()), quantities_kw > 0
    held_kw = np.sum([held.held_kw for held in found], axis=0)
    share = float((held_kw[bid] / quantities_kw[bid]).min(initial=1))
    refusal = _NotHeldError(
        "no schedule was found that holds this quantity at the forecast; "
        f"{percent_down(share)} of it can be held"
    )
    if not any(held.group.cases for held in found):
        raise _NotHeldError("even without reserve, no operation is feasible at the forecast")
    if len(found) > 1 and share < 1 - 1e-6:
        raise refusal
    parts = []
    for held in (held for held in found if held.group.cases):
        group = held.group
        if len(found) > 1:
            needed = np.divide(quantities_kw, held_kw, out=np.zeros(len(bid)), where=bid)
            group = replace(group, quantities_kw=needed * held.held_kw)
        program = group.program()
        if (solved := cheapest(program, solver_named(solver), group.peak_kw)) is None:
            raise refusal
        if any(group.networks) and not (solved := cheapest_in_ac(*solved, group.networks)):
            raise _NotHeldError(_NOT_IN_AC) if share >= 1 - 1e-6 else refusal
        best, lp = solved
        assert best.x is not None
        cost_milli = best.value + program.constant_cost
        parts.append(_Part(group, operations(lp, best.x), cost_milli, best.value - best.bound))
    return parts


def _rows(
    part: _Part, names: list[str], quantities_kw: Floats
) -> Iterator[tuple[tuple[int, int], dict[str, Any]]]:
    """Yield each row of the table with its sort key. A step's rows add up to its net export."""
    group = part.group
    settings, edges_s = group.cases[0].settings, group.cases[0].edges_s
    states = (DISPATCH, *activations(settings.product))
    times = [datetime.fromtimestamp(t, settings.zone).isoformat() for t in edges_s]
    by_step_kw = np.repeat(quantities_kw, [len(steps) for steps in group.steps]).tolist()
    for place, case, operation in zip(group.places, group.cases, part.operations, strict=True):
        buses = {(t, device.id): device.bus for t, own in case.devices.items() for device in own}
        devices: defaultdict[int, list[tuple[str, str]]] = defaultdict(list)
        for state, table, name, step in operation.device_p_kw:
            if state == DISPATCH:
                devices[step].append((table, name))
        for step, quantity_kw in enumerate(by_step_kw):
            powers_kw = {
                key: np.array([operation.device_p_kw[state, *key, step] for state in states])
                for key in devices[step]
            }
            net_kw = np.array([operation.export_kw[state, step] for state in states])
            rest = {(FIXED, ""): net_kw - sum(powers_kw.values()), (NET_EXPORT, ""): net_kw}
            for key, p_kw in (powers_kw | rest).items():
                row: dict[str, Any] = {"start": times[step], "end": times[step + 1]}
                row |= {"case": names[place], "table": key[0], "id": key[1]}
                row["bus"] = "" if buses.get(key) is None else str(buses[key])
                row |= {f"{s}_kw": _tidy(value) for s, value in zip(states, p_kw, strict=True)}
                for state in states:
                    q_kvar = operation.device_q_kvar.get((state, *key, step), 0)
                    row[f"{state}_kvar"] = None if key in rest else _tidy(q_kvar)
                yield (step, place), row | {"quantity_kw": _tidy(quantity_kw), "valid": VALID}


def _tidy(value: float) -> float:
    return round(float(value), 6) + 0.0


def _warnings(runs: Sequence[Run], parts: list[_Part], names: list[str]) -> Iterator[str]:
    if not all(run.case.has_prices for run in runs):
        yield "prices are missing from the forecast, so there only running costs are minimised"
    if any(
        case.corrects_for_ac
        and case.feeder
        and case.feeder.branches
        and not any(part.group.networks)
        for part in parts
        for case in part.group.cases
    ):
        yield f"{_NOT_IN_AC}; this one holds it in the linear model only"
    if len(parts) > 1:
        yield f"the pool is split into {len(parts)} groups, and cost is least only within each"
    scheduled = {place for part in parts for place in part.group.places}
    if left_out := [name for place, name in enumerate(names) if place not in scheduled]:
        yield f"left out, as no operation was found at the forecast: {', '.join(left_out)}"


def _out_faults(out: str | os.PathLike[str] | None, run: object) -> Iterator[Fault]:
    if out is None:
        return
    file = Path(out)
    if file.suffix.lower() not in (".csv", ".xlsx"):
        yield Fault("must name a file that ends in .csv or .xlsx", str(file))
    yield from output_faults(file, run, {})
