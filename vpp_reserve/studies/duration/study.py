"""The `study duration` command, which finds the product duration that the fleet supplies best."""

import datetime
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Unpack

from vpp_reserve.case.clock import local_text
from vpp_reserve.case.day import divides, with_product
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import Product
from vpp_reserve.choices import DURATIONS_H
from vpp_reserve.errors import Fault, did_you_mean
from vpp_reserve.findings import Findings, range_faults
from vpp_reserve.inputs.day import DayCase, as_date, read_day_cases
from vpp_reserve.inputs.settings import parse_overrides, split_pairs
from vpp_reserve.inputs.sources import CaseSource, as_list
from vpp_reserve.inputs.tables.files import FilePath, as_paths
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsJob
from vpp_reserve.run_options import DURATION_STUDY, ManyWindowOptions, with_options
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.provenance import provenance_of_windows, stored_provenance
from vpp_reserve.runs.run import Run
from vpp_reserve.studies.duration.need import DIRECTIONS, SEASONS, Need
from vpp_reserve.studies.duration.need_checks import checked_need, need_summary, need_warnings
from vpp_reserve.studies.duration.recommend import recommend
from vpp_reserve.studies.duration.results import DurationStudy, DurationSummary, HourlySupply
from vpp_reserve.studies.folder import read_study, write_study
from vpp_reserve.studies.results import StudyWindow
from vpp_reserve.studies.summaries import fingerprint_of, shared_fields
from vpp_reserve.warning_codes import Code, CodedWarning

log = logging.getLogger(__name__)

Days = Mapping[str, datetime.date | str] | Iterable[str]

_MANY_STEPS = 12  # from here on, one run of branch and bound takes longer than all other solves


@with_options(DURATION_STUDY)
def prepare_study_duration(
    case: CaseSource | Sequence[CaseSource],
    days: Days,
    activation: FilePath | Sequence[FilePath],
    out: FilePath,
    *,
    durations_h: Iterable[float] = DURATIONS_H,
    weight: float = 0.5,
    max_activation_mw: float | None = None,
    **keywords: Unpack[ManyWindowOptions],
) -> Job[DurationStudy | None]:
    """Compare product durations by the reserve that they make available, and its fit to the need.

    A list of cases is a pool.

    `days` gives each season its day, as `{"spring,autumn": "2024-04-19"}` or as
    `["spring,autumn=2024-04-19"]`. `weight` is that of availability in the recommendation.
    Readings of the `activation` files above `max_activation_mw` are outliers.

    With `resume`, a finished study takes a new weight or new activation without solving again.
    The other options are those of `assess_day`.
    """
    options, files = Options.of(keywords), as_paths(activation)
    setup = Setup.of(Path(out), keywords, own_files=OWN_FILES["duration"], input_files=files)
    findings = Findings([*options.faults(), *setup.faults()])
    limit_faults = _limit_faults(max_activation_mw)
    findings.faults += [*range_faults("weight", weight, 0, 1), *limit_faults]
    dates, lengths_h = _dates(days, findings), _lengths(durations_h, findings)
    changes = parse_overrides(keywords["overrides"], findings)
    members_by_day = _read_days(
        as_list(case, findings), dates.values(), changes, findings, options.curve
    )
    pools = [Pool(tuple(member.whole for member in members)) for members in members_by_day]
    need = None
    with findings.collecting():
        if pools and not limit_faults:
            need = checked_need(files, pools[0].settings.zone, max_activation_mw, dates)
    by_day = [_cut(members, lengths_h, findings, options.curve) for members in members_by_day]
    findings.faults += [fault for pool in pools for fault in options.sample_faults([pool])]
    findings.raise_faults()
    assert need is not None
    warnings = [*_input_warnings(dates, pools, changes), *need_warnings(need, dates)]
    for text in warnings:
        log.warning("%s", text)

    cut = [window for own in by_day for window in own]
    inputs = fingerprint_of(options, pools)
    inputs["the durations"] = str(lengths_h)
    product = pools[0].settings.product
    if product.baseline != "adaptive" and not (options.curve or _levels_differ(product)):
        inputs["the directions"] = "up and down"  # release 0.2 solved only up, and cannot resume
    inputs["the days"] = ", ".join(map(str, sorted(set(dates.values()))))
    return _Job(
        command="study duration",
        setup=setup,
        inputs=inputs,
        windows=[case for _, case in cut],
        labels=[_label(*window) for window in cut],
        options=[one for own in by_day for one in _options_of(options, [case for _, case in own])],
        days=dates,
        durations_h=[length_h for length_h, _ in cut],
        need=need,
        weight=weight,
        warnings=warnings,
    ).checked()


