"""The options that `assess`, `day` and the studies share, declared once for Python and the shell.

To add one, give it a line in `RunOptions`, and a field of the same name where it is used: in
`reserve.options.Options` if it changes the numbers, else in `runs.job.Setup`. The four functions
and the four commands then have it.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from inspect import Parameter
from typing import Annotated, Any, ParamSpec, TypedDict, TypeVar, get_args

from vpp_reserve.choices import Method, Overrides, SolverName

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Option:
    """An option's default, and its help on the command line."""

    default: Any
    help: str
    metavar: str | None = None


_SAMPLES_HELP = (
    "Solves: a level for subset (1000), after learning for guided (as the tolerance needs, up to "
    "256), in all for mc and lhs (10 / risk)."
)
_TOLERANCE_HELP = (
    "The share of the quantity that may be given away for speed. Prices may be off by four times "
    "that. 0 spares no effort."
)


class RunOptions(TypedDict, total=False):
    """The keywords of `assess`."""

    overrides: Annotated[
        Overrides, Option((), "Change a setting. Can be repeated.", "SECTION.KEY=VALUE")
    ]
    method: Annotated[Method, Option("guided", "How to estimate the quantile.")]
    samples: Annotated[int | None, Option(None, _SAMPLES_HELP, "N")]
    tolerance: Annotated[float, Option(0.005, _TOLERANCE_HELP, "SHARE")]
    seed: Annotated[int, Option(0, "One seed gives one answer.", "S")]
    solver: Annotated[
        SolverName, Option("auto", "auto takes Gurobi if its licence admits the model.")
    ]
    workers: Annotated[
        int | None, Option(None, "Local processes. [default: the free cores, if that pays]", "N")
    ]
    curve: Annotated[bool, Option(True, "Compute the supply curve.")]
    branching: Annotated[bool, Option(True, "Use branch and bound where it changes the answer.")]
    force: Annotated[bool, Option(False, "Replace a run in DIR.")]
    resume: Annotated[bool, Option(False, "Continue the run in DIR, if any.")]
    progress: Annotated[bool, Option(False, "Draw a progress bar. The commands always do.")]


class ManyWindowOptions(RunOptions, total=False):
    """The keywords of a command whose windows can be shared among the jobs of an array."""

    part: Annotated[
        tuple[int, int] | None, Option(None, "Solve only this share of the windows.", "K/N")
    ]
    gather: Annotated[bool, Option(False, "Write the run from its parts.")]


OPTIONS: dict[str, Option] = {
    name: get_args(hint)[1] for name, hint in ManyWindowOptions.__annotations__.items()
}


def _parameters(keywords: type, **other_defaults: object) -> list[Parameter]:
    found = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=other_defaults.get(name, OPTIONS[name].default),
            annotation=get_args(hint)[0],
        )
        for name, hint in keywords.__annotations__.items()
    ]
    return sorted(found, key=lambda parameter: parameter.name == "progress")  # it is always last


ONE_WINDOW = _parameters(RunOptions)
MANY_WINDOWS = _parameters(ManyWindowOptions)
PLAN = [one for one in ONE_WINDOW if one.name != "curve"]
DURATION_STUDY = _parameters(ManyWindowOptions, curve=False)


def with_options(
    options: Sequence[Parameter],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function's `**options` stand for exactly these keywords, with their defaults.

    `help` and `inspect.signature` then list them one by one, and any other is a `TypeError`.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        written = inspect.signature(function)
        *own, _ = written.parameters.values()
        signature = written.replace(parameters=[*own, *options])

        @wraps(function)
        def with_defaults(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        set_signature(with_defaults, signature)
        return with_defaults

    return decorate


def set_signature(function: Callable[..., object], signature: inspect.Signature) -> None:
    """Set what `help`, `inspect.signature` and `typing.get_type_hints` say of a function."""
    vars(function)["__signature__"] = signature
    hints = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    function.__annotations__ = hints | {"return": signature.return_annotation}


def fields_of(class_: Any, options: Mapping[str, object]) -> dict[str, Any]:
    """Pick the options for which a dataclass has a field."""
    return {field.name: options[field.name] for field in fields(class_) if field.name in options}
