"""Gaps between a grid and our model of it. Each could raise a bid, so the case must accept it."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from vpp_reserve.case.settings import GapKind
from vpp_reserve.errors import Fault

_CURES: dict[GapKind, str] = {
    "missing-devices": (
        "Add them to the tables (`init --network` writes such tables), or if the tables are right"
    ),
    "missing-elements": "Put their effect into the file or the tables, or if it does not matter",
    "no-rating": "Give the ratings in the file, or if they cannot bind",
    "no-transformer": "Add it to a pandapower file of the grid, or if it cannot bind",
    "idle-taps": "Give them a tap_changer_type, or if that is meant",
    "external-voltage": "Correct one or the other, or if both are right",
}


class Gap(NamedTuple):
    kind: GapKind
    cause: str


def unaccepted(gaps: Iterable[Gap], accepted: Collection[GapKind], place: str) -> list[Fault]:
    """Word the gaps that `network.accept` does not list, each with its cure."""
    return [
        Fault(f'{cause}. {_CURES[kind]}, list "{kind}" in network.accept', place)
        for kind, cause in gaps
        if kind not in accepted
    ]
