"""Reads a job's SLURM settings from a site file and from options."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import cause_of

SITE_FORMAT = 1

Count = Annotated[int, Field(ge=1, le=1_000_000)]

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", re.ASCII)
_OPTION = re.compile(r"--[a-z][a-z0-9-]*(=.*)?")
# The script relies on these, or has an option of its own for them.
_RESERVED = ("array", "no-requeue", "signal", "wrap", "time", "ntasks", "nodes", "hetjob")


class Site(BaseModel):
    """The SLURM settings of a job. docs/commands.md describes each."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    format: Annotated[int, Field(ge=SITE_FORMAT, le=SITE_FORMAT)] = SITE_FORMAT
    tasks: Count | None = None
    nodes: Count | None = None
    cpus_per_task: Count | None = None
    time: str | None = None
    mem: str | None = None
    mem_per_cpu: str | None = None
    partition: str | None = None
    account: str | None = None
    job_name: str | None = None
    setup: list[str] = []
    launcher: str | None = None
    python: str | None = None
    sbatch: list[str] = []
    max_requeues: Annotated[int, Field(ge=0)] = 20

    @property
    def time_s(self) -> int | None:
        """Return the time limit, from SLURM's forms M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
        if not (match := _TIME.fullmatch(self.time or "")):
            return None
        days, *clock = match.groups()
        units_s = (3600, 60, 1) if days or clock[2] else (60, 1, 0)
        parts_s = (int(count or 0) * unit_s for count, unit_s in zip(clock, units_s, strict=True))
        return int(days or 0) * 86400 + sum(parts_s)

    @field_validator("mem", "mem_per_cpu", "partition", "account", "job_name", "launcher", "python")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        if text is not None and not text.isprintable():
            raise ValueError("must be printable text on one line")
        return text

    @field_validator("time")
    @classmethod
    def _slurm_time(cls, text: str | None) -> str | None:
        if text is not None and not _TIME.fullmatch(text):
            raise ValueError("must be minutes, H:M:S or D-H:M:S")
        return text

    @field_validator("sbatch")
    @classmethod
    def _long_options(cls, options: list[str]) -> list[str]:
        for option in options:
            if not (option.isprintable() and _OPTION.fullmatch(option)):
                raise ValueError(f"write each as --name or --name=value, unlike {option!r}")
            if option[2:].partition("=")[0] in _RESERVED:
                raise ValueError(f"{option} is for submit itself to set; see its --help")
        return options


def read_site(path: Path | None, options: dict[str, Any]) -> Site:
    """Read a site file, if any. `options` replace its values, but add to its lists."""
    stored = {}
    if path is not None:
        try:
            stored = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(Fault(f"cannot be read as TOML: {error}", str(path))) from None
    faults = [*_faults(stored, str(path)), *_faults(options, None)]
    for values in (stored, options):
        if values.keys() >= {"mem", "mem_per_cpu"}:
            faults.append(Fault("mem and mem_per_cpu exclude each other"))
    if faults:
        raise InputError(faults)
    if options.keys() & {"mem", "mem_per_cpu"}:
        stored = {key: value for key, value in stored.items() if not key.startswith("mem")}
    lists = {key: stored.get(key, []) + options.get(key, []) for key in ("setup", "sbatch")}
    return Site(**stored | options | lists)


def _faults(values: dict[str, Any], file: str | None) -> list[Fault]:
    try:
        Site(**values)
    except ValidationError as failure:
        return [
            Fault(
                cause_of(error, Site.model_fields),
                file,
                column=str(error["loc"][0]),
                value=str(error["input"]),
            )
            for error in failure.errors()
        ]
    return []
