"""Remembers recent results, so that draws with the same realisation are solved once.

A solve is a function of its bounds alone, so whether it was remembered changes no result.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from vpp_reserve.stop import raise_if_stopped

Result = TypeVar("Result")

_KEPT = 64


class Memory:
    """The results that were used last. It travels to another process empty."""

    def __init__(self) -> None:
        self._results: OrderedDict[Hashable, Any] = OrderedDict()

    def __reduce__(self) -> tuple[type["Memory"], tuple[()]]:
        return Memory, ()

    def recall(self, key: Hashable, solve: Callable[[], Result]) -> Result:
        raise_if_stopped()  # as a solve would
        if key not in self._results:
            self._results[key] = solve()
            if len(self._results) > _KEPT:
                self._results.popitem(last=False)
        self._results.move_to_end(key)
        return cast(Result, self._results[key])
