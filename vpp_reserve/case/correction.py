"""The margins that make a case's linear network model hold in an AC power flow."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

MarginKind = Literal["low voltage", "high voltage", "rating", "losses", "import", "export"]


class Margin(NamedTuple):
    """How far one limit is tightened, in one state and step.

    `size` is in pu² for a voltage, and a share of the rating for the branch that feeds `bus`.
    Losses have no bus: there it is the share of the reserve that the devices must give on top.
    Nor have the connection's limits, whose margins are in kW.
    """

    kind: MarginKind
    state: str
    step: int
    bus: int | None
    size: float


Correction = tuple[Margin, ...]


def widest(margins: Iterable[Margin]) -> Correction:
    """Keep the widest margin of each limit."""
    return tuple({margin[:-1]: margin for margin in sorted(margins)}.values())


def summed(margins: Iterable[Margin]) -> Correction:
    """Add up the margins of each limit."""
    totals: dict[object, Margin] = {}
    for margin in sorted(margins):
        before = totals[margin[:-1]].size if margin[:-1] in totals else 0
        totals[margin[:-1]] = margin._replace(size=round(before + margin.size, 8))
    return tuple(totals.values())
