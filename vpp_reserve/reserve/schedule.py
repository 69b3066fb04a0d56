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

from vpp_reserve.ac.schedule import cheapest_in_ac
from vpp_reserve.arrays import Floats
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings, quantity_faults
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.model.product import activations
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.outputs.bids.table import table_bytes
from vpp_reserve.parallel.executor import Executor, SerialExecutor
from vpp_reserve.reserve.awards import awarded_kw
from vpp_reserve.reserve.nominating import Holding
from vpp_reserve.reserve.stages.whole_day import Group, groups_of, held_shares, joined, joint_solver
from vpp_reserve.runs.baseline import baseline_table
from vpp_reserve.runs.checkpoint import digest, fingerprint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, write_output
from vpp_reserve.runs.guards import input_names, output_faults, replaced_input_faults
from vpp_reserve.runs.job import FileJob, Job, Setup, as_function
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.released import under_todays_rules
from vpp_reserve.runs.rounding import percent_down
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.fixed_quantity import cheapest
from vpp_reserve.solve.merging import merged_into
from vpp_reserve.solve.operation import Operation, operations
from vpp_reserve.warning_codes import Code, CodedWarning, Warnings

log = logging.getLogger(__name__)

NET_EXPORT, FIXED = "net_export", "fixed"
VALID = "at the forecast only"
_NOT_IN_AC = "no schedule was found that holds this quantity in an AC power flow"


@dataclass(frozen=True, eq=False)
class Schedule(Described):
    """The least-cost operation behind a bid. `table` has a row for each device and step."""

    facts_from = "reserve.facts:schedule_facts"

    table: pd.DataFrame = field(repr=False)
    quantities_kw: tuple[float, ...]  # for each window
    cost: float  # in the run's currency; negative is a revenue
    cost_gap: float  # how much of it a better solution could save at most
    currency: str
    warnings: Warnings
    # The net export to nominate. It is empty unless it holds at `reliability`.
    nomination: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    reliability: float | None = None  # None if the schedule holds at the forecast only
    # The windows with that reliability. In the others, the nomination is only the forecast's.
    covers: tuple[tuple[datetime, datetime], ...] = ()
    kept: tuple[Path, ...] = ()  # the new names of earlier files that were in the way


@dataclass(frozen=True, eq=False)
class _Part:
    group: Group
    operations: list[Operation]  # for each of its cases
    cost_milli: float
    gap_milli: float


class _NotHeldError(InputError):
    pass