study_duration = as_function(prepare_study_duration)


@dataclass(frozen=True, kw_only=True)
class _Job(WindowsJob[DurationStudy]):
    days: dict[str, datetime.date]  # by season
    durations_h: list[float]  # of each window's product; a change of the clock alters its length
    need: Need
    weight: float
    warnings: list[CodedWarning]

    def combine(self, runs: Iterable[Run], executor: Executor) -> DurationStudy:
        each = zip(runs, self.durations_h, strict=True)
        windows = [StudyWindow.of(run, {"duration_h": length_h}) for run, length_h in each]
        study = _evaluated(self, windows, provenance_of_windows(executor, self.inputs, windows))
        write_study(study, self.out)
        return study

    def read_finished(self) -> DurationStudy:
        """Weigh the stored windows again, as the weight or the activation may be new."""
        before = read_study(self.out).summary
        study = _evaluated(self, before.windows, stored_provenance(before, self.inputs))
        if study.summary.model_dump_json() != before.model_dump_json():
            log.info("its windows are weighed anew")
            write_study(study, self.out)
        return study


def _limit_faults(limit_mw: object) -> list[Fault]:
    if limit_mw is None or (isinstance(limit_mw, Real) and 0 < float(limit_mw) < math.inf):
        return []
    return [Fault("must be above 0", column="max_activation_mw", value=str(limit_mw))]


def _dates(days: Days, findings: Findings) -> dict[str, datetime.date]:
    if isinstance(days, Mapping):
        days = [f"{seasons}={day}" for seasons, day in days.items()]
    texts, found = [days] if isinstance(days, str) else list(days), dict[str, datetime.date]()
    if not texts:
        findings.faults.append(Fault("give at least one day, such as summer=2024-07-15"))
    form = "SEASON=DATE, such as spring,autumn=2024-04-15"
    for _, seasons, date in split_pairs("--day", texts, form, findings):
        day = as_date(date, findings)
        for season in (name.strip().lower() for name in seasons.split(",")):
            if season not in SEASONS:
                cause = f"is not one of {', '.join(SEASONS)}" + did_you_mean(season, SEASONS)
                findings.faults.append(Fault(cause, column="season", value=season))
            elif day and found.setdefault(season, day) != day:
                cause = f"has two days, {found[season]} and {day}"
                findings.faults.append(Fault(cause, column="season", value=season))
    return {season: found[season] for season in SEASONS if season in found}


def _lengths(durations_h: Iterable[float], findings: Findings) -> list[float]:
    given, found = list(durations_h), set[float]()
    if not given:
        findings.faults.append(Fault("give at least one duration"))
    for length_h in given:
        if isinstance(length_h, Real) and 1 / 60 <= length_h <= 24 and divides(length_h, 24):
            found.add(24 / round(24 / length_h))
        else:
            cause = "must divide the 24 hours of a day"
            findings.faults.append(Fault(cause, column="duration", value=str(length_h)))
    return sorted(found)


