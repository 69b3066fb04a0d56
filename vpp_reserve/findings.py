"""Collecting faults, so that the user sees all of them at once."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real

from pydantic_core import ErrorDetails

from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.warning_codes import Code, CodedWarning

_ALIKE_SHOWN = 20


@dataclass
class Findings:
    """What reading the input has found so far. Only the faults stop a run."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[CodedWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what each column and unit was taken to be
    dropped: list[Fault] = field(default_factory=list)  # one for each row that was left out

    def warn(self, code: Code, *doubts: Fault | str) -> None:
        self.warnings += map(code.warning, doubts)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the faults of a step that had to give up, and go on with the next."""
        try:
            yield
        except InputError as error:
            self.faults.extend(error.faults)

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(dict.fromkeys(self.faults))

    def raise_abridged(self) -> None:
        """Raise the faults, but only the first few where many rows of a column fail alike."""
        shown, alike = [], Counter[tuple[str | None, str | None, str]]()
        for fault in dict.fromkeys(self.faults):
            key = (fault.file, fault.column, re.sub(r"\d[\d.e+]*", "N", fault.cause))
            alike[key] += 1
            if alike[key] <= _ALIKE_SHOWN:
                shown.append(fault)
        for (file, column, _), count in alike.items():
            if count > _ALIKE_SHOWN:
                cause = f"{count - _ALIKE_SHOWN:,} more rows have a fault like those above"
                shown.append(Fault(cause, file, column=column))
        if shown:
            raise InputError(shown)


def cause_of(error: ErrorDetails, known_keys: Iterable[str] = ()) -> str:
    """Reword a validation error of pydantic's as the cause of a `Fault`."""
    if error["type"] == "extra_forbidden":
        return "unknown key" + did_you_mean(str(error["loc"][0]), known_keys)
    if error["type"] == "missing":
        return "a value is required"
    limits = error.get("ctx", {})
    if limits.get("le", limits.get("lt")) == 1 and error["loc"] != ("format",):
        relation = "at most" if "le" in limits else "below"
        return f"is a share, so it must be {relation} 1 (write 0.5 for 50%)"
    return error["msg"].removeprefix("Value error, ").replace("Input should", "must")


def choice_faults(name: str, value: object, choices: tuple[str, ...]) -> list[Fault]:
    if value in choices:
        return []
    return [Fault(f"must be one of {', '.join(choices)}", column=name, value=str(value))]


def quantity_faults(quantity_kw: object) -> list[Fault]:
    if quantity_kw is None or (isinstance(quantity_kw, Real) and 0 <= float(quantity_kw) <= 1e9):
        return []
    cause = "must be a number from 0 to 1,000,000,000"
    return [Fault(cause, column="quantity_kw", value=str(quantity_kw))]


def range_faults(name: str, value: object, low: float, high: float, hint: str = "") -> list[Fault]:
    if isinstance(value, Real) and low <= float(value) <= high:
        return []
    return [Fault(f"must be from {low:g} to {high:g}{hint}", column=name, value=str(value))]


def count_faults(name: str, value: object, least: int, most: int) -> list[Fault]:
    if isinstance(value, Integral) and least <= int(value) <= most:
        return []
    cause = f"must be a whole number from {least} to {most:,}"
    return [Fault(cause, column=name, value=str(value))]
