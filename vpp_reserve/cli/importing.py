"""`vpp-reserve import`."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Annotated, Literal

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_result
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.facts.sheet import printable

_Many = list[str] | None


def import_(
    kind: Annotated[
        Literal["prices", "weather", "sessions", "activation", "capacity-prices", "history"],
        typer.Argument(help="What the files hold."),
    ],
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="CSV or workbooks; several are joined.", readable=False
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table to write.", readable=False)],
    timezone: Annotated[
        str | None,
        typer.Option(metavar="TZ", help="The clock of the output, and of a file that names none."),
    ] = None,
    clock: Annotated[
        str | None,
        typer.Option(metavar="TZ", help="The clock of the files, whatever they say of it."),
    ] = None,
    column: Annotated[
        _Many, typer.Option(metavar="OURS=THEIRS", help="Name a column; A+B joins date and time.")
    ] = None,
    unit: Annotated[
        _Many, typer.Option(metavar="OURS=UNIT", help="The file's unit, such as ct/kWh or Wh.")
    ] = None,
    where: Annotated[
        _Many, typer.Option(metavar="THEIRS=VALUE", help="Take only the rows with this value.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    peak_kw: Annotated[
        float | None,
        typer.Option(metavar="KW", help="Of the PV plant or load whose power is given."),
    ] = None,
    old_peak_kw: Annotated[
        float | None,
        typer.Option(metavar="KW", help="With --append: the earlier --peak-kw, if it has changed."),
    ] = None,
    move_year: Annotated[
        str | None,
        typer.Option(metavar="[FROM=]TO", help="Give one year of weather the dates of another."),
    ] = None,
    row_min: Annotated[
        float | None,
        typer.Option(metavar="MIN", help="How long each row holds, if the stamps leave it open."),
    ] = None,
    products: Annotated[
        _Many,
        typer.Option(metavar="A,B", help="Write a column for each, as fcr,afrr_up,afrr_down."),
    ] = None,
    procured_mw: Annotated[
        float | None,
        typer.Option(metavar="MW", help="Write a country's activated MW as shares of this."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CSV if it exists.")] = False,
    append: Annotated[
        bool, typer.Option("--append", help="Add to CSV; a new value replaces an earlier one.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """A publisher's file or a charging export as a clean table."""
    result = vpp_reserve.import_table(
        kind,
        files,
        out,
        timezone=timezone,
        clock=clock,
        columns=column or (),
        units=unit or (),
        where=where or (),
        decimal=decimal,
        day_first=day_first,
        peak_kw=peak_kw,
        move_year=None if move_year is None else _years(move_year),
        row_min=row_min,
        force=force,
        append=append,
        old_peak_kw=old_peak_kw,
        products=products or (),
        procured_mw=procured_mw,
    )
    lines = [
        *result.notes,
        *_dropped_lines(result.dropped),
        f"Wrote {result.rows:,} rows to {result.path}; dropped {len(result.dropped):,}",
    ]
    print_result(result, "\n".join(map(printable, lines)), as_json)


def _years(text: str) -> tuple[int, int] | int:
    if not (match := re.fullmatch(r"(?:(\d{4})=)?(\d{4})", text)):
        raise InputError(
            f"--move-year {text}: write two years, such as 2016=2024, or only the new one"
        )
    return (int(match[1]), int(match[2])) if match[1] else int(match[2])


def _dropped_lines(dropped: Sequence[Fault]) -> Iterator[str]:
    """Describe the dropped rows. Three or more of one file and cause share a line."""
    alike: dict[tuple[object, ...], list[Fault]] = {}
    for fault in dropped:
        alike.setdefault((fault.file, fault.cause, bool(fault.line)), []).append(fault)
    for faults in alike.values():
        lines = [fault.line for fault in faults if fault.line]
        if len(lines) < 3:
            yield from (f"Dropped {fault}" for fault in faults)
            continue
        runs = ([n for _, n in run] for _, run in groupby(enumerate(lines), lambda x: x[1] - x[0]))
        spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        yield f"Dropped {faults[0].file}, lines {', '.join(spans)}: each {faults[0].cause}"
