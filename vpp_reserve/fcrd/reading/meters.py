"""Reads metered power, from tables with a row for each reading of each charger."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Bools, Floats, sums_between
from vpp_reserve.fcrd.clock import zone_from_offsets
from vpp_reserve.fcrd.reading.patterns import CHARGER, TIME
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.sessions import Session
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.stamps import series_seconds

METER_COLUMNS = {
    "time": TIME,
    "charger": CHARGER,
    "power_kw": ("power_kw", "(p|active_power|metered_power)_kw|kw"),
    "plugged_in": ("plugged(_in)?|connected",),
}
_READING = ("time", "charger", "power_kw")
_LONGEST_READING_S = 3600

_LAYOUT = "metered power has time, charger and power_kw, and plugged_in unless sessions are given"
_STATES = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)
_NOISE_KW = 0.05  # an idle meter can show a little less than nothing


@dataclass(frozen=True, eq=False)
class Meter:
    """One charger's readings in order of time. Each holds from `start_s` to `end_s`."""

    start_s: Floats
    end_s: Floats
    power_kw: Floats  # NaN for a reading without a value
    is_plugged_in: Bools

    def mean_kw(self, arrival_min: int, departure_min: int) -> Floats:
        """Average the power over each minute of a stay; NaN where readings do not cover it."""
        edges_s = 60 * np.arange(arrival_min, departure_min + 1, dtype=np.float64)
        near = slice(
            np.searchsorted(self.end_s, edges_s[0], "right"),
            np.searchsorted(self.start_s, edges_s[-1]),
        )
        start_s, end_s, power_kw = self.start_s[near], self.end_s[near], self.power_kw[near]
        if not len(start_s):
            return np.full(len(edges_s) - 1, np.nan)

        def mean(values: Floats) -> Floats:
            return sums_between(edges_s, start_s, end_s, values * (end_s - start_s)) / 60

        is_covered = mean(1.0 - np.isnan(power_kw)) > 1 - 1e-6
        return np.where(is_covered, np.maximum(mean(np.nan_to_num(power_kw)), 0), np.nan)

    def sessions(self, charger: str) -> Iterator[Session]:
        """Yield a session for each unbroken run of readings with a car plugged in."""
        plugged = self.is_plugged_in
        goes_on = plugged[:-1] & plugged[1:] & (self.end_s[:-1] == self.start_s[1:])
        firsts = np.flatnonzero(plugged & ~np.append(False, goes_on))
        lasts = np.flatnonzero(plugged & ~np.append(goes_on, False))
        energy_kwh = np.nan_to_num(self.power_kw) * (self.end_s - self.start_s) / 3600
        for first, last in zip(firsts, lasts, strict=True):
            arrival = datetime.fromtimestamp(self.start_s[first], UTC)
            departure = datetime.fromtimestamp(self.end_s[last], UTC)
            total_kwh = float(energy_kwh[first : last + 1].sum())
            yield Session(f"{charger} at {arrival}", charger, arrival, departure, total_kwh)


def read_meters(
    files: Sequence[Columns], zone: ZoneInfo | None, findings: Findings, *, needs_plugs: bool
) -> tuple[dict[str, Meter], ZoneInfo]:
    """Return each charger's meter, and the time zone in which the times were read."""
    readings: dict[str, dict[float, tuple[float, bool]]] = defaultdict(dict)
    for file in files:
        file.require(*(METER_COLUMNS if needs_plugs else _READING), layout=_LAYOUT)
        power_kw = file.numbers("power_kw", within=(-_NOISE_KW, 1000), hint=" kW", blanks=True)[0]
        plugs = file.values("plugged_in", _state) if needs_plugs else [True] * len(power_kw)
        for row in np.flatnonzero([not charger for charger in file.cells["charger"]]).tolist():
            file.refuse(row, "charger", "a value is required")
        chargers, times = file.cells["charger"], file.times(zone)
        if zone is None:
            file.require_offsets("time", times)
            zone = zone_from_offsets(times, file.table.path, findings)
        for row, stamp_s in file.sound("time", series_seconds(times, zone, series=chargers)):
            reading = (power_kw[row], bool(plugs[row]))
            if not _same(readings[chargers[row]].setdefault(stamp_s, reading), reading):
                file.refuse(row, "time", "this charger has another reading for the same time")
    findings.raise_abridged()
    assert zone is not None
    return {charger: _meter(own) for charger, own in readings.items()}, zone


def _meter(readings: dict[float, tuple[float, bool]]) -> Meter:
    start_s = np.array(sorted(readings))
    power_kw, plugs = np.array([readings[time_s] for time_s in start_s]).T
    distances_s = np.diff(start_s)
    usual_s = min(np.median(distances_s), _LONGEST_READING_S) if len(distances_s) else 60
    # Before a longer silence, and at the end, a reading holds only as long as readings usually do.
    next_s = np.append(start_s[1:], np.inf)
    end_s = np.where(next_s - start_s <= _LONGEST_READING_S, next_s, start_s + usual_s)
    return Meter(start_s, end_s, np.maximum(power_kw, 0), plugs > 0)


def _same(first: tuple[float, bool], second: tuple[float, bool]) -> bool:
    return first is second or np.array_equal(first, second, equal_nan=True)


def _state(cell: str) -> bool:
    if (state := _STATES.get(cell.casefold().removesuffix(".0"))) is None:
        raise ValueError("must be 1 or 0, true or false, or yes or no")
    return state
