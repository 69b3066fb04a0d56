"""`vpp-reserve study`."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve.choices import DURATIONS_H
from vpp_reserve.cli import arguments
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.run_options import DURATION_STUDY, MANY_WINDOWS

study_app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Product design: the best duration, and what each requirement costs.",
)

# So that one --day, --activation or --vary can be followed by several values.
_MORE_VALUES = {"allow_extra_args": True}
_HOURS = "hours with commas between them, such as 1,4,24"
_DAY = re.compile(r"[A-Za-z, ]+=.*")


@study_app.command(context_settings=_MORE_VALUES)
@with_flags(DURATION_STUDY)
def duration(
    context: typer.Context,
    case: arguments.CaseArgument,
    days: Annotated[
        list[str],
        typer.Option(
            "--day",
            metavar="SEASON[,SEASON]=DATE...",
            help="The day that stands for winter, spring, summer or autumn.",
        ),
    ],
    activation: Annotated[
        list[Path],
        typer.Option(metavar="FILE...", help="Activated reserve, as published.", readable=False),
    ],
    out: arguments.OutOption,
    durations: Annotated[str, typer.Option(metavar="H,H,...", help="Each divides 24.")] = ",".join(
        map(str, DURATIONS_H)
    ),
    weight: Annotated[
        float, typer.Option(metavar="W", help="Of availability against alignment, from 0 to 1.")
    ] = 0.5,
    max_activation_mw: Annotated[
        float | None,
        typer.Option(
            metavar="MW", help="Higher readings are outliers. [default: 5 usual daily peaks]"
        ),
    ] = None,
    **options: Any,
) -> object:
    """Which product duration makes the most reserve available, and fits the need best."""
    from vpp_reserve.cli.study_summary import duration_summary
    from vpp_reserve.studies.duration.study import prepare_study_duration

    case, more_days, more_files = _case_days_and_files([str(case), *context.args])
    return run_or_prepare(
        context,
        prepare_study_duration,
        partial(duration_summary, folder=out),
        case,
        [*days, *more_days],
        [*activation, *more_files],
        out,
        durations_h=arguments.numbers("durations", durations, float, _HOURS),
        weight=weight,
        max_activation_mw=max_activation_mw,
        **options,
    )


@study_app.command(context_settings=_MORE_VALUES)
@with_flags(MANY_WINDOWS)
def sweep(
    context: typer.Context,
    case: arguments.CaseArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="SECTION.KEY=A,B,...", help="With several, every combination is assessed."
        ),
    ],
    out: arguments.OutOption,
    **options: Any,
) -> object:
    """The reliable quantity and its cost, against any settings."""
    from vpp_reserve.cli.study_summary import sweep_summary
    from vpp_reserve.studies.sweep.study import prepare_study_sweep

    summary, varied = partial(sweep_summary, folder=out), [*vary, *context.args]
    return run_or_prepare(context, prepare_study_sweep, summary, case, varied, out, **options)


def _case_days_and_files(words: list[str]) -> tuple[Path, list[str], list[str]]:
    """Sort the words that follow no option directly into the case, days and files."""
    case = next((w for w in words if Path(w).is_dir() or w.endswith(".toml")), words[0])
    words.remove(case)
    files = [word for word in words if os.path.lexists(word)]
    days = [word for word in words if word not in files and _DAY.fullmatch(word)]
    cause = "is neither a file of activation nor SEASON=DATE; other options take one value each"
    if strays := [Fault(cause, word) for word in words if word not in files + days]:
        raise InputError(strays)
    return Path(case), days, files
