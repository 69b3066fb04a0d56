"""The files behind a `Case`, so that it can be read again for another day or with other settings.

A loaded or made case keeps its files and frames. For one from a run, its values become frames.
"""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from vpp_reserve.case.case import Case, CaseFiles, Frame
from vpp_reserve.case.devices import KINDS, Device
from vpp_reserve.case.forecast import CHANGE
from vpp_reserve.case.pool import PoolOverview
from vpp_reserve.case.product_rules import MARKETS_ENDURANCE
from vpp_reserve.case.settings import CASE_FORMAT
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.assumed import FIRM
from vpp_reserve.inputs.settings import Overrides, parse_overrides, toml_bytes
from vpp_reserve.inputs.starter_marks import UNFIT
from vpp_reserve.inputs.tables.files import Content, held_files
from vpp_reserve.inputs.tables.frames import as_frame

CaseSource = Case | str | os.PathLike[str]


def in_memory(name: str) -> str:
    """Name what is no file, as faults will show it."""
    return f"<{name}>"


SETTINGS = Path(in_memory("settings"))


@contextmanager
def opened(
    source: CaseSource, overrides: Overrides, findings: Findings
) -> Iterator[tuple[Path, dict[str, object]]]:
    """Yield the path and the overrides from which to read a case, be it on disk or in memory."""
    changes = parse_overrides(overrides, findings)
    if isinstance(source, str | os.PathLike):
        yield Path(source), changes
        return
    files = files_of(source)
    with held_files(files.contents):
        yield files.path, {**files.overrides, **changes}


def files_of(case: object) -> CaseFiles:
    if not isinstance(case, Case):
        raise InputError(
            f"a case is a path or a Case, and this is a {type(case).__name__}; "
            "make_case builds one from a dict of settings and DataFrames"
        )
    if isinstance(case, PoolOverview):
        raise InputError("a pool has no files of its own; take one of its members, in run.cases")
    return case.files or _from_values(case)


def _from_values(case: Case) -> CaseFiles:
    """Hold a case's resolved values, in which scales, defaults and lead time are applied."""
    if case.learnt.days:
        cause = "keeps what it has learnt but not its history; load or make the case again"
        raise InputError(Fault(cause, f"the case {case.settings.name}"))
    resolved: dict[str, Any] = {"fleet": True, "sessions": True, "tables": True}
    resolved |= {"product": {"lead_time_h"}, "uncertainty": {"by_lead_time"}}
    values = case.settings.model_dump(exclude=resolved | {"defaulted": True})
    # What the case left unsaid stays so, and follows any setting that is changed.
    for section, _, key in (name.partition(".") for name in case.settings.defaulted):
        if section not in KINDS:
            del values[section][key]
    if "product.endurance_min" in case.settings.defaulted:
        del values["product"]["recovery"]
    if MARKETS_ENDURANCE in case.settings.defaulted:
        del values["product"]["endurance_min"]
    values |= {"format": CASE_FORMAT, "fleet": {}}
    contents: dict[str, Content] = {"forecast": _forecast_frame(case)}
    values["forecast"] = {"file": in_memory("forecast")}
    for table, kind in KINDS.items():
        if getattr(case.settings.fleet, table):
            header = [name for name in kind.row.model_fields if case.feeder or name != "bus"]
            rows = ([_cell(case, table, row, n) for n in header] for row in dict(case.fleet)[table])
            contents[table], values["fleet"][table] = as_frame(header, rows), in_memory(table)
    if case.network_json:
        contents["network"] = case.network_json.encode()
        values["network"]["file"] = in_memory("network")
    return held_case(values, contents)


def _cell(case: Case, table: str, device: Device, column: str) -> object:
    """Return a device's value as the user would write it, which is nothing for a default."""
    value = getattr(device, column)
    if f"{table}.{column}" in case.settings.defaulted:
        default = type(device).model_fields[column].default
        if value == (case.settings.defaults.availability if column == "availability" else default):
            return None
    is_firm = (table, column, value) == ("generators", "profile", None) and not case.job_faults
    return FIRM if is_firm and FIRM not in case.forecast.columns else value


def held_case(settings: Mapping[str, object], contents: Mapping[str, Content]) -> CaseFiles:
    files = {Path(in_memory(name)): data for name, data in contents.items()}
    return CaseFiles(SETTINGS, {}, {SETTINGS: toml_bytes(settings, SETTINGS), **files})


def _forecast_frame(case: Case) -> Frame:
    """Put the forecast on even rows, as a table's rows all hold for its usual spacing."""
    forecast = case.forecast
    starts_ms, ends_ms = (np.rint(1000 * s).astype(int) for s in (forecast.start_s, forecast.end_s))
    spacing_ms = math.gcd(*(ends_ms - starts_ms))
    if len(starts_ms) == 1 or (starts_ms[1:] != ends_ms[:-1]).any():
        spacing_ms //= 2  # a row that stands alone would not show its length
    each = zip(starts_ms, ends_ms, strict=True)
    times_s = np.concatenate([np.arange(start, end, spacing_ms) for start, end in each]) / 1000
    names = [name for name in forecast.columns if not name.endswith(CHANGE)]
    if any(map(forecast.is_level, names)):  # one more row tells where a level ends
        times_s = np.append(times_s, ends_ms[-1] / 1000)
    times = (datetime.fromtimestamp(time_s, case.settings.zone) for time_s in times_s.tolist())
    rows = zip(times, *(forecast.at(name, times_s) for name in names), strict=True)
    if not case.unfit_for_bid:
        return as_frame(["time", *names], rows)
    # The values no longer show what was wrong with their files, so the reasons go with them.
    reasons = chain([". ".join(case.unfit_for_bid)], repeat(None))
    marked = ([*row, why] for row, why in zip(rows, reasons, strict=False))
    return as_frame(["time", *names, UNFIT], marked)
