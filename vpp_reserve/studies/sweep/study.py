"""The `study sweep` command, which finds how quantity and cost change with any settings."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Unpack, cast

from pydantic_core import to_jsonable_python

from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import parse_overrides, parse_value, plain, split_pairs
from vpp_reserve.inputs.sources import CaseSource, as_list, open_pool
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsJob
from vpp_reserve.run_options import MANY_WINDOWS, ManyWindowOptions, with_options
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.provenance import provenance_of_windows
from vpp_reserve.runs.run import Run
from vpp_reserve.studies.folder import read_study, write_study
from vpp_reserve.studies.results import StudyWindow
from vpp_reserve.studies.summaries import fingerprint_of, shared_fields
from vpp_reserve.studies.sweep.results import Sweep, SweepSummary
from vpp_reserve.warning_codes import Code, CodedWarning

log = logging.getLogger(__name__)

MAX_ROWS = 1000

Vary = Mapping[str, Iterable[object]] | Iterable[str]

# The keys that set the size of stated errors, with the kinds of those errors.
_SIZES_OF = {
    "uncertainty.generation_sd": {"generation"},
    "uncertainty.load_sd": {"load"},
    "uncertainty.temperature_sd_k": {"temperature"},
    "uncertainty.by_lead_time": {"generation", "load", "temperature"},
    "product.lead_time_h": {"generation", "load", "temperature"},
}
_FORM = "section.key=a,b,c"
# A comma inside quotes or brackets belongs to its value.
_VALUE = re.compile(r"""(?:^|,)((?:"[^"]*"|'[^']*'|\[[^\]]*\]|[^,])*)""")


@with_options(MANY_WINDOWS)
def prepare_study_sweep(
    case: CaseSource | Sequence[CaseSource],
    vary: Vary,
    out: str | os.PathLike[str],
    **keywords: Unpack[ManyWindowOptions],
) -> Job[Sweep | None]:
    """Assess the case's window for every combination of the values, all on the same draws.

    `vary` is like `{"product.ramp_min": [1, 5]}` or `["product.ramp_min=1,5"]`. A list of cases is
    a pool, and each value applies to all its cases, as `overrides` do. The other options are those
    of `assess_day`.
    """
    options = Options.of(keywords)
    setup = Setup.of(Path(out), keywords, own_files=OWN_FILES["sweep"])
    findings = Findings([*options.faults(), *setup.faults()])
    fixed = parse_overrides(keywords["overrides"], findings)
    rows = _combinations(_values(vary, findings), fixed, findings)
    sources = as_list(case, findings)

    def open_rows(changes: dict[str, object]) -> list[Pool]:
        found = (
            open_pool(sources, changes | row, findings, needs_prices=options.curve) for row in rows
        )
        return list(filter(None, found))

    pools = open_rows(fixed)
    if warnings := _replaced_history(rows, pools):
        pools = open_rows(fixed | {"uncertainty.errors": "stated"})
    findings.faults = [_as_varied(fault, fixed) for fault in findings.faults]
    findings.raise_faults()
    shared = options.shared_by(pools)
    findings.faults += [fault for pool in pools for fault in shared.sample_faults([pool])]
    findings.raise_faults()
    varied = to_jsonable_python(rows, fallback=str)
    return _Job(
        command="study sweep",
        setup=setup,
        inputs=fingerprint_of(shared, pools) | {"what is varied": str(varied)},
        windows=pools,
        labels=[", ".join(f"{key}={x}" for key, x in row.items()) for row in varied],
        options=[shared] * len(pools),
        varied=varied,
        warnings=warnings,
    ).checked()


study_sweep = as_function(prepare_study_sweep)


