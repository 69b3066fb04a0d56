"""The `fcrd flexibility` command, which tabulates what the fleet could offer in each minute."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from vpp_reserve.atomic import write_file
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault
from vpp_reserve.fcrd.history import PastFlexibility, read_history
from vpp_reserve.fcrd.inputs import AS_WRITTEN, Reading, input_paths, warn
from vpp_reserve.fcrd.reading.flexibility_table import POWERS
from vpp_reserve.fcrd.rules import ENERGINET, Rules, rule_faults
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.starter_marks import UNFIT
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.inputs.tables.writer import obstacle_to_csv
from vpp_reserve.warning_codes import Code, Warnings, forbidding


@dataclass(frozen=True, eq=False)
class Flexibility(Described):
    """A fleet's flexibility in each minute, as `flexibility` returns it."""

    facts_from = "fcrd.facts:flexibility_facts"

    table: pd.DataFrame = field(repr=False)  # time, up_kw, down_kw, energy_kw
    counts: dict[str, int]  # how often each rule for imperfect sessions was used
    notes: tuple[str, ...]  # what each column, unit and clock was taken to be
    warnings: Warnings


def flexibility(
    files: Files,
    out: FilePath | None = None,
    *,
    reading: Reading = AS_WRITTEN,
    rules: Rules = ENERGINET,
    force: bool = False,
) -> Flexibility:
    """Find the fleet's flexibility in each minute, from `files` of sessions, metered power or both.

    It is written as the CSV file `out`, if given. Of the `rules`, only the endurance matters.
    """
    paths, findings = as_paths(files), Findings([*reading._faults(), *rule_faults(rules)])
    inputs = input_paths(paths, reading)
    if out is not None and (cause := obstacle_to_csv(Path(out), inputs, "the inputs", force)):
        findings.faults.append(Fault(cause, str(out)))
    findings.raise_faults()
    history = read_history(paths, reading, rules.endurance_min, findings)
    findings.warn(Code.FLEET_DRIFT, *history.drift_warnings())
    warnings = warn(findings)
    if out is not None:
        write_file(Path(out), _csv(history, is_unfit=bool(forbidding(findings.warnings))))
    return Flexibility(_table(history), history.counts, tuple(findings.notes), warnings)


def _table(history: PastFlexibility) -> pd.DataFrame:
    minutes = history.minutes
    if history.zone is None:
        times = pd.to_datetime(minutes.clock_min * 60, unit="s")
    else:
        times = pd.to_datetime(minutes.utc_min * 60, unit="s", utc=True).tz_convert(history.zone)
    return pd.DataFrame({"time": times, **dict(zip(POWERS, minutes.flex_kw, strict=True))})


def _csv(history: PastFlexibility, *, is_unfit: bool) -> bytes:
    """Format the table directly: it has no users' text, and `csv_bytes` is slow for a year."""
    minutes = history.minutes
    clocks = minutes.clock_min.astype("datetime64[m]").astype(str).tolist()
    offsets_min = (minutes.clock_min - minutes.utc_min).tolist()
    endings = {m: f"{'+-'[m < 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(offsets_min)}
    if history.zone is None and set(endings) == {0}:
        endings[0] = ""
    title, mark = (f",{UNFIT}", ",1") if is_unfit else ("", "")
    rows = (
        f"{clock}:00{endings[offset_min]},{up:.6f},{down:.6f},{energy:.6f}{mark}\n"
        for clock, offset_min, up, down, energy in zip(
            clocks, offsets_min, *minutes.flex_kw.tolist(), strict=True
        )
    )
    return (f"time,{','.join(POWERS)}{title}\n" + "".join(rows)).encode()
