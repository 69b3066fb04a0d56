"""Names for the functions whose results a checkpoint keeps."""

from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


def saved_as(name: str) -> Callable[[Function], Function]:
    """Give a task the name under which journals keep its results.

    The function can then be renamed or moved. The name is part of the stored format: change it
    only when saved results are no longer valid, so that they are solved again.
    """

    def named(function: Function) -> Function:
        vars(function)["saved_as"] = name
        return function

    return named
