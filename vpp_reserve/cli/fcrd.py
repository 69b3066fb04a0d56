"""`vpp-reserve fcrd`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from vpp_reserve import fcrd
from vpp_reserve.cli import arguments
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.choices import Count, Method, Weights
from vpp_reserve.parallel.mpi import is_root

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
        reading=fcrd.Reading(
            first_day=first_day,
            last_day=last_day,
            timezone=timezone,
            charge_kw=charge_kw,
            ratings=ratings,
        ),
        rules=fcrd.Rules(endurance_min=endurance_min),
        force=force,
    )
    print(flexibility_summary(result, out))


@fcrd_app.command(cls=_WithPriceFiles)
def bid(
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
        reading=fcrd.Reading(
            first_day=first_day,
            last_day=last_day,
            timezone=timezone,
            charge_kw=charge_kw,
            ratings=ratings,
        ),
        rules=fcrd.Rules(
            epsilon=epsilon,
            count=count,
            buffer=buffer,
            endurance_min=endurance_min,
            audit_days=audit_days,
        ),
        strategy=fcrd.Strategy(
            weights=weights,
            confidence=confidence,
            day_type=day_type,
            recent_days=recent_days,
            seed=seed,
        ),
        force=force,
    )
    print(bids_summary(result, out))


@fcrd_app.command(cls=_WithPriceFiles)
def backtest(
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
) -> None:
    """How each method's bids would have fared on days that they did not see."""
    from vpp_reserve.cli.fcrd_summary import backtest_summary

    methods: list[Any] = [name.strip() for names in method or () for name in names.split(",")]
    result = fcrd.backtest(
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
        reading=fcrd.Reading(
            first_day=first_day,
            last_day=last_day,
            timezone=timezone,
            charge_kw=charge_kw,
            ratings=ratings,
        ),
        rules=fcrd.Rules(
            epsilon=epsilon,
            count=count,
            buffer=buffer,
            endurance_min=endurance_min,
            audit_days=audit_days,
            penalty_factor=penalty_factor,
        ),
        strategy=fcrd.Strategy(
            weights=weights,
            confidence=confidence,
            day_type=day_type,
            recent_days=recent_days,
            seed=seed,
        ),
        workers=workers,
        force=force,
        resume=resume,
        progress=True,
    )
    if is_root():
        print(backtest_summary(result, out))


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        cause = "must be numbers of chargers, such as 20,50,100"
        raise InputError(Fault(cause, column="sizes", value=text)) from None
