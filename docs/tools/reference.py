"""Write docs/commands.md and docs/api.md from the code: `python docs/tools/reference.py`.

The pages are kept in the repository, so that they can be read without building the site. A test
fails when they are out of date.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import vpp_reserve
import vpp_reserve.fcrd
from vpp_reserve.cli.main import app
from vpp_reserve.warning_codes import Code

ROOT_COMMAND = typer.main.get_command(app)
NOTICE = "<!-- Written by docs/tools/reference.py. Change the code, and run that. -->"

# The page that explains each command, and the function that does its work.
COMMANDS = {
    "init": ("first-run.md", "init_case"),
    "import": ("importing.md", "import_table"),
    "check": ("your-own-feeder.md", "check_case"),
    "solve": ("results.md", "solve_forecast"),
    "assess": ("results.md", "assess"),
    "day": ("day.md", "assess_day"),
    "plan": ("plan.md", "plan"),
    "verify": ("verify.md", "verify"),
    "backtest": ("history.md", "backtest"),
    "schedule": ("verify.md", "schedule"),
    "report": ("results.md", "write_report"),
    "export": ("bidding.md", "export_bids"),
    "submit": ("cluster.md", "submit"),
    "status": ("cluster.md", "run_status"),
    "study duration": ("studies.md", "study_duration"),
    "study sweep": ("studies.md", "study_sweep"),
    "fcrd flexibility": ("fcr-d.md", "fcrd.flexibility"),
    "fcrd bid": ("fcr-d.md", "fcrd.bid"),
    "fcrd backtest": ("fcr-d.md", "fcrd.backtest"),
}

SETTINGS = ("fcrd.Reading", "fcrd.Rules", "fcrd.Strategy")  # the classes that users call

COMMANDS_INTRO = """\
Each command also prints this with `--help`, and `vpp-reserve --version` prints the version.
[Results](results.md) has the exit statuses, and what `--json` prints."""

WARNINGS_INTRO = """\
Each warning of a result has a code. Codes stay the same in later releases and texts may not, so let
a script test the code. In `summary.json` and with `--json`, `warning_codes` has the code of each of
the `warnings`, in the same order, and `unfit_for_bid` repeats those that
[forbid a bid](defaults.md#what-forbids-a-bid). In Python, each warning is a string with an
attribute `code`."""
API_INTRO = """\
These are the public names of `vpp_reserve`, which keep working from release to release. Anything
else may change. [In a notebook](notebook.md) shows them in use, and `help(name)` adds the types.

A `case` is a `Case`, a case's folder or its case.toml. Arguments after `*` are given by keyword,
and mean what [the command's options](commands.md) do."""


def leaves(group, words=()) -> Iterator[tuple[str, object]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def choices(parameter) -> list[str]:
    listed = re.search(r"<(.*\|.*)>", parameter.get_help_record(typer.Context(ROOT_COMMAND))[0])
    return listed[1].split("|") if listed else []


def spelling(parameter) -> str:
    """A parameter as it is typed, such as `--method subset|mc` or `CASE...`."""
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    value = "|".join(choices(parameter)) or parameter.metavar or parameter.name.upper()
    return flags if parameter.is_flag else f"{flags} {value}"


def parameter_row(parameter) -> str:
    meaning, _, stated = (parameter.help or "").partition("[default: ")
    default = parameter.default
    if parameter.required:
        default = "required"
    elif stated:
        default = stated.removesuffix("]")
    elif isinstance(default, bool):
        flags = parameter.opts if default else parameter.secondary_opts
        default = f"`{flags[0]}`" if parameter.secondary_opts else ""
    elif default in (None, "", (), []):
        default = ""
    else:
        default = f"`{default}`"
    if parameter.param_type_name == "argument" and choices(parameter):
        meaning += f" One of {', '.join(choices(parameter))}."
    cells = (f"`{spelling(parameter)}`", default, meaning.strip())
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def commands_page() -> Iterator[str]:
    yield from ("# Commands", NOTICE, COMMANDS_INTRO)
    for name, command in leaves(ROOT_COMMAND):
        page, function = COMMANDS[name]
        title = (Path(__file__).parents[1] / page).read_text().splitlines()[0].removeprefix("# ")
        arguments = [spelling(p) for p in command.params if p.param_type_name == "argument"]
        yield f"## {name}"
        yield inspect.cleandoc(command.help)
        yield f"```text\n{' '.join(['vpp-reserve', name, '[OPTIONS]', *arguments])}\n```"
        rows = map(parameter_row, command.params)
        yield "\n".join(["| Argument or option | Default | Meaning |", "|---|---|---|", *rows])
        anchor = function.replace(".", "")
        yield f"See [{title}]({page}). In Python it is [`{function}`](api.md#{anchor})."


def short(annotation) -> str:
    """A type without its modules, whose names differ between versions of Python and pandas."""
    return re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(annotation))


def call(name: str, function) -> str:
    """A signature with its defaults and its result, and then the values that a choice can take."""
    signature = inspect.signature(function, eval_str=True)
    words, choices = [], []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        word = str(p.replace(annotation=p.empty))
        if dataclasses.is_dataclass(p.default):
            word = f"{p.name}={type(p.default).__name__}()"
        words.append(word.replace(" ", ""))
        if get_origin(p.annotation) is Literal:
            choices.append(f"# {p.name}: {', '.join(map(repr, get_args(p.annotation)))}")
    text = f"{name}({', '.join(words)})"
    lines = textwrap.wrap(text, 80, subsequent_indent="    ", break_on_hyphens=False)
    if inspect.isfunction(function):
        lines[-1] += f" -> {short(signature.return_annotation)}"
    return "\n".join(["```python", *lines, *choices, "```"])


def fields(class_) -> list[str]:
    if dataclasses.is_dataclass(class_):
        names = [field.name for field in dataclasses.fields(class_)]
    else:
        names = list(getattr(class_, "model_fields", ()))
    return [name for name in names if not name.startswith("_")]


def entry(name: str, thing) -> Iterator[str]:
    yield f"### {name}"
    text = inspect.cleandoc(thing.__doc__)
    is_setting = name in SETTINGS
    if inspect.isfunction(thing) or is_setting:
        yield call(name, thing)
    yield re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)
    # A case's fields are the engine's own, as are any that a docstring's list leaves out.
    has_private_fields = name == "Case" or "Public are" in text
    if not is_setting and not has_private_fields and fields(thing):
        yield textwrap.fill("Fields: " + ", ".join(f"`{n}`" for n in fields(thing)) + ".", 100)


def api_page() -> Iterator[str]:
    yield from ("# Python API", NOTICE, API_INTRO)
    main = {name: getattr(vpp_reserve, name) for name in vpp_reserve.__all__}
    errors = {n: t for n, t in main.items() if t.__module__ == "vpp_reserve.errors"}
    functions = {n: t for n, t in main.items() if inspect.isfunction(t)}
    sections = {
        "Functions": functions,
        "Cases and results": {n: t for n, t in main.items() if n not in errors | functions},
        "Errors": errors,
    }
    fcrd = {f"fcrd.{name}": getattr(vpp_reserve.fcrd, name) for name in vpp_reserve.fcrd.__all__}
    sections["Functions for FCR-D"] = {n: t for n, t in fcrd.items() if inspect.isfunction(t)}
    sections["Settings and results for FCR-D"] = {
        n: t for n, t in fcrd.items() if inspect.isclass(t)
    }
    for title, things in sections.items():
        yield f"## {title}"
        for name in sorted(things):
            yield from entry(name, things[name])


def warnings_page() -> Iterator[str]:
    yield from ("# Warnings", NOTICE, WARNINGS_INTRO)
    for title, forbids_bid in (("These forbid a bid", True), ("These do not", False)):
        rows = (
            f"| `{code}` | {code.meaning} |" for code in Code if code.forbids_bid == forbids_bid
        )
        yield from (f"## {title}", "\n".join(["| Code | Meaning |", "|---|---|", *rows]))


def pages() -> dict[str, str]:
    parts = {"commands.md": commands_page(), "api.md": api_page(), "warnings.md": warnings_page()}
    return {name: "\n\n".join(paragraphs) + "\n" for name, paragraphs in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parents[1] / name).write_text(text, encoding="utf-8")
