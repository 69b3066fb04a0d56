"""Gives the long commands their shared flags, and runs them or only prepares them for `submit`."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vpp_reserve.cli.arguments import JsonOption, SetOption, flag
from vpp_reserve.cli.printing import print_facts, print_result
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.facts.sheet import Fact
from vpp_reserve.parallel.mpi import is_root
from vpp_reserve.run_options import with_options

if TYPE_CHECKING:
    from vpp_reserve.runs.job import Job

PREPARE_ONLY = "plan only"  # as the `obj` of Typer's context, it makes a command return its job


def with_flags(options: Sequence[Parameter]) -> Callable[[Any], Callable[..., object]]:
    """Give a command a flag for each of these run options, which it gets as `**options`."""
    flags = {}
    for option in options:
        kind = str | None if option.name == "part" else option.annotation
        flags[option.name] = option.replace(annotation=Annotated[kind, flag(option.name)])
    del flags["progress"]
    overrides = flags.pop("overrides").replace(annotation=SetOption, default=None)
    as_json = Parameter("as_json", Parameter.KEYWORD_ONLY, default=False, annotation=JsonOption)
    return with_options([*flags.values(), overrides, as_json])


def run_or_prepare(
    context: typer.Context,
    prepare: "Callable[..., Job[Any]]",
    folder: Path | None,
    /,
    *args: object,
    as_json: bool,
    more_facts: Sequence[Fact] = (),
    status: Callable[[Any], int] = lambda _: 0,
    json_fields: Callable[[Any], dict[str, object]] = lambda _: {},
    **options: Any,
) -> "Job[Any] | None":
    """Carry out `prepare(*args, **options)` and print the summary. `submit` gets the job.

    The summary ends with `more_facts` and the files in `folder`.
    `status` gives the result's exit status, and `json_fields` what `--json` prints beside it.
    """
    from vpp_reserve.runs.job import run_job
    from vpp_reserve.runs.released import under_its_own_defaults

    if "overrides" in options:
        options["overrides"] = options["overrides"] or ()
    if (part := options.get("part")) is not None:
        options["part"] = _parsed_part(part)

    job = partial(prepare, *args, **options, progress=True)
    if context.obj == PREPARE_ONLY:
        return under_its_own_defaults(job)
    result = run_job(job, options["workers"], saves=True)
    if is_root() and result is None:
        print_result(None, f"Part {part} is done.", as_json, part=options["part"])
    elif is_root():
        fields = json_fields(result)
        print_facts(result, as_json, *more_facts, folder=folder, repeat_warnings=True, **fields)
    if code := status(result):  # on every rank, as mpiexec can lose one that only some give
        sys.stdout.flush()
        raise typer.Exit(code)
    return None


def _parsed_part(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)):
        raise InputError(Fault("must be K/N, such as 2/8", column="part", value=text))
    return int(match[1]), int(match[2])
