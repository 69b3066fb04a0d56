"""The `schedule` command, which finds the least-cost operation behind a bid, at the forecast."""

import logging
import os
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
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.model.product import activations, sides
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.outputs.bids.table import table_bytes
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.awards import NOISE_KW, awarded_kw, promised_kw
from vpp_reserve.reserve.baseline.nomination import on_cheaper_baseline
from vpp_reserve.reserve.stages.ac_schedule import cheapest_in_ac
from vpp_reserve.reserve.stages.whole_day import Group, groups_of, held_shares, joined, joint_solver
from vpp_reserve.runs.baseline import baseline_table
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, runs_of, write_output
from vpp_reserve.runs.guards import input_names, output_faults, replaced_input_faults
from vpp_reserve.runs.released import under_todays_rules
from vpp_reserve.runs.rounding import percent_down, period
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.fixed_quantity import cheapest
from vpp_reserve.solve.merging import merged_into
from vpp_reserve.solve.operation import Operation, operations

log = logging.getLogger(__name__)

NET_EXPORT, FIXED = "net_export", "fixed"
VALID = "at the forecast only"
_FORECAST_ONLY = (
    f"this schedule is valid {VALID}: nominated as it stands, it does not have the bid's "
    "reliability. `verify --fixed-baseline` measures what it has, and a run with "
    'product.baseline = "fixed" finds one that holds'
)
_OWN_BASELINE = (
    "for {}, no cheaper baseline could be shown to hold, so the run's own is nominated. It was "
    "chosen for the most reserve at any cost, and may curtail most of the generation"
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
    nomination: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # the net export
    reliability: float | None = None  # of the nomination; None if it holds at the forecast only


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
    awards: str | os.PathLike[str] | None = None,
    nomination: str | os.PathLike[str] | None = None,
) -> Schedule:
    """Find the cheapest dispatch that holds `quantity_kw` in every window, and its activations.

    The default is what `export` offers: q_safe_kw, scaled to a day's feasible share. `awards` is a
    table of what was won instead, by window and direction. A day is one problem, with its stores
    carried through. `out` is a .csv or .xlsx file, and `nomination` a .csv file of the net export.
    For a run with a fixed baseline, that holds at the run's reliability.
    """
    files = [Path(file) for file in (out, nomination) if file is not None]
    out_faults = list(_out_faults(out, nomination, run, awards))
    findings, awards_kw = Findings([*quantity_faults(quantity_kw), *out_faults]), None
    if quantity_kw is not None and awards is not None:
        findings.faults.append(Fault("quantity_kw and awards exclude each other"))
    with findings.collecting():
        source = under_todays_rules(run if isinstance(run, Run | Day) else read_run_or_day(run))
        for file in [] if out_faults else files:
            findings.faults += replaced_input_faults(file, input_names(runs_of(source)[0].cases))
        if awards is not None:
            awards_kw = awarded_kw(source, Path(awards))
    findings.raise_faults()
    runs, names = runs_of(source), runs_of(source)[0].pool.labels
    whole, is_reliable, notes = _what_to_hold(source, quantity_kw, awards_kw)
    parts, quantities_kw = _solve(runs, whole), whole.quantities_kw
    rows = [row for part in parts for row in _rows(part, names, quantities_kw, awards_kw)]
    found = Schedule(
        pd.DataFrame([row for _, row in sorted(rows, key=lambda keyed: keyed[0])]),
        tuple(quantities_kw.tolist()),
        cost=sum(part.cost_milli for part in parts) / 1000,
        cost_gap=sum(part.gap_milli for part in parts) / 1000,
        currency=runs[0].summary.currency,
        warnings=(*[_FORECAST_ONLY] * (not is_reliable), *notes, *_warnings(runs, parts, names)),
        nomination=_nomination(runs, parts),
        reliability=runs[0].summary.reliability if is_reliable else None,
    )
    if out is not None:
        write_output(Path(out), table_bytes(found.table, Path(out).suffix, "schedule"))
    if nomination is not None:
        write_output(Path(nomination), table_bytes(found.nomination, ".csv"))
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def baselines_kw(runs: Sequence[Run], quantities_kw: Floats) -> list[Floats | None] | None:
    """Return each member's net export (None if infeasible), or None if the quantity is not held."""
    try:
        found = _exports_kw(_solve(runs, joined(runs, quantities_kw)))
    except _NotHeldError:
        return None
    return [found.get(place) for place in range(len(runs[0].cases))]


