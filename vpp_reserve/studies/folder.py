"""Reading and writing the folder of a study."""

import json
import os
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.folder import refuse_if_superseded, table_csv, write_folder
from vpp_reserve.runs.names import STUDY_FILES, SUMMARY
from vpp_reserve.runs.record import require_known_format
from vpp_reserve.studies.duration.results import DurationStudy, DurationSummary
from vpp_reserve.studies.results import STUDY_FORMAT
from vpp_reserve.studies.sweep.results import Sweep, SweepSummary

Study = DurationStudy | Sweep


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a duration study or a sweep, given its folder or its summary.json."""
    file = Path(path, SUMMARY) if Path(path).is_dir() else Path(path)
    refuse_if_superseded(file.parent)
    if (kind := stored_kind(file)) not in STUDY_FILES:
        raise InputError(Fault("there is no finished study here", str(path)))
    text = file.read_bytes()
    try:
        require_known_format(file, int(json.loads(text)["format"]), STUDY_FORMAT)
        if kind == "sweep":
            return Sweep(SweepSummary.model_validate_json(text))
        return DurationStudy(DurationSummary.model_validate_json(text))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        cause = f"cannot be read as a study: {' '.join(str(error).splitlines()[:3])}"
    raise InputError(Fault(cause, str(file)))


def write_study(study: Study, folder: Path) -> None:
    tables = {name: table_csv(table) for name, table in study.tables.items() if table is not None}
    write_folder(folder, study.summary, tables, lambda: draw_study(study))


def draw_study(study: Study) -> bytes:
    # Imported late, so that only the process that writes loads Matplotlib.
    from vpp_reserve.studies.duration.page import duration_page
    from vpp_reserve.studies.sweep.page import sweep_page

    return (sweep_page(study) if isinstance(study, Sweep) else duration_page(study)).html()