@dataclass(frozen=True, kw_only=True)
class _Job(WindowsJob[Sweep]):
    varied: list[dict[str, Any]]  # for each window, the values of the settings that vary
    warnings: list[CodedWarning]

    def combine(self, runs: Iterable[Run], executor: Executor) -> Sweep:
        windows = [StudyWindow.of(*row) for row in zip(runs, self.varied, strict=True)]
        for text in (warnings := [*self.warnings, *_no_effect_warnings(windows, self.windows)]):
            log.warning("%s", text)
        fields = shared_fields(self.windows, windows, self.labels, warnings)
        sweep = Sweep(
            SweepSummary(**fields, **provenance_of_windows(executor, self.inputs, windows))
        )
        write_study(sweep, self.out)
        return sweep

    def read_finished(self) -> Sweep:
        return cast(Sweep, read_study(self.out))


def _replaced_history(rows: list[dict[str, object]], pools: list[Pool]) -> list[CodedWarning]:
    """Find the varied sizes of errors that would do nothing, as `auto` prefers a history."""
    if not rows or "uncertainty.errors" in rows[0]:
        return []
    learnt = {
        error.kind
        for pool in pools
        for case in pool.members
        if case.settings.uncertainty.errors == "auto"
        for error in case.learnt.own_errors
    }
    return [
        Code.HISTORY_UNUSED.warning(
            f"{key} is varied, so all errors are the stated ones, and none is learnt from history"
        )
        for key in rows[0]
        if learnt & _SIZES_OF.get(key, set())
    ]


def _no_effect_warnings(windows: list[StudyWindow], pools: Sequence[Pool]) -> list[CodedWarning]:
    warnings = []
    for key in windows[0].varied:
        results: dict[str, set[str]] = {}
        for window in windows:
            others = str([value for name, value in window.varied.items() if name != key])
            results.setdefault(others, set()).add(str((window.q_max_kw, window.curve)))
        if len(results) < len(windows) and all(len(own) == 1 for own in results.values()):
            why = "it does not bind, or no device depends on it"
            is_of_errors = key in (*_SIZES_OF, "uncertainty.autocorrelation")
            if is_of_errors and any(case.learnt.errors for pool in pools for case in pool.members):
                why = 'it is for stated errors; to use those, set uncertainty.errors = "stated"'
            warnings.append(Code.NO_EFFECT.warning(f"{key} changes no result: {why}"))
    return warnings


def _values(vary: Vary, findings: Findings) -> list[tuple[str, list[object]]]:
    if isinstance(vary, Mapping):
        return [(key, _listed(values)) for key, values in vary.items()]
    found = []
    for text, key, values in split_pairs("--vary", vary, _FORM, findings):
        if all(texts := [value.strip() for value in _VALUE.findall(values)]):
            found.append((key, list(map(parse_value, texts))))
        else:
            findings.faults.append(Fault(f"--vary {text}: write {_FORM}"))
    return found


def _as_varied(fault: Fault, fixed: Mapping[str, object]) -> Fault:
    if fault.file is None or fault.column in fixed:
        return fault
    return replace(fault, file=fault.file.replace(" (--set)", " (--vary)"))


def _listed(values: object) -> list[object]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(map(plain, values))
    return [plain(values)]


def _combinations(
    values: list[tuple[str, list[object]]], fixed: Mapping[str, object], findings: Findings
) -> list[dict[str, object]]:
    """List every combination of the values, the last key changing fastest."""
    keys, faults = [key for key, _ in values], []
    for key, own in values:
        if keys.count(key) > 1 or key in fixed:
            faults.append(Fault("is given more than once, to vary or to set", column=key))
        elif not own:
            faults.append(Fault("has no values to vary over", column=key))
        elif len(set(map(str, own))) < len(own):
            faults.append(Fault("has the same value twice", column=key))
    if (count := math.prod(len(own) for _, own in values)) > MAX_ROWS:
        faults.append(Fault(f"the values make {count:,} combinations; at most {MAX_ROWS:,}"))
    if not (values or findings.faults):
        faults.append(Fault("give at least one setting to vary, such as product.ramp_min=1,5,15"))
    findings.faults += faults
    if faults or not values:
        return []
    return [dict(zip(keys, row, strict=True)) for row in product(*(own for _, own in values))]
