"""The `vpp-reserve` command: its sub-commands, and how errors become exit statuses."""

import io
import logging
import sys
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.assess import assess
from vpp_reserve.cli.importing import import_
from vpp_reserve.cli.init import init
from vpp_reserve.cli.solve import solve
from vpp_reserve.errors import InputError, RunError
from vpp_reserve.parallel.mpi import is_root

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (init, solve, assess):
    app.command()(command)
app.command("import")(import_)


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
        return "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop the summary
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("vpp_reserve")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO if is_root() else logging.ERROR)
    try:
        app(prog_name="vpp-reserve")
    except (InputError, RunError, OSError, MemoryError) as error:
        if is_root():
            print(f"error: {error or type(error).__name__}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