def _what_to_hold(
    source: Run | Day, quantity_kw: float | None, awards_kw: Floats | None
) -> tuple[Group, bool, list[str]]:
    """Return the windows' quantities and baselines, whether those are reliable, and warnings."""
    runs, limits_kw = runs_of(source), promised_kw(source)
    quantities_kw = limits_kw if quantity_kw is None else np.full(len(runs), float(quantity_kw))
    limits_kw = np.outer(limits_kw, own_sides := sides(runs[0].case.settings.product))
    held_kw = np.outer(quantities_kw, own_sides) if awards_kw is None else awards_kw
    own_kw = source.baselines_kw if isinstance(source, Day) else source.pool.baselines_kw

    def group(first: int, end: int) -> Group:
        steps = np.cumsum([0, *(run.case.settings.product.steps for run in runs)])
        kept_kw = [own[steps[first] : steps[end]] for own in own_kw]
        if awards_kw is None:
            return joined(runs[first:end], quantities_kw[first:end], kept_kw)
        larger_kw = (won_kw := awards_kw[first:end]).max(axis=1)
        by_side = won_kw / np.where(larger_kw > 0, larger_kw, 1)[:, None]
        return joined(runs[first:end], larger_kw, kept_kw).with_sides(by_side)

    whole, rule = group(0, len(runs)), runs[0].summary.baseline
    is_reliable = rule != "adaptive" and bool((held_kw <= limits_kw + NOISE_KW).all())
    if rule != "fixed" or not is_reliable or (held_kw.any() and np.allclose(held_kw, limits_kw)):
        return whole, is_reliable, []
    # Windows that nothing links have their reliability one by one, unless the day was asked for it.
    is_one = not isinstance(source, Day) or source.summary.reliable_share is not None
    units = [whole] if is_one else [group(n, n + 1) for n in range(len(runs))]
    solver, risk = solver_named(joint_solver(runs)), 1 - runs[0].summary.reliability
    chosen, notes = [], []
    for unit in units:
        if not unit.peak_kw:  # nothing was won, so nothing has to be kept
            chosen.append([np.full(len(own), np.nan) for own in unit.baselines_kw])
            continue
        cheaper = on_cheaper_baseline(unit, solver, risk, runs[0].summary.seed)
        chosen.append(list((cheaper or unit).baselines_kw))
        notes += [_OWN_BASELINE.format(period(*unit.cases[0].window))] * (cheaper is None)
    baselines = tuple(map(np.concatenate, zip(*chosen, strict=True)))
    return replace(whole, baselines_kw=baselines), True, notes


def _exports_kw(parts: Sequence[_Part]) -> dict[int, Floats]:
    """Return the dispatch's net export in each step, by the place of each case that has one."""
    return {
        place: np.array([found.export_kw[DISPATCH, t] for t in range(part.group.steps[-1].stop)])
        for part in parts
        for place, found in zip(part.group.places, part.operations, strict=True)
    }


def _nomination(runs: Sequence[Run], parts: Sequence[_Part]) -> pd.DataFrame:
    found, missing = _exports_kw(parts), np.full(parts[0].group.steps[-1].stop, np.nan)
    exports_kw = [found.get(place, missing) for place in range(len(runs[0].cases))]
    return baseline_table([run.pool for run in runs], exports_kw)


def _solve(runs: Sequence[Run], whole: Group) -> list[_Part]:
    groups, solver, quantities_kw = groups_of(runs, whole), joint_solver(runs), whole.quantities_kw
    try:
        return _solve_groups(groups, quantities_kw, solver)
    except _NotHeldError:
        safe_kw = np.array([run.summary.q_safe_kw for run in runs])
        # Awards above the promise have been refused already.
        is_promised = whole.sides is not None or (quantities_kw <= safe_kw).all()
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
    part: _Part, names: list[str], quantities_kw: Floats, awards_kw: Floats | None
) -> Iterator[tuple[tuple[int, int], dict[str, Any]]]:
    """Yield each row of the table with its sort key. A step's rows add up to its net export."""
    group = part.group
    settings, edges_s = group.cases[0].settings, group.cases[0].edges_s
    states = (DISPATCH, *activations(settings.product))
    times = [datetime.fromtimestamp(t, settings.zone).isoformat() for t in edges_s]
    columns_kw = {"quantity_kw": quantities_kw}
    if awards_kw is not None:
        columns_kw |= {"awarded_up_kw": awards_kw[:, 0], "awarded_down_kw": awards_kw[:, 1]}
    held = [
        {name: _tidy(column[n]) for name, column in columns_kw.items()}
        for n, steps in enumerate(group.steps)
        for _ in steps
    ]
    for place, case, operation in zip(group.places, group.cases, part.operations, strict=True):
        buses = {(t, device.id): device.bus for t, own in case.devices.items() for device in own}
        hosts = {key: ((key[0], name), size) for key, (name, size) in merged_into(case).items()}
        for step, held_kw in enumerate(held):
            powers_kw = {
                key: np.array([operation.device_p_kw[s, *host, step] for s in states]) / size
                for key, (host, size) in hosts.items()
                if (DISPATCH, *host, step) in operation.device_p_kw
            }
            net_kw = np.array([operation.export_kw[state, step] for state in states])
            rest = {(FIXED, ""): net_kw - sum(powers_kw.values()), (NET_EXPORT, ""): net_kw}
            for key, p_kw in (powers_kw | rest).items():
                row: dict[str, Any] = {"start": times[step], "end": times[step + 1]}
                row |= {"case": names[place], "table": key[0], "id": key[1]}
                row["bus"] = "" if buses.get(key) is None else str(buses[key])
                row |= {f"{s}_kw": _tidy(value) for s, value in zip(states, p_kw, strict=True)}
                host, size = hosts.get(key, (key, 1))
                for state in states:
                    q_kvar = operation.device_q_kvar.get((state, *host, step), 0) / size
                    row[f"{state}_kvar"] = None if key in rest else _tidy(q_kvar)
                yield (step, place), row | held_kw | {"valid": VALID}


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


def _out_faults(
    out: FilePath | None, nomination: FilePath | None, run: object, awards: FilePath | None
) -> Iterator[Fault]:
    protected = {"the table of awards": [Path(awards)] if awards is not None else []}
    for name, suffixes in ((out, (".csv", ".xlsx")), (nomination, (".csv",))):
        if name is None:
            continue
        if Path(name).suffix.lower() not in suffixes:
            yield Fault(f"must name a file that ends in {' or '.join(suffixes)}", str(name))
        yield from output_faults(Path(name), run, protected)
    if out and nomination and Path(out).resolve() == Path(nomination).resolve():
        yield Fault("cannot hold both the schedule and the nomination", str(out))
