"""The `schedule` command, which finds the least-cost operation behind a bid, at the forecast."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings, quantity_faults
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.outputs.bids.table import table_bytes
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.awards import awarded_kw
from vpp_reserve.reserve.nominating import Holding
from vpp_reserve.reserve.operating import NOT_IN_AC, Operations
from vpp_reserve.reserve.plan.holding import PlanHolding
from vpp_reserve.runs.baseline import baseline_table
from vpp_reserve.runs.checkpoint import digest, fingerprint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, write_output
from vpp_reserve.runs.guards import input_names, output_faults, replaced_input_faults
from vpp_reserve.runs.job import FileJob, Job, Setup, as_function
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.released import under_todays_rules
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.operation import Operation, Values
from vpp_reserve.warning_codes import Code, CodedWarning, Warnings

log = logging.getLogger(__name__)

NET_EXPORT, FIXED = "net_export", "fixed"
VALID = "at the forecast only"
AnyHolding = Holding | PlanHolding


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


def prepare_schedule(
    run: Run | Day | Plan | str | os.PathLike[str],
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
    carried through. A plan holds its position, and its awards name their products.
    `out` is a .csv or .xlsx file, and `nomination` a .csv file of the net export.
    That holds at the run's reliability in the windows with reserve, or `InputError` is raised.

    The checkpoint is in a folder beside the file, whose name ends in `.job`. After a stop, the
    same call goes on from there, and one with other inputs starts afresh, which `resume` forbids.
    More `workers`, or MPI as for `assess`, speed up a long search for a nomination.
    """
    files = [Path(file) for file in (out, nomination) if file is not None]
    out_faults = list(_out_faults(out, nomination, run, awards))
    findings = Findings([*quantity_faults(quantity_kw), *out_faults])
    setup = Setup.for_file(files[0] if files else None, workers, force, resume, progress)
    if not out_faults:  # else its folder would be refused for the same cause
        findings.faults += setup.faults()
    if quantity_kw is not None and awards is not None:
        findings.faults.append(Fault("quantity_kw and awards exclude each other"))
    with findings.collecting():
        source = run if isinstance(run, Run | Day | Plan) else read_run_or_day(run)
        source = under_todays_rules(source)
        cases = source.cases if isinstance(source, Plan) else source.runs[0].cases
        for file in [] if out_faults else files:
            findings.faults += replaced_input_faults(file, input_names(cases))
        if nomination is not None:
            unfit = source.reasons_against_bid
            findings.faults += [Fault(f"the run is unfit for a nomination: {x}") for x in unfit]
        won = None if awards is None else Path(awards)
        holding = _holding(source, None if quantity_faults(quantity_kw) else quantity_kw, won)
    findings.raise_faults()
    return _Job(
        command="schedule",
        setup=setup,
        inputs=_inputs(holding) | {"nomination": str(nomination is not None)},
        holding=holding,
        file=None if out is None else Path(out),
        nomination=None if nomination is None else Path(nomination),
    ).checked()


schedule = as_function(prepare_schedule, outputs=("out", "nomination"))


def _holding(source: Run | Day | Plan, quantity_kw: float | None, won: Path | None) -> AnyHolding:
    if isinstance(source, Plan):
        return PlanHolding.of(source, quantity_kw, won)
    return Holding.of(source, quantity_kw, awarded_kw(source, won) if won else None)


def _inputs(holding: AnyHolding) -> dict[str, str]:
    cases, source = [fingerprint(pool, {}) for pool in holding.pools], holding.source
    summaries = [one.summary.model_dump() for one in (source, *getattr(source, "runs", ()))]
    return {
        "the run": digest(ascii((cases, summaries)).encode()),
        "what is held": str(holding.held_kw.tolist()),
    }


