"""A new kind of device, added as CONTRIBUTING.md says: this description, and one block."""

from vpp_reserve.case.devices import Controllable, DeviceKind
from vpp_reserve.case.numbers import PositiveSize, Share, Size


class WaterHeater(Controllable):
    p_kw: Size
    tank_kwh: PositiveSize
    fill_start: Share = 0.5
    standby_kw: Size = 0


WATER_HEATERS = DeviceKind(
    table="water_heaters",
    row=WaterHeater,
    label="water heaters",
    has_level=True,
    forecast_columns=("hot_water_share",),  # of the tank, drawn in an hour
)
