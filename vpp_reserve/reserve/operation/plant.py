"""Lets one device follow the calls of one step, row by row, until it meets a limit."""

from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.reserve.operation.units import Physics

_NOISE_KWH = 1e-6


class Followed(NamedTuple):
    """What a device did, by row. Its parts in the calls are counted in their own directions."""

    dispatch_kw: Floats
    up_kw: Floats
    down_kw: Floats
    stopped: Floats  # the share of the row in which it stood at a limit
    level_kwh: float  # after the last row

    @property
    def fed_kw(self) -> Floats:
        """Up and down in one row are never netted, so each adds to what is fed in or drawn."""
        states_kw = self.dispatch_kw + self.up_kw, self.dispatch_kw - self.down_kw
        return np.asarray(np.clip(states_kw, 0, None).sum(axis=0) - self.dispatch_kw.clip(min=0))

    @property
    def p_kw(self) -> Floats:
        return self.dispatch_kw + self.up_kw - self.down_kw


def follow(
    physics: Physics, level_kwh: float, dispatch_kw: float, called_kw: Floats, hours: Floats
) -> Followed:
    """`called_kw` has a row for upward and one for downward."""
    own_kw = np.minimum(dispatch_kw, physics.most_kw) * np.ones(len(hours))
    up_kw = np.minimum(dispatch_kw + called_kw[0], physics.most_kw) - own_kw
    down_kw = own_kw - np.minimum(dispatch_kw - called_kw[1], physics.most_kw)
    stopped = 1.0 * (up_kw + down_kw < called_kw.sum(axis=0) - _NOISE_KWH)
    gain_kw = physics.gain_kw
    up_gain_kw, down_gain_kw = gain_kw(own_kw + up_kw), gain_kw(own_kw - down_kw)
    gains_kwh = (physics.drift_kw + up_gain_kw + down_gain_kw - gain_kw(own_kw)) * hours
    path_kwh = level_kwh + gains_kwh.cumsum()
    lowest_kwh, highest_kwh = (x * np.ones(len(hours)) for x in physics[3:5])
    is_beyond = (path_kwh < lowest_kwh - _NOISE_KWH) | (path_kwh > highest_kwh + _NOISE_KWH)
    first = int(is_beyond.argmax()) if is_beyond.any() else len(hours)
    level_kwh = float(path_kwh[first - 1]) if first else level_kwh
    for row in range(first, len(hours)):
        level_kwh += gains_kwh[row]
        if not (excess_kwh := level_kwh - np.clip(level_kwh, lowest_kwh[row], highest_kwh[row])):
            continue
        sign, part_kw, before_kw = (
            (1, up_kw, up_gain_kw) if excess_kwh < 0 else (-1, down_kw, down_gain_kw)
        )
        possible_kw = sign * (
            physics.power_kw(before_kw[row] - excess_kwh / hours[row]) - own_kw[row]
        )
        part_kw[row] = possible_kw if physics.stops_dispatch else max(0.0, possible_kw)
        level_kwh += (gain_kw(own_kw[row] + sign * part_kw[row]) - before_kw[row]) * hours[row]
        stopped[row] = min(1.0, abs(excess_kwh) / max(abs(gains_kwh[row]), _NOISE_KWH))
    return Followed(own_kw, up_kw, down_kw, stopped, float(level_kwh))
