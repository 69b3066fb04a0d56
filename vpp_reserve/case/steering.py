"""The targets of a control room, which schedules the next hours again and again."""

from collections.abc import Mapping
from dataclasses import dataclass

from vpp_reserve.arrays import Floats

DeviceKey = tuple[int, str, str]  # the member's place, the table and the id


@dataclass(frozen=True, eq=False)
class Steering:
    levels: Mapping[DeviceKey, Floats]  # the plan's, after each step
    # The stores' schedule is their power beyond these. A car's even charging needs no trade.
    references_kw: Mapping[DeviceKey, float]
    # In the first steps. It is the net export where there is a baseline, or else the stores' power.
    traded_kw: tuple[float, ...]
    baseline_kw: Floats  # of all members, by step; NaN where none is kept
    recharge_kw: tuple[float, float]  # the least and the most by which a trade may change it
