"""Collecting faults, so that the user sees all of them at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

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
