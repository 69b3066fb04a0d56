"""The folder of a run."""

import os
from contextlib import ExitStack
from pathlib import Path

from vpp_reserve.atomic import obstacle_to_writing, staged
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.results.curve import curve_csv
from vpp_reserve.results.hdf5 import read_hdf5, write_hdf5
from vpp_reserve.results.run import Run

SUMMARY, CURVE, HDF5 = RUN_FILES = "summary.json", "supply_curve.csv", "results.h5"


def folder_faults(folder: Path, *, force: bool) -> list[Fault]:
    if obstacle := obstacle_to_writing(folder):
        return [Fault(f"cannot hold a run: {obstacle}", str(folder))]
    found = [name for name in RUN_FILES if os.path.lexists(folder / name)]
    if found and not force:
        cause = f"already holds a run ({', '.join(found)}); choose another folder, or use --force"
        return [Fault(cause, str(folder))]
    return [Fault("is a folder", str(folder / name)) for name in found if (folder / name).is_dir()]


def write_run(run: Run, folder: Path) -> None:
    """An earlier run stays until all files are written. summary.json comes last, as the seal."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:
        summary = run.summary.model_dump_json(indent=2) + "\n"
        files.enter_context(staged(folder / SUMMARY)).write_bytes(summary.encode())
        write_hdf5(run, files.enter_context(staged(folder / HDF5)))
        if run.curve is not None:
            files.enter_context(staged(folder / CURVE)).write_bytes(curve_csv(run.curve))
        for name in (SUMMARY, CURVE):
            (folder / name).unlink(missing_ok=True)


def read_run(path: str | os.PathLike[str]) -> Run:
    """Read a run, given its folder or its results.h5. The case's own files are not needed."""
    file = Path(path, HDF5) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(Fault("there is no finished run here", str(path)))
    return read_hdf5(file)
