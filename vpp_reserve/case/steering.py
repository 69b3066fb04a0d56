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
    traded_kw: tuple[float, ...]  # in the first steps: the stores' schedule, or the net export
    baseline_kw: Floats  # of all members, if one is nominated; NaN where none is kept

    @property
    def trades_export(self) -> bool:
        return self.baseline_kw.size > 0