def prepare_schedule(
    run: Run | Day | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    quantity_kw: float | None = None,
    awards: str | os.PathLike[str] | None = None,
    nomination: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Job[Schedule]:
    """Find the cheapest dispatch that holds `quantity_kw` in every window, and its activations.

    The default is what `export` offers: q_safe_kw, scaled to a day's feasible share. `awards` is a
    table of what was won instead, by window and direction. A day is one problem, with its stores
    carried through. `out` is a .csv or .xlsx file, and `nomination` a .csv file of the net export.
    That holds at the run's reliability in the windows with reserve, or `InputError` is raised.

    The checkpoint is in a folder beside the file, whose name ends in `.job`. After a stop, the
    same call goes on from there, and one with other inputs starts afresh, which `resume` forbids.
    More `workers`, or MPI as for `assess`, speed up a long search for a nomination.
    """
    files = [Path(file) for file in (out, nomination) if file is not None]
    out_faults = list(_out_faults(out, nomination, run, awards))
    findings, awards_kw = Findings([*quantity_faults(quantity_kw), *out_faults]), None
    setup = Setup.for_file(files[0] if files else None, workers, force, resume, progress)
    if not out_faults:  # else its folder would be refused for the same cause
        findings.faults += setup.faults()
    if quantity_kw is not None and awards is not None:
        findings.faults.append(Fault("quantity_kw and awards exclude each other"))
    with findings.collecting():
        source = under_todays_rules(run if isinstance(run, Run | Day) else read_run_or_day(run))
        for file in [] if out_faults else files:
            findings.faults += replaced_input_faults(file, input_names(source.runs[0].cases))
        if nomination is not None:
            unfit = source.reasons_against_bid
            findings.faults += [Fault(f"the run is unfit for a nomination: {x}") for x in unfit]
        if awards is not None:
            awards_kw = awarded_kw(source, Path(awards))
    findings.raise_faults()
    holding = Holding.of(source, quantity_kw, awards_kw)
    return _Job(
        command="schedule",
        setup=setup,
        inputs=_inputs(holding) | {"nomination": str(nomination is not None)},
        holding=holding,
        file=None if out is None else Path(out),
        nomination=None if nomination is None else Path(nomination),
    ).checked()


schedule = as_function(prepare_schedule, outputs=("out", "nomination"))


def _inputs(holding: Holding) -> dict[str, str]:
    cases = [fingerprint(run.pool, {}) for run in holding.runs]
    summaries = [one.summary.model_dump() for one in (holding.source, *holding.runs)]
    held_kw = holding.quantities_kw if holding.awards_kw is None else holding.awards_kw
    return {
        "the run": digest(ascii((cases, summaries)).encode()),
        "what is held": str(held_kw.tolist()),
    }


@dataclass(frozen=True, kw_only=True)
class _Job(FileJob[Schedule]):
    holding: Holding
    file: Path | None
    nomination: Path | None

    def work(self, executor: Executor) -> Schedule:
        holding, runs, names = self.holding, self.holding.runs, self.holding.runs[0].pool.labels
        with self.progress() as progress, progress.doing("finding the schedule"):
            parts, is_reliable, notes = _operation(
                holding, executor, progress, must_nominate=self.nomination is not None
            )
        quantities_kw, awards_kw = holding.quantities_kw, holding.awards_kw
        rows = [row for part in parts for row in _rows(part, names, quantities_kw, awards_kw)]
        found = Schedule(
            pd.DataFrame([row for _, row in sorted(rows, key=lambda keyed: keyed[0])]),
            tuple(quantities_kw.tolist()),
            cost=sum(part.cost_milli for part in parts) / 1000,
            cost_gap=sum(part.gap_milli for part in parts) / 1000,
            currency=runs[0].summary.currency,
            warnings=(*notes, *_warnings(runs, parts, names)),
        )
        if is_reliable:
            found = replace(
                found,
                nomination=baseline_table([run.pool for run in runs], _each_export_kw(runs, parts)),
                reliability=runs[0].summary.reliability,
                covers=tuple(runs[n].case.window for n in np.flatnonzero(quantities_kw)),
            )
        kept = []
        if self.file is not None:
            kept.append(
                write_output(self.file, table_bytes(found.table, self.file.suffix, "schedule"))
            )
        if self.nomination is not None:
            kept.append(write_output(self.nomination, table_bytes(found.nomination, ".csv")))
        for warning in found.warnings:
            log.warning("%s", warning)
        return replace(found, kept=tuple(filter(None, kept)))


def baselines_kw(runs: Sequence[Run], quantities_kw: Floats) -> list[Floats | None] | None:
    """Return each member's net export (None if infeasible), or None if the quantity is not held."""
    try:
        found = _exports_kw(_solve(runs, joined(runs, quantities_kw)))
    except _NotHeldError:
        return None
    return [found.get(place) for place in range(len(runs[0].cases))]


def _operation(
    holding: Holding, executor: Executor, progress: Progress, *, must_nominate: bool
) -> tuple[list[_Part], bool, list[CodedWarning]]:
    """Return the operation, whether its net export holds at the reliability, and warnings."""
    runs, own_kw = holding.runs, holding.own_baselines_kw
    if not (must_nominate or (holding.is_proven and not holding.source.reasons_against_bid)):
        return _solve(runs, holding.group(own_kw)), False, []
    at_forecast_kw = [] if own_kw else _each_export_kw(runs, _solve(runs, holding.group(own_kw)))
    whole, notes = holding.nominated(executor, progress, at_forecast_kw)
    parts = _solve(runs, whole)
    if not holding.is_proven and _is_linear_only(parts):
        raise InputError(f"{_NOT_IN_AC}, so nothing is nominated; hold less")
    return parts, True, notes


def _exports_kw(parts: Sequence[_Part]) -> dict[int, Floats]:
    """Return the dispatch's net export in each step, by the place of each case that has one."""
    return {
        place: np.array([found.export_kw[DISPATCH, t] for t in range(part.group.steps[-1].stop)])
        for part in parts
        for place, found in zip(part.group.places, part.operations, strict=True)
    }


def _each_export_kw(runs: Sequence[Run], parts: Sequence[_Part]) -> list[Floats]:
    found, missing = _exports_kw(parts), np.full(parts[0].group.steps[-1].stop, np.nan)
    return [found.get(place, missing) for place in range(len(runs[0].cases))]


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


def _is_linear_only(parts: list[_Part]) -> bool:
    return any(
        case.corrects_for_ac and case.feeder and case.feeder.branches
        for part in parts
        if not any(part.group.networks)
        for case in part.group.cases
    )


def _warnings(runs: Sequence[Run], parts: list[_Part], names: list[str]) -> Iterator[CodedWarning]:
    if not all(run.case.has_prices for run in runs):
        yield Code.UNPRICED.warning(
            "prices are missing from the forecast, so there only running costs are minimised"
        )
    if _is_linear_only(parts):
        yield Code.LINEAR_ONLY.warning(f"{_NOT_IN_AC}; this one holds it in the linear model only")
    if len(parts) > 1:
        yield Code.SOLVED_IN_PARTS.warning(
            f"the pool is split into {len(parts)} groups, and cost is least only within each"
        )
    scheduled = {place for part in parts for place in part.group.places}
    if left_out := [name for place, name in enumerate(names) if place not in scheduled]:
        yield Code.INFEASIBLE_CASE.warning(
            f"left out, as no operation was found at the forecast: {', '.join(left_out)}"
        )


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
