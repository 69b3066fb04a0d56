"""Reads how much of a bid was activated in each minute, from shares or the grid's frequency."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import clock_s
from vpp_reserve.fcrd.hours import DAY_MIN
from vpp_reserve.fcrd.reading.patterns import TIME
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.warning_codes import Code

_COLUMNS = {
    "time": TIME,
    "up": ("up(_share)?",),
    "down": ("down(_share)?",),
    "frequency_hz": ("(frequency|freq|f)(_hz)?|hz", "value"),
}
_LAYOUT = "activation has time, up and down as shares of the bid, or time and frequency_hz"
_DEAD_BAND_HZ, _FULL_HZ = 0.1, 0.5
_SKIPPED_MIN = 60  # by the spring clock change


@dataclass(frozen=True, eq=False)
class ActivatedShares:
    """The share of a bid that the grid called for, up and down, in each listed minute."""

    clock_min: Ints  # since 1970 on the fleet's clock, rising
    shares: Floats  # 2 × minutes: each minute's peak
    is_sparse: bool  # whether a minute that is not listed had no activation

    def at(self, clock_h: Ints) -> Floats:
        """Return the shares in these hours, as 2 directions × hours × 60 minutes."""
        wanted = 60 * clock_h[:, None] + np.arange(60)
        places = np.minimum(np.searchsorted(self.clock_min, wanted), len(self.clock_min) - 1)
        return np.where(self.clock_min[places] == wanted, self.shares[:, places], 0)

    def covers(self, clock_h: Ints) -> Bools:
        if not self.is_sparse:
            return np.isin(clock_h, self.clock_min // 60)
        first_day, last_day = self.clock_min[[0, -1]] // DAY_MIN
        return np.asarray((first_day <= clock_h // 24) & (clock_h // 24 <= last_day))


def read_activation(path: Path, zone: ZoneInfo, findings: Findings) -> ActivatedShares:
    """Read shares or frequencies. Times without an offset are on the fleet's clock, `zone`."""
    columns = Columns.by_pattern(
        path, _COLUMNS, findings, numbers=_COLUMNS.keys() - {"time"}, zone=zone
    )
    is_frequency = "frequency_hz" in columns.titles and not {"up", "down"} & columns.titles.keys()
    if is_frequency:
        columns.require("time", layout=_LAYOUT)
        deviation_hz = (
            columns.numbers("frequency_hz", within=(45, 55), hint=" Hz", blanks=True) - 50
        )
        beyond_hz = np.vstack([-deviation_hz, deviation_hz]) - _DEAD_BAND_HZ
        shares = np.clip(beyond_hz / (_FULL_HZ - _DEAD_BAND_HZ), 0, 1)
    else:
        columns.require("time", "up", "down", layout=_LAYOUT)
        shares = columns.numbers("up", "down", within=(0, 1), hint=", as a share of the bid")
    times_s = [
        clock_s(time.astimezone(zone) if time.tzinfo else time) for time in columns.times(zone)
    ]
    if not (is_given := ~np.isnan(shares[0])).any():
        raise InputError(Fault("no row has a value", str(path)))
    clock_min, places = np.unique(np.array(times_s)[is_given] // 60, return_inverse=True)
    if is_frequency and (gaps := int(np.ptp(clock_min)) + 1 - len(clock_min)) > _SKIPPED_MIN:
        cause = f"has no frequency in {gaps:,} of its minutes, which count as not activated"
        findings.warn(Code.MISSING_VALUES, Fault(cause, str(path)))
    peaks = np.zeros((2, len(clock_min)))
    for peak, own in zip(peaks, shares[:, is_given], strict=True):
        np.maximum.at(peak, places, own)
    return ActivatedShares(clock_min.astype(np.int64), peaks, is_sparse=not is_frequency)
