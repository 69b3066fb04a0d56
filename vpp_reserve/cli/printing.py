"""Prints a command's result: as text for people, or as one JSON object under `--json`."""

import dataclasses
import json

from pydantic import BaseModel
from pydantic_core import to_json


def print_result(result: object, text: str, as_json: bool, **more: object) -> None:
    """Print `text`, or else the result's fields together with `more`."""
    print(_json_of(result, more) if as_json else text)


def _json_of(result: object, more: dict[str, object]) -> str:
    result = getattr(result, "summary", result)  # of a run, this is what summary.json holds
    if dataclasses.is_dataclass(result):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
        # Tables can be large, and are in the files that the command writes.
        result = {name: x for name, x in fields.items() if not hasattr(x, "to_csv")} | more
    elif not isinstance(result, BaseModel):
        result = more
    text = to_json(result, indent=2, inf_nan_mode="null").decode()
    return text if text.isascii() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    """Keep to ASCII, so that the JSON is valid whatever the encoding of a cron job's output."""
    return character if character.isascii() else json.dumps(character)[1:-1]