@dataclass(frozen=True, kw_only=True)
class _Job(FileJob[Schedule]):
    holding: AnyHolding
    file: Path | None
    nomination: Path | None

    def work(self, executor: Executor) -> Schedule:
        holding, settings = self.holding, self.holding.pools[0].settings
        with self.progress() as progress, progress.doing("finding the schedule"):
            operated, is_reliable, notes = _operation(
                holding, executor, progress, must_nominate=self.nomination is not None
            )
        quantities_kw = holding.quantities_kw
        found = Schedule(
            pd.DataFrame(_rows(operated, holding)),
            tuple(quantities_kw.tolist()),
            cost=sum(own.cost_milli for _, own in operated.groups) / 1000,
            cost_gap=sum(own.gap_milli for _, own in operated.groups) / 1000,
            currency=settings.currency.upper(),
            warnings=(*notes, *_warnings(holding.pools, operated)),
        )
        if is_reliable:
            found = replace(
                found,
                nomination=baseline_table(holding.pools, list(operated.export_kw)),
                reliability=settings.product.reliability,
                covers=tuple(holding.windows[n] for n in np.flatnonzero(quantities_kw)),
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


def _operation(
    holding: AnyHolding, executor: Executor, progress: Progress, *, must_nominate: bool
) -> tuple[Operations, bool, list[CodedWarning]]:
    """Return the operation, whether its net export holds at the reliability, and warnings."""

    def on(baselines_kw: Floats | Sequence[Floats]) -> Operations:
        return holding.operate(baselines_kw, executor, progress)

    own_kw = holding.own_baselines_kw
    if not (must_nominate or (holding.is_proven and not holding.source.reasons_against_bid)):
        return on(own_kw), False, []
    start_kw = np.array(own_kw) if own_kw else on(own_kw).export_kw
    each = zip(holding.pools[0].labels, start_kw, strict=True)
    if left_out := [name for name, own_kw in each if np.isnan(own_kw).all()]:
        raise InputError(
            f"nothing is nominated, as no operation was found at the forecast for "
            f"{', '.join(left_out)}. Assess the pool without that"
        )
    baselines_kw, notes = holding.nominated(start_kw, executor, progress)
    operated = on(baselines_kw)
    if not holding.is_proven and operated.is_linear_only:
        raise InputError(f"{NOT_IN_AC}, so nothing is nominated; hold less")
    return operated, True, notes


def _rows(operated: Operations, holding: AnyHolding) -> Iterator[dict[str, Any]]:
    """Yield each row of the table. A member's rows in a step add up to its net export."""
    problem, first = operated.problem, operated.problem.members[0]
    times = [datetime.fromtimestamp(t, first.settings.zone).isoformat() for t in first.edges_s]
    held_kw, called = holding.columns_kw, operated.called_shares
    members = [
        (problem.pool.labels[place], _device_rows(problem.members[place], operation, called))
        for place, operation in sorted(operated.by_member.items())
    ]
    for window, steps in enumerate(problem.windows):
        held = {name: _tidy(column[window]) for name, column in held_kw.items()}
        for step, (name, rows_in) in product(steps, members):
            when = {"start": times[step], "end": times[step + 1], "case": name}
            yield from (when | row | held | {"valid": VALID} for row in rows_in(step))


def _device_rows(
    case: Case, operation: Operation, called: Mapping[str, Floats]
) -> Callable[[int], Iterator[dict[str, Any]]]:
    """Make a function that gives a step's rows: each device's, the fixed rest, and their sum."""
    buses = {(t, device.id): device.bus for t, own in case.devices.items() for device in own}

    def rows_in(step: int) -> Iterator[dict[str, Any]]:
        def by_state(values: Values, *key: str) -> Floats:
            own = np.array([values.get((state, *key, step), 0) for state in called])
            return np.asarray(own[0] + (own - own[0]) * [x[step] for x in called.values()])

        powers_kw = {
            key: by_state(operation.device_p_kw, *key)
            for key in buses
            if (DISPATCH, *key, step) in operation.device_p_kw
        }
        net_kw = by_state(operation.export_kw)
        rest = {(FIXED, ""): net_kw - sum(powers_kw.values()), (NET_EXPORT, ""): net_kw}
        for key, p_kw in (powers_kw | rest).items():
            row: dict[str, Any] = {"table": key[0], "id": key[1]}
            row["bus"] = "" if buses.get(key) is None else str(buses[key])
            row |= {f"{s}_kw": _tidy(value) for s, value in zip(called, p_kw, strict=True)}
            for state, q_kvar in zip(called, by_state(operation.device_q_kvar, *key), strict=True):
                row[f"{state}_kvar"] = None if key in rest else _tidy(q_kvar)
            yield row

    return rows_in


def _tidy(value: float) -> float:
    return round(float(value), 6) + 0.0


def _warnings(pools: Sequence[Pool], operated: Operations) -> Iterator[CodedWarning]:
    if not all(pool.overview.has_prices for pool in pools):
        yield Code.UNPRICED.warning(
            "prices are missing from the forecast, so there only running costs are minimised"
        )
    if operated.is_linear_only:
        yield Code.LINEAR_ONLY.warning(f"{NOT_IN_AC}; this one holds it in the linear model only")
    if (parts := sum(own.parts for _, own in operated.groups)) > 1:
        yield Code.SOLVED_IN_PARTS.warning(
            f"the fleet is scheduled in {parts} parts, and cost is least only within each"
        )
    names, scheduled = operated.problem.pool.labels, operated.by_member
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
