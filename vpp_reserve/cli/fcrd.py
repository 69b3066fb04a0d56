"""`vpp-reserve fcrd`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from vpp_reserve import fcrd
from vpp_reserve.cli import arguments
from vpp_reserve.cli.long_command import run_or_plan
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.run_options import fields_of
from vpp_reserve.runs.fcrd_choices import Count, Method, Weights

fcrd_app = typer.Typer(
    help="FCR-D bids for a fleet of electric vehicles under the P90 rule.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_DAY = "YYYY-MM-DD"
_Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", help="Sessions, metered power, both, or flexibility.", readable=False
    ),
]
_From = Annotated[str | None, typer.Option("--from", metavar=_DAY, help="The first day to use.")]
_To = Annotated[str | None, typer.Option("--to", metavar=_DAY, help="The last day to use.")]
_Timezone = Annotated[str | None, typer.Option(metavar="TZ", help="The fleet's local clock.")]
_ChargeKw = Annotated[float, typer.Option(metavar="KW", help="The rating where none is given.")]
_Ratings = Annotated[
    Path | None, typer.Option(metavar="FILE", help="charger, charge_kw", readable=False)
]
_Endurance = Annotated[
    int, typer.Option(metavar="MIN", help="How long a full downward activation must last.")
]
_Epsilon = Annotated[float, typer.Option(metavar="E", help="The share that may be short.")]
_Count = Annotated[Count, typer.Option(help="Whether that is a share of minutes or of hours.")]
_Buffer = Annotated[
    float, typer.Option(metavar="SHARE", help="Upward power held back per kW bid downward.")
]
_Weights = Annotated[Weights, typer.Option(help="Maximise the bids' sum, or their worth.")]
_Prices = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="FCR-D prices.", readable=False)
]
_Confidence = Annotated[
    float | None, typer.Option(metavar="P", help="Back off until an audit passes with this chance.")
]
_AuditDays = Annotated[int, typer.Option(metavar="N", help="The length of an audit.")]
_DayType = Annotated[bool, typer.Option("--day-type", help="Keep weekdays and weekends apart.")]
_RecentDays = Annotated[int | None, typer.Option(metavar="N", help="Fit on the last N days only.")]


class _WithPriceFiles(TyperCommand):
    """`--prices A B` is `--prices A --prices B`, so that a shell's pattern can name the files."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        takes_more = False
        for word in args:
            if word.startswith("-"):
                takes_more = word.partition("=")[0] == "--prices"
            elif takes_more and words[-1] != "--prices":
                words.append("--prices")
            words.append(word)
        return super().parse_args(ctx, words)


@fcrd_app.command()
def flexibility(
    context: typer.Context,
    files: _Files,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table to write.", readable=False)],
    first_day: _From = None,
    last_day: _To = None,
    timezone: _Timezone = None,
    charge_kw: _ChargeKw = 3.6,
    ratings: _Ratings = None,
    endurance_min: _Endurance = 20,
    force: Annotated[bool, typer.Option("--force", help="Replace CSV if it exists.")] = False,
) -> None:
    """What the fleet could have offered in each minute."""
    from vpp_reserve.cli.fcrd_summary import flexibility_summary

    result = fcrd.flexibility(
        files,
        out,
        reading=_from_flags(fcrd.Reading, context),
        rules=_from_flags(fcrd.Rules, context),
        force=force,
    )
    print(flexibility_summary(result, out))


