"""The checkpoint folder of an unfinished run: what it was started with, and who is writing it."""

import hashlib
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from vpp_reserve.atomic import followed, write_file
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.grids.pandapower_json import without_notes
from vpp_reserve.locks import locked
from vpp_reserve.parallel.journal import holds_work
from vpp_reserve.runs.checksum import damage_of
from vpp_reserve.runs.learnt_group import deciding_parts
from vpp_reserve.runs.record import require_known_format

CHECKPOINT_FORMAT = 3

_LOCK_WAIT_S = 3  # the workers of a killed run take a moment to end
# These only say where the inputs came from. What they led to is compared instead.
_FILE_SETTINGS: dict[str, Any] = {
    "defaulted": True,
    "fleet": True,
    "forecast": True,
    "tables": True,
    "sessions": True,
    "network": {"file", "accept"},
    "uncertainty": {"by_lead_time"},
}


class Manifest(BaseModel):
    """The contents of manifest.json: the command and inputs that the saved work belongs to."""

    format: int = CHECKPOINT_FORMAT
    command: str
    inputs: dict[str, str]
    windows: list[str]
    version: str
    solver: str | None = None
    solver_reason: str = ""


class Checkpoint:
    """The folder `checkpoint` in a run's folder, with its manifest, journals and locks."""

    def __init__(self, run_folder: Path) -> None:
        self.run_folder, self.folder = run_folder, run_folder / "checkpoint"
        self._manifest = self.folder / "manifest.json"

    def journal(self, window: int) -> Path:
        return self.folder / f"window-{window}.journal"

    def result(self, window: int) -> Path:
        return self.folder / f"window-{window}.h5"

    def has_result(self, window: int) -> bool:
        """Tell whether a window is finished. One whose file is damaged has to be solved again."""
        return damage_of(self.result(window)) is None

    def exists(self) -> bool:
        return self._manifest.exists()

    def manifest(self) -> Manifest | None:
        try:
            manifest = Manifest.model_validate_json(self._manifest.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValidationError:
            cause = "is damaged, or from a later release; --force starts the run afresh"
            raise InputError(Fault(cause, str(self._manifest))) from None
        require_known_format(self._manifest, manifest.format, CHECKPOINT_FORMAT)
        return manifest

    def begin(self, manifest: Manifest) -> None:
        """Delete any earlier work, its manifest first so that it cannot be resumed, and start."""
        with ExitStack() as locks:
            for file in self.folder.glob("window-*.lock"):
                locks.enter_context(self._lock(file.name, _LOCK_WAIT_S))
            self._manifest.unlink(missing_ok=True)
            for pattern in ("window-*.journal", "window-*.h5"):
                for file in self.folder.glob(pattern):
                    file.unlink()
            self.update(manifest)

    def update(self, manifest: Manifest) -> None:
        write_file(self._manifest, manifest.model_dump_json(indent=2).encode())

    def remove(self, *, with_folder: bool = False) -> None:
        """Remove the checkpoint and, `with_folder`, the run's folder if that leaves it empty.

        If the user keeps other files in the checkpoint, only the manifest goes.
        """
        self._manifest.unlink(missing_ok=True)
        ours = ("window-*.journal", "window-*.h5", "window-*.lock", "run.lock", ".*.part")
        files = [file for pattern in ours for file in self.folder.glob(pattern)]
        if len(files) == len(list(self.folder.iterdir())):
            shutil.rmtree(self.folder, ignore_errors=True)
        if with_folder:
            with suppress(OSError):
                self.run_folder.rmdir()

    @contextmanager
    def locked(self, window: int | None = None, wait_s: float = _LOCK_WAIT_S) -> Iterator[None]:
        """Lock the run, or one window."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._lock("run.lock" if window is None else f"window-{window}.lock", wait_s):
            yield

    def is_being_written(self) -> bool:
        try:
            for file in self.folder.glob("*.lock"):
                with self._lock(file.name, 0):
                    pass
        except InputError:
            return True
        return False

    def holds_work(self) -> bool:
        journals = self.folder.glob("window-*.journal")
        return any(self.folder.glob("window-*.h5")) or any(map(holds_work, journals))

    def _lock(self, name: str, wait_s: float) -> AbstractContextManager[None]:
        cause = "another process is writing this run; wait for it, or choose another folder"
        return locked(self.folder / name, wait_s, Fault(cause, str(self.run_folder)))


def job_folder(file: Path) -> Path:
    """Name the folder for the checkpoint and the logs of a job whose result is this file."""
    real = followed(file)
    return real.parent / f"{real.name}.job"


def fingerprint(pool: Pool, options: Mapping[str, object]) -> dict[str, str]:
    """Name all that decides a window's result, so that a resumed run can tell what has changed.

    Settings at their defaults are left out, so that a new setting does not spoil old checkpoints.
    """
    found = {name: str(value) for name, value in options.items()}
    for place, member in enumerate(pool.members, 1):
        whose = f" of case {place}" if len(pool.members) > 1 else ""
        found |= {key + whose: value for key, value in case_fingerprint(member).items()}
    return found


def case_fingerprint(case: Case) -> dict[str, str]:
    """List a case's settings that differ from their defaults, and digests of its tables."""
    found: dict[str, str] = {}
    settings = case.settings.model_dump(mode="json", exclude_defaults=True, exclude=_FILE_SETTINGS)
    for name, value in settings.items():
        section = value if isinstance(value, dict) else {"": value}
        found |= {f"{name}.{key}".rstrip("."): str(text) for key, text in section.items()}
    for name in KINDS:
        if getattr(case.fleet, name):
            table = case.fleet.model_dump_json(include={name}, exclude_defaults=True)
            found[f"the table {name}"] = digest(table.encode())
    if case.feeder:
        found["the network"] = digest(case.feeder.model_dump_json(exclude_defaults=True).encode())
    if case.corrects_for_ac and case.network_json:  # shunts and line charging then count too
        found["the network in AC"] = digest(without_notes(case.network_json).encode())
    if case.ends_as_it_began and any(x.soc_end is not None for x in case.fleet.batteries):
        found["the batteries' end"] = "as they began"
    if case.correction:
        found["the AC correction"] = digest(repr(case.correction).encode())
    for name in case.forecast.columns:
        found[f"the forecast of {name}"] = digest(case.per_step(name).astype("<f8").tobytes())
    if len(case.rows.start_s) > case.settings.product.steps:
        rows = np.array([case.rows.start_s, *case.rows.columns.values()], dtype="<f8")
        found["the forecast within steps"] = digest(rows.tobytes())
    if case.learnt:
        parts = deciding_parts(case.learnt)
        texts = [part if isinstance(part, str) else str(part.tolist()) for part in parts]
        found["the history"] = digest("\n".join(texts).encode())
    return found


def changed_inputs(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