def _read_days(
    sources: list[CaseSource],
    dates: Iterable[datetime.date],
    changes: dict[str, object],
    findings: Findings,
    curve: bool,
) -> list[list[DayCase]]:
    """Read the pool once for each distinct day, with that whole day as its window."""
    changes, found = changes | {"product.duration_h": 24, "product.direction": "up"}, []
    for day in sorted(set(dates)):
        own = Findings()
        if members := read_day_cases(sources, day, changes, own, needs_prices=curve):
            found.append(members)
        findings.faults += map(_as_step_fault, own.faults)
    return found


def _as_step_fault(fault: Fault) -> Fault:
    """Restate a fault of the 24-hour window, which the user never set, as one of the step."""
    if fault.column != "product.duration_h":
        return fault
    return Fault(f"a day {fault.cause}", column="product.step_min")


def _cut(
    members: list[DayCase], lengths_h: list[float], findings: Findings, curve: bool
) -> list[tuple[float, Pool]]:
    """Cut a day into its windows for each duration, and return each with its duration.

    Where up and down have the same quantity and no cost is asked for, up stands for both.
    """
    product = members[0].whole.settings.product
    differ = curve or _levels_differ(product) or product.baseline != "adaptive"
    found = []
    for length_h in lengths_h:
        with findings.collecting():
            found += [
                (length_h, Pool(tuple(with_product(case, direction=direction) for case in cases)))
                for cases in zip(*(member.windows(length_h) for member in members), strict=True)
                for direction in (DIRECTIONS if differ else ("up",))
            ]
    return found


def _levels_differ(product: Product) -> bool:
    """Whether a store can hold more in one direction. Under `within-window` it cannot."""
    return product.recovery == "after-window" or product.endurance_min is not None


def _options_of(options: Options, windows: list[Pool]) -> list[Options]:
    """Give the windows of one day the same draws, and the long ones less branching."""
    shared = options.shared_by(windows)
    return [
        replace(shared, branch_serially=w.settings.product.steps >= _MANY_STEPS) for w in windows
    ]


def _label(length_h: float, case: Pool) -> str:
    start = local_text(case.window[0], case.settings.zone)
    return f"{start} for {length_h:g} h, {case.settings.product.direction}"


def _input_warnings(
    dates: dict[str, datetime.date], pools: list[Pool], changes: dict[str, object]
) -> Iterator[CodedWarning]:
    for key in ("product.start", "product.duration_h", "product.direction"):
        if key in changes:
            yield Code.NO_EFFECT.warning(
                f"--set {key} has no effect: the study takes every window, up and down"
            )
    for pool in pools:
        day = pool.window[0].date()
        named, own = [s for s in dates if dates[s] == day], SEASONS[day.month % 12 // 3]
        if own not in named:
            yield Code.UNREPRESENTATIVE.warning(
                f"{day} stands for {' and '.join(named)}, but lies in {own}"
            )
        for place, case in enumerate(pool.members):
            if case.fleet.ev_sessions and not case.sessions_in_window:
                yield Code.SESSIONS.warning(
                    pool.qualified(place, f"none of the case's EV sessions is on {day}")
                )


def _evaluated(job: _Job, windows: Sequence[StudyWindow], made: dict[str, Any]) -> DurationStudy:
    supply = HourlySupply.of(windows, job.days, job.windows[0].settings.zone)
    seasons, warnings = [SEASONS.index(season) for season in job.days], list(job.warnings)
    if not any(window.q_max_kw for window in windows):
        warnings.append(
            Code.NO_RESERVE.warning(
                f"no window has any reserve. In the first, {windows[0].zero_reason}"
            )
        )
        log.warning("%s", warnings[-1])
    summary = DurationSummary(
        **shared_fields(job.windows, windows, job.labels, warnings),
        **made,
        days=job.days,
        weight=job.weight,
        need=need_summary(job.need, job.days),
        choices=recommend(supply, job.need, seasons, job.weight, windows[0].seed),
    )
    return DurationStudy(summary)
