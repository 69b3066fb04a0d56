"""Arguments that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve.choices import SolverName
from vpp_reserve.cli.help import Command
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.run_options import OPTIONS

# Any other option's flag is its name; a switch then also has a --no-... form.
_FLAGS = {
    "overrides": ["--set"],
    "force": ["--force"],
    "resume": ["--resume"],
    "gather": ["--gather"],
}


def flag(name: str) -> Any:
    """Describe the run option of this name to Typer."""
    option = OPTIONS[name]
    return typer.Option(*_FLAGS.get(name, ()), help=option.help, metavar=option.metavar)


CaseArgument = Annotated[
    Path, typer.Argument(metavar="CASE", help="A case folder, or its case.toml.", readable=False)
]
CasesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="CASE...",
        help="A case folder or its case.toml; several are a pool.",
        readable=False,
    ),
]
RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run's folder, or its results.h5.")
]
QuantityOption = Annotated[
    float | None, typer.Option(metavar="Q", help="In each window. [default: what export offers]")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

OutOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the run to.")]
SetOption = Annotated[list[str] | None, flag("overrides")]
SolverOption = Annotated[SolverName, flag("solver")]
SeedOption = Annotated[int, flag("seed")]
WorkersOption = Annotated[int | None, flag("workers")]
ForceOption = Annotated[bool, flag("force")]
ResumeOption = Annotated[bool, flag("resume")]


def numbers(name: str, text: str, kind: Callable[[str], Any], wanted: str) -> list[Any]:
    """Parse a flag's value such as 1,4,24."""
    try:
        return [kind(word) for word in text.split(",")]
    except ValueError:
        raise InputError(Fault(f"must be {wanted}", column=name, value=text)) from None


def taking_several(*flags: str) -> type[Command]:
    """Make a command in which several values can follow these flags, as a shell's pattern gives.

    The values end at the next flag. The name of a case is never one of them.
    """

    class TakingSeveral(Command):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            words: list[str] = []
            last_flag = None
            for word in args:
                if word.startswith("-"):
                    last_flag = word.partition("=")[0]
                elif last_flag in flags and words[-1] != last_flag and not _is_case(word):
                    words.append(last_flag)
                words.append(word)
            return super().parse_args(ctx, words)

    return TakingSeveral


def _is_case(word: str) -> bool:
    return os.path.lexists(word) and (Path(word).is_dir() or word.endswith(".toml"))
