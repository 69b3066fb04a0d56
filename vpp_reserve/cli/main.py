"""The `vpp-reserve` command: its sub-commands, and how errors become exit statuses."""

import atexit
import gc
import io
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from inspect import signature
from typing import Annotated, NoReturn

import typer

import vpp_reserve
from vpp_reserve.cli.assess import assess, day
from vpp_reserve.cli.backtest import backtest
from vpp_reserve.cli.check import check
from vpp_reserve.cli.export import export
from vpp_reserve.cli.fcrd import fcrd_app
from vpp_reserve.cli.help import Command, Group
from vpp_reserve.cli.importing import import_
from vpp_reserve.cli.init import init
from vpp_reserve.cli.plan import plan
from vpp_reserve.cli.report import report
from vpp_reserve.cli.schedule import schedule
from vpp_reserve.cli.solve import solve
from vpp_reserve.cli.status import status
from vpp_reserve.cli.study import study_app
from vpp_reserve.cli.submit import submit
from vpp_reserve.cli.verify import verify
from vpp_reserve.errors import InputError, Interrupted, RunError
from vpp_reserve.heartbeat import doing
from vpp_reserve.parallel.mpi import finalise, is_root
from vpp_reserve.stop import (
    STOPPED_STATUS,
    has_abandoned_solve,
    ignore_signals,
    stop_on_signals,
    stops_at_once,
)

# They can be slow, but have no work to save.
_SOLVING_COMMANDS = ("solve", "check", "fcrd bid", "fcrd flexibility")

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_JOBS: dict[str, tuple[Callable[..., object], ...]] = {
    "Prepare a case": (init, import_, check, solve),
    "Bid": (assess, day, plan, export, schedule, report),
    "Test a bid": (verify, backtest),
    "Run on a cluster": (submit, status),
}
for job, commands in _JOBS.items():
    for command in commands:
        app.command(command.__name__.rstrip("_"), cls=Command, rich_help_panel=job)(command)
app.add_typer(study_app, name="study", rich_help_panel="Research")
app.add_typer(fcrd_app, name="fcrd", rich_help_panel="Bid")


def _long_commands(group: typer.Typer, prefix: str = "") -> Iterator[str]:
    """Name the commands that are jobs, which are those that can be resumed."""
    for command in group.registered_commands:
        if command.callback and "resume" in signature(command.callback).parameters:
            yield prefix + (command.name or command.callback.__name__)
    for inner in group.registered_groups:
        if inner.typer_instance:
            yield from _long_commands(inner.typer_instance, f"{prefix}{inner.name} ")


LONG_COMMANDS = tuple(_long_commands(app))


def is_one_of(commands: tuple[str, ...], words: list[str]) -> bool:
    return any(" ".join(words[:count]) in commands for count in (1, 2))


def _show_version(asked: bool) -> None:
    if asked:
        print(vpp_reserve.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How much reserve a virtual power plant can promise, and at what price."""


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        return f"warning: {text}" if record.levelno >= logging.WARNING else text


def main() -> None:
    # Imports and models make many objects that last, which each collection would go through again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop the summary
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("vpp_reserve")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO if is_root() else logging.ERROR)
    try:
        # From the start, as a signal can come while the engine is still being imported.
        with ExitStack() as stack:
            only_solves = is_one_of(_SOLVING_COMMANDS, sys.argv[1:])
            if only_solves or is_one_of(LONG_COMMANDS, sys.argv[1:]):
                stack.enter_context(stop_on_signals(announce=is_root()))
                stack.enter_context(doing("working"))
            if only_solves:
                stack.enter_context(stops_at_once())
            app(prog_name="vpp-reserve")
    except Interrupted as stop:
        _exit_together(STOPPED_STATUS, str(stop))
    except InputError as error:
        _exit_together(2, f"error: {error}")
    except (RunError, OSError, MemoryError) as error:
        if is_root():
            print(f"error: {str(error) or type(error).__name__}", file=sys.stderr)
        else:  # rank 0 gives the advice, unless only this rank has the fault
            print(f"error on another rank: {str(error).split('. ')[0]}", file=sys.stderr)
            time.sleep(1)
        sys.exit(1)


def _exit_together(status: int, message: str) -> NoReturn:
    """Exit with the same status on every rank, as mpiexec can lose one that only some give."""
    ignore_signals()
    if is_root():
        print(message, file=sys.stderr, flush=True)
    if has_abandoned_solve():
        finalise()
        os._exit(status)
    sys.exit(status)
