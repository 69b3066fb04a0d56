"""The public API as lines of text. A line that is indented describes the last line that is not.

`python -m support.api docs/api.md` prints what that page shows of the importable package.
"""

import dataclasses
import inspect
import re
import sys
from inspect import Parameter
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import vpp_reserve
import vpp_reserve.fcrd
from vpp_reserve.cli.main import app

REQUIRED = "required"


def public_api():
    """By each public function, class and command, all that it offers, in the manual or not."""
    found = {}
    for module in (vpp_reserve, vpp_reserve.fcrd):
        for name in sorted(module.__all__):
            found |= describe(f"{module.__name__}.{name}", getattr(module, name))
    return found | describe_command("vpp-reserve", typer.main.get_command(app))


def shown_in(manual, api):
    """Keep what `manual`, the text of api.md, shows. It has every function and command whole."""
    entries = (entry.partition("\n") for entry in re.split(r"^### ", manual, flags=re.M)[1:])
    texts = {f"class vpp_reserve.{name}": text for name, _, text in entries}

    def is_shown(line, text):
        kind, name = line.replace(":", "").split()[:2]
        spellings = {"parameter": [f"{name}="], "attribute": [f"`{name}`", f"{name}="]}
        return any(spelling in text for spelling in spellings.get(kind, [""]))

    return {
        owner: [line for line in lines if owner not in texts or is_shown(line, texts[owner])]
        for owner, lines in api.items()
    }


def describe(name, thing):
    if not inspect.isclass(thing):
        return {f"function {name}": _parameters(thing)}
    if issubclass(thing, BaseException):
        kind = "an" if issubclass(thing, Exception) else "no"
        return {f"class {name}": [f"is {kind} Exception"]}
    members = sorted({member for member in [*dir(thing), *_fields(thing)] if member[0] != "_"})
    return {f"class {name}": [*_parameters(thing), *(f"attribute {member}" for member in members)]}


def describe_command(name, command):
    lines, place = [], 0
    for parameter in command.params:
        default = REQUIRED if parameter.required else f"default {_shown(parameter.default)}"
        if parameter.param_type_name == "argument":
            place += 1
            names = [f"argument {place}"]
        else:
            names = [f"option {flag}" for flag in parameter.opts]
            lines += [
                f"option {flag}: undoes {parameter.opts[0]}" for flag in parameter.secondary_opts
            ]
        lines += [f"{each}: {_takes(parameter)}, {default}" for each in names]
        choices = _choices(parameter.type_descriptor.annotation)
        lines += [f"{names[0]} accepts {choice}" for choice in choices]
    found = {f"command {name}": lines}
    for word, inner in getattr(command, "commands", {}).items():
        found |= describe_command(f"{name} {word}", inner)
    return found


def breaks(released, today):
    """How `today` would break a program that was written against `released`."""
    found = [f"{owner} is gone" for owner in released if owner not in today]
    for owner in filter(today.__contains__, released):
        before = released[owner]
        now = [_as_released(line, before) for line in today[owner]]
        found += [f"{owner} has lost or changed: {line}" for line in before if line not in now]
        # The manual shows how to call only some classes. The others may need what they like.
        is_called = not owner.startswith("class") or any("parameter " in line for line in before)
        added = [line for line in now if is_called and line not in before]
        found += [f"{owner} now needs: {line}" for line in added if line.endswith(REQUIRED)]
        in_old_order = [line for line in before if line in now]
        if owner.startswith("function") and in_old_order != [x for x in now if x in before]:
            found.append(f"{owner} has its parameters in another order")
    return found


def _as_released(line, before):
    """An argument that has come to take several values still takes one."""
    single = line.replace("any number of values", "one value")
    return single if line.startswith("argument") and single in before else line


def as_text(api):
    return "".join(
        f"{owner}\n" + "".join(f"    {line}\n" for line in lines) for owner, lines in api.items()
    )


def from_text(text):
    blocks = (block.splitlines() for block in re.split(r"\n(?=\S)", text))
    return {owner: [line.strip() for line in lines] for owner, *lines in blocks if owner[0] != "#"}


def _parameters(function):
    lines = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        kind = parameter.kind.description
        if parameter.kind <= Parameter.POSITIONAL_OR_KEYWORD:
            kind += f" {place}"
        if parameter.default is not Parameter.empty:
            kind += f", default {_shown(parameter.default)}"
        elif parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            kind += f", {REQUIRED}"
        lines.append(f"parameter {parameter.name}: {kind}")
    return lines


def _fields(class_):
    if issubclass(class_, BaseModel):
        return list(class_.model_fields)
    return [field.name for field in dataclasses.fields(class_)]


def _shown(default):
    """A dataclass shows only what differs from its own defaults, so that it can gain fields."""
    if not dataclasses.is_dataclass(default):
        return repr(default)
    values = ((field, getattr(default, field.name)) for field in dataclasses.fields(default))
    changed = (f"{field.name}={value!r}" for field, value in values if value != field.default)
    return f"{type(default).__name__}({', '.join(changed)})"


def _takes(parameter):
    if getattr(parameter, "is_flag", False):
        return "no value"
    if parameter.multiple:
        return "one value, repeatable"
    return {1: "one value", -1: "any number of values"}.get(parameter.nargs) or parameter.nargs


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


if __name__ == "__main__":
    print(as_text(shown_in(Path(sys.argv[1]).read_text(), public_api())), end="")
