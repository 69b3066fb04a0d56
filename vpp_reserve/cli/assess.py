"""`vpp-reserve assess` and `vpp-reserve day`."""

from typing import Annotated, Any

import typer

from vpp_reserve.cli.arguments import CasesArgument, OutOption
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.run_options import MANY_WINDOWS, ONE_WINDOW


@with_flags(ONE_WINDOW)
def assess(context: typer.Context, cases: CasesArgument, out: OutOption, **options: Any) -> object:
    """The reliable quantity and the supply curve of one window."""
    from vpp_reserve.reserve.assess import prepare_assess

    return run_or_prepare(context, prepare_assess, out, cases, out, **options)


@with_flags(MANY_WINDOWS)
def day(
    context: typer.Context,
    cases: CasesArgument,
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The local day.")],
    out: OutOption,
    reliable_share: Annotated[
        bool,
        typer.Option(
            "--reliable-share",
            help="Make all windows hold together at the reliability, as they do by default where "
            "stores link them and the assumptions are real.",
        ),
    ] = False,
    **options: Any,
) -> object:
    """The reliable quantity and supply curve of each window of a day."""
    from vpp_reserve.reserve.day import prepare_assess_day

    return run_or_prepare(
        context, prepare_assess_day, out, cases, date, out, reliable_share=reliable_share, **options
    )
