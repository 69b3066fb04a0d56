"""`vpp-reserve study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve.choices import DURATIONS_H
from vpp_reserve.cli import arguments
from vpp_reserve.cli.help import Group
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.run_options import DURATION_STUDY, MANY_WINDOWS

study_app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="The best product duration, and what each requirement costs.",
)

_HOURS = "hours with commas between them, such as 1,4,24"


@study_app.command(cls=arguments.taking_several("--day", "--activation"))
@with_flags(DURATION_STUDY)
def duration(
    context: typer.Context,
    cases: arguments.CasesArgument,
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
    from vpp_reserve.studies.duration.study import prepare_study_duration

    return run_or_prepare(
        context,
        prepare_study_duration,
        out,
        cases,
        days,
        activation,
        out,
        durations_h=arguments.numbers("durations", durations, float, _HOURS),
        weight=weight,
        max_activation_mw=max_activation_mw,
        **options,
    )


@study_app.command(cls=arguments.taking_several("--vary"))
@with_flags(MANY_WINDOWS)
def sweep(
    context: typer.Context,
    cases: arguments.CasesArgument,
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
    from vpp_reserve.studies.sweep.study import prepare_study_sweep

    return run_or_prepare(context, prepare_study_sweep, out, cases, vary, out, **options)
