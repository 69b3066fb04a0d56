"""The physics of a device's stored energy or heat. `levels.py` makes equations of it."""

from collections.abc import Callable
from dataclasses import dataclass

from vpp_reserve.model.hints import Pyomo

Band = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class DeviceLevel:
    """One device's level x[t] = `retention` × x[t−1] + `gain(t)`, in its flexible `steps`."""

    steps: range
    start: float
    band: Band
    gain: Callable[[int], Pyomo]
    retention: float = 1
    end: Band | None = None  # after the last step; by default it is back at the start
    eased_end: Band | None = None  # the same if it may recover after the window; by default `band`
    is_one_way: bool = True  # False if its device can both draw and feed in
    only_rises: bool = False  # then its band needs checking only at the end of each window
    rejoins_dispatch: bool = True  # False if its block couples a day's windows by its own rule
    # Under an endurance: the limits at a time, counted in steps, if they are not simply `band`.
    band_at: Callable[[float], tuple[Pyomo, Pyomo]] | None = None
