"""Collecting faults, so that the user sees all of them at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real

from pydantic_core import ErrorDetails

from vpp_reserve.errors import Fault, InputError


@dataclass
class Findings:
    """Faults stop a run; warnings travel with the case."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)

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


def cause_of(error: ErrorDetails) -> str:
    """Pydantic's complaint in our voice."""
    if error["type"] == "missing":
        return "a value is required"
    limits = error.get("ctx", {})
    if limits.get("le", limits.get("lt")) == 1:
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
