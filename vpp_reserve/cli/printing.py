"""Prints a command's result: as text for people, or as one JSON object under `--json`."""

import dataclasses
import json
from pathlib import Path

from pydantic import BaseModel
from pydantic_core import to_json

from vpp_reserve.described import Described
from vpp_reserve.outputs.facts.common import WARNINGS
from vpp_reserve.outputs.facts.sheet import Fact, facts_of
from vpp_reserve.outputs.facts.text import terminal_text
from vpp_reserve.warning_codes import forbidding


def print_facts(
    result: Described,
    as_json: bool,
    *more_facts: Fact,
    folder: Path | None = None,
    repeat_warnings: bool = False,
    **more_fields: object,
) -> None:
    """Print a result's facts and the files in its `folder`, or else its fields.

    Warnings have been logged as they arose, so only a long command needs to repeat them.
    """
    if as_json:
        print(_json_of(result, more_fields))
        return
    sheet = facts_of(result)
    items = [*sheet.items, *more_facts]
    if not repeat_warnings:
        items = [item for item in items if not (isinstance(item, Fact) and item.label == WARNINGS)]
    if folder:
        files = [folder / name for name in dict.fromkeys(sheet.files)]
        items.append(Fact("Files", [str(file) for file in files if file.exists()]))
    print(terminal_text(dataclasses.replace(sheet, items=items), folder or Path()))


def print_result(result: object, text: str, as_json: bool, **more: object) -> None:
    """Print `text`, or else the result's fields together with `more`."""
    print(_json_of(result, more) if as_json else text)


def _json_of(result: object, more: dict[str, object]) -> str:
    result = getattr(result, "summary", result)  # of a run, this is what summary.json holds
    if dataclasses.is_dataclass(result):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
        # Tables can be large, and are in the files that the command writes.
        result = {name: x for name, x in fields.items() if not hasattr(x, "to_csv")} | more
        if (warnings := fields.get("warnings")) is not None:
            result["warning_codes"] = [warning.code for warning in warnings]
            result["unfit_for_bid"] = forbidding(warnings)
    elif not isinstance(result, BaseModel):
        result = more
    text = to_json(result, indent=2, inf_nan_mode="null").decode()
    return text if text.isascii() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    """Keep to ASCII, so that the JSON is valid whatever the encoding of a cron job's output."""
    return character if character.isascii() else json.dumps(character)[1:-1]