@fcrd_app.command(cls=_WithPriceFiles)
def bid(
    context: typer.Context,
    files: _Files,
    out: arguments.OutOption,
    method: Annotated[Method, typer.Option(help="How to choose the bids.")] = "exact",
    date: Annotated[
        str | None, typer.Option(metavar=_DAY, help="The day to bid for. [default: the next]")
    ] = None,
    confidence: _Confidence = None,
    audit_days: _AuditDays = 91,
    day_type: _DayType = False,
    recent_days: _RecentDays = None,
    weights: _Weights = "equal",
    prices: _Prices = None,
    epsilon: _Epsilon = 0.1,
    count: _Count = "minute",
    buffer: _Buffer = 0.2,
    endurance_min: _Endurance = 20,
    first_day: _From = None,
    last_day: _To = None,
    timezone: _Timezone = None,
    charge_kw: _ChargeKw = 3.6,
    ratings: _Ratings = None,
    seed: arguments.SeedOption = 0,
    force: arguments.ForceOption = False,
) -> None:
    """The hourly FCR-D up and down bids of one day."""
    from vpp_reserve.cli.fcrd_summary import bids_summary

    result = fcrd.bid(
        files,
        out,
        method=method,
        date=date,
        prices=prices or (),
        reading=_from_flags(fcrd.Reading, context),
        rules=_from_flags(fcrd.Rules, context),
        strategy=_from_flags(fcrd.Strategy, context),
        force=force,
    )
    print(bids_summary(result, out))


@fcrd_app.command(cls=_WithPriceFiles)
def backtest(
    context: typer.Context,
    files: _Files,
    out: arguments.OutOption,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="M,...", help="Of exact, also-x, cvar, naive, oracle. [default: all]"),
    ] = None,
    prices: _Prices = None,
    activation: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Activated shares, or frequency.", readable=False),
    ] = None,
    pair_weeks: Annotated[
        bool, typer.Option("--pair-weeks", help="Use prices of other dates, for illustration.")
    ] = False,
    penalty_factor: Annotated[
        float, typer.Option(metavar="F", help="What a missed kW costs, in prices.")
    ] = 5,
    folds: Annotated[int, typer.Option(metavar="K", help="Of the cross-validation by day.")] = 3,
    rolling: Annotated[
        bool, typer.Option("--rolling", help="Instead of folds, bid each day from its past.")
    ] = False,
    warm_up_days: Annotated[
        int, typer.Option(metavar="N", help="The days that the first rolling bid knows.")
    ] = 28,
    sizes: Annotated[
        str | None, typer.Option(metavar="N,...", help="Portfolio sizes. [default: 20,50,100,...]")
    ] = None,
    portfolios: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Of each size. [default: 3; 0 with --rolling or --confidence]"
        ),
    ] = None,
    confidence: _Confidence = None,
    audit_days: _AuditDays = 91,
    day_type: _DayType = False,
    recent_days: _RecentDays = None,
    weights: _Weights = "equal",
    epsilon: _Epsilon = 0.1,
    count: _Count = "minute",
    buffer: _Buffer = 0.2,
    endurance_min: _Endurance = 20,
    first_day: _From = None,
    last_day: _To = None,
    timezone: _Timezone = None,
    charge_kw: _ChargeKw = 3.6,
    ratings: _Ratings = None,
    seed: arguments.SeedOption = 0,
    workers: arguments.WorkersOption = None,
    force: arguments.ForceOption = False,
    resume: arguments.ResumeOption = False,
) -> object:
    """How each method's bids would have fared on days that they did not see."""
    from vpp_reserve.cli.fcrd_summary import backtest_summary
    from vpp_reserve.fcrd.backtesting import plan_backtest

    methods: list[Any] = [name.strip() for names in method or () for name in names.split(",")]
    return run_or_plan(
        context,
        plan_backtest,
        partial(backtest_summary, out=out),
        files,
        out,
        methods=methods,
        prices=prices or (),
        activation=activation,
        pair_weeks=pair_weeks,
        folds=folds,
        rolling=rolling,
        warm_up_days=warm_up_days,
        sizes=() if sizes is None else _sizes(sizes),
        portfolios=portfolios,
        reading=_from_flags(fcrd.Reading, context),
        rules=_from_flags(fcrd.Rules, context),
        strategy=_from_flags(fcrd.Strategy, context),
        workers=workers,
        force=force,
        resume=resume,
    )


def _from_flags(class_: Any, context: typer.Context) -> Any:
    """Build `Reading`, `Rules` or `Strategy` from the command's arguments of the same names."""
    return class_(**fields_of(class_, context.params))


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        cause = "must be numbers of chargers, such as 20,50,100"
        raise InputError(Fault(cause, column="sizes", value=text)) from None
