"""Sets the sizes of the forecast errors from the product's lead time, by the user's table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vpp_reserve.case.settings import UncertaintySettings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import SettingsFile
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.rows import RowReader
from vpp_reserve.warning_codes import Code

_LEAD = "lead_time_h"
_SIZES = ("generation_sd", "temperature_sd_k", "load_sd", "ev_disruption_max", "price_sd_per_mwh")
_MOST_ROWS = 10_000


def at_lead_time(
    settings: UncertaintySettings, lead_time_h: float | None, file: SettingsFile, reader: RowReader
) -> UncertaintySettings:
    """Interpolate the sizes of the forecast errors at the lead time, and put them in `settings`."""
    if lead_time_h is None:
        if settings.by_lead_time:
            cause = "is not used, because product.lead_time_h is not set"
            reader.findings.warn(
                Code.NO_EFFECT, file.fault("uncertainty.by_lead_time", None, cause)
            )
        return settings
    if settings.by_lead_time is None:
        cause = "needs a table of error sizes by lead time; name it in uncertainty.by_lead_time"
        raise InputError(file.fault(f"product.{_LEAD}", f"{lead_time_h:g}", cause))
    path = file.path.parent / settings.by_lead_time
    columns = _read_sizes(path, reader)
    leads_h = columns.pop(_LEAD)
    if not leads_h[0] <= lead_time_h <= leads_h[-1]:
        cause = f"is outside {path.name}, which goes from {leads_h[0]:g} to {leads_h[-1]:g} h"
        raise InputError(file.fault(f"product.{_LEAD}", f"{lead_time_h:g}", cause))
    for name in columns:
        if (key := f"uncertainty.{name}") in file.overridden:
            cause = f"would have no effect, because {path.name} gives it for each lead time"
            cause += "; remove that column, or product.lead_time_h"
            reader.findings.faults.append(file.fault(key, getattr(settings, name), cause))
        elif name in settings.model_fields_set:
            cause = f"is replaced by the value that {path.name} gives for the lead time"
            reader.findings.warn(Code.NO_EFFECT, file.fault(key, getattr(settings, name), cause))
    sizes = {name: np.interp(lead_time_h, leads_h, column) for name, column in columns.items()}
    return settings.model_copy(update={name: round(float(x), 12) for name, x in sizes.items()})


def _read_sizes(path: Path, reader: RowReader) -> dict[str, list[float]]:
    """Read the table's columns, with the rows in order of lead time."""
    table, own = read_table(path, (_LEAD, *_SIZES), max_rows=_MOST_ROWS), Findings()
    rows = replace(reader, findings=own).read(table, (_LEAD, *_SIZES), [_LEAD], _LEAD)
    reader.findings.warnings += own.warnings
    reader.forbid_unread(table, (_LEAD, *_SIZES))
    names = [name for name in _SIZES if table.has(name)]
    if not names:
        own.faults.append(Fault(f"has none of the columns {', '.join(_SIZES)}", str(path)))
    if not rows:
        own.faults.append(Fault("has no rows below its header", str(path)))
    for row in rows:
        own.faults += [row.fault(k, "a value is required") for k in row.cells if not row.cells[k]]
        if row.values.get(_LEAD, 0) < 0:
            own.faults.append(row.fault(_LEAD, "must be at least 0"))
        own.faults += row.faults_against(UncertaintySettings, _LEAD)
    own.raise_faults()
    rows.sort(key=lambda row: row.values[_LEAD])
    return {name: [row.values[name] for row in rows] for name in (_LEAD, *names)}
