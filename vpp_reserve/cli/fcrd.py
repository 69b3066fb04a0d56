"""`vpp-reserve fcrd`."""

from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve import fcrd
from vpp_reserve.cli import arguments
from vpp_reserve.cli.help import Command, Group
from vpp_reserve.cli.long_command import run_or_prepare
from vpp_reserve.cli.printing import print_facts
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.facts.sheet import Fact
from vpp_reserve.run_options import fields_of, with_options
from vpp_reserve.runs.fcrd_choices import Count, Method, Weights

fcrd_app = typer.Typer(
    cls=Group,
    help="FCR-D bids for a fleet of electric vehicles under the P90 rule.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_SIZES = "numbers of chargers, such as 20,50,100"
_DAY = "YYYY-MM-DD"
_Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", help="Sessions, metered power, both, or flexibility.", readable=False
    ),
]
_Prices = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="FCR-D prices.", readable=False)
]


def _flag(
    name: str, kind: object, default: object, text: str, *flags: str, **more: Any
) -> Parameter:
    hint = Annotated[kind, typer.Option(*flags, help=text, **more)]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint)


# The flags that fill the fields of `fcrd.Reading`, `fcrd.Rules` and `fcrd.Strategy`, by name.
_READING = [
    _flag("first_day", str | None, None, "The first day to use.", "--from", metavar=_DAY),
    _flag("last_day", str | None, None, "The last day to use.", "--to", metavar=_DAY),
    _flag("timezone", str | None, None, "The fleet's local clock.", metavar="TZ"),
    _flag("charge_kw", float | None, None, "The rating where none is given.", metavar="KW"),
    _flag("ratings", Path | None, None, "charger, charge_kw", metavar="FILE", readable=False),
]
_ENDURANCE = _flag(
    "endurance_min", int, 20, "How long a full downward activation must last.", metavar="MIN"
)
_BIDDING = [
    _flag(
        "confidence",
        str | None,
        None,
        "Back off until an audit passes with this chance. off is the paper's. [default: 0.95; a "
        "backtest shows that beside the paper's methods]",
        metavar="P|off",
    ),
    _flag("audit_days", int, 91, "The length of an audit.", metavar="N"),
    _flag("day_type", bool, False, "Keep weekdays and weekends apart.", "--day-type"),
    _flag("recent_days", int | None, None, "Fit on the last N days only.", metavar="N"),
    _flag("weights", Weights, "equal", "Maximise the bids' sum, or their worth."),
    _flag("epsilon", float, 0.1, "The share that may be short.", metavar="E"),
    _flag("count", Count, "minute", "Whether that is a share of minutes or of hours."),
    _flag("buffer", float, 0.2, "Upward power held back per kW bid downward.", metavar="SHARE"),
    _ENDURANCE,
    *_READING,
    Parameter("seed", Parameter.KEYWORD_ONLY, default=0, annotation=arguments.SeedOption),
]


@fcrd_app.command(cls=Command)
@with_options([*_READING, _ENDURANCE])
def flexibility(
    files: _Files,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table to write.", readable=False)],
    force: Annotated[bool, typer.Option("--force", help="Replace CSV if it exists.")] = False,
    as_json: arguments.JsonOption = False,
    **flags: Any,
) -> None:
    """What the fleet could have offered in each minute."""

    result = fcrd.flexibility(
        files,
        out,
        reading=_from_flags(fcrd.Reading, flags),
        rules=_from_flags(fcrd.Rules, flags),
        force=force,
    )
    print_facts(result, as_json, Fact("File", str(out)), path=out, rows=len(result.table))


@fcrd_app.command(cls=arguments.taking_several("--prices"))
@with_options(_BIDDING)
def bid(
    files: _Files,
    out: arguments.OutOption,
    method: Annotated[Method, typer.Option(help="How to choose the bids.")] = "exact",
    date: Annotated[
        str | None, typer.Option(metavar=_DAY, help="The day to bid for. [default: the next]")
    ] = None,
    prices: _Prices = None,
    force: arguments.ForceOption = False,
    as_json: arguments.JsonOption = False,
    **flags: Any,
) -> None:
    """The hourly FCR-D up and down bids of one day."""

    result = fcrd.bid(
        files,
        out,
        method=method,
        date=date,
        prices=prices or (),
        **_bidding_options(flags),
        force=force,
    )
    print_facts(result, as_json, folder=out)


@fcrd_app.command(cls=arguments.taking_several("--prices"))
@with_options(_BIDDING)
def backtest(
    context: typer.Context,
    files: _Files,
    out: arguments.OutOption,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M,...", help="Of exact, also-x, cvar, naive, oracle, default. [default: all]"
        ),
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
            metavar="N", help="Of each size. [default: 3; 0 with --rolling or --confidence P]"
        ),
    ] = None,
    workers: arguments.WorkersOption = None,
    force: arguments.ForceOption = False,
    resume: arguments.ResumeOption = False,
    as_json: arguments.JsonOption = False,
    **flags: Any,
) -> object:
    """How each method's bids would have fared on days that they did not see."""
    from vpp_reserve.fcrd.backtesting import prepare_backtest

    flags["penalty_factor"] = penalty_factor
    methods: list[Any] = [name.strip() for names in method or () for name in names.split(",")]
    return run_or_prepare(
        context,
        prepare_backtest,
        out,
        files,
        out,
        methods=methods,
        prices=prices or (),
        activation=activation,
        pair_weeks=pair_weeks,
        folds=folds,
        rolling=rolling,
        warm_up_days=warm_up_days,
        sizes=() if sizes is None else arguments.numbers("sizes", sizes, int, _SIZES),
        portfolios=portfolios,
        **_bidding_options(flags),
        workers=workers,
        force=force,
        resume=resume,
        as_json=as_json,
    )


def _bidding_options(flags: dict[str, Any]) -> dict[str, Any]:
    text, named = flags["confidence"], {None: "auto", "off": None}
    try:
        confidence = named[text] if text in named else float(text)
    except ValueError:
        cause = "must be a chance, such as 0.95, or off"
        raise InputError(Fault(cause, column="confidence", value=text)) from None
    groups = {"reading": fcrd.Reading, "rules": fcrd.Rules, "strategy": fcrd.Strategy}
    flags = flags | {"confidence": confidence}
    return {name: _from_flags(class_, flags) for name, class_ in groups.items()}


def _from_flags(class_: Any, flags: dict[str, Any]) -> Any:
    """Build `Reading`, `Rules` or `Strategy` from the flags of the same names."""
    return class_(**fields_of(class_, flags))
