"""Reads the need for balancing from activation files, summed by local day and hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from vpp_reserve.arrays import Floats, Ints, sums_between
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.options import ImportOptions, advising
from vpp_reserve.inputs.published.series import read_series
from vpp_reserve.inputs.tables.stamps import local_clock
from vpp_reserve.runs.record import Record
from vpp_reserve.warning_codes import Code, Warnings

SEASONS = ("winter", "spring", "summer", "autumn")  # three months each, from December
DIRECTIONS = ("up", "down")

# The highest real peaks in Swiss and German data are under three times the usual daily peak.
PEAK_FACTOR = 5
SHORT_GAP_S = 3600
_QUARTER_S = 900  # every zone's hours begin on a quarter hour


class Outlier(Record):
    time: AwareDatetime
    direction: str
    mw: float


@dataclass(frozen=True, eq=False)
class Need:
    """The grid's activated reserve by day and hour, and how its readings were cleaned."""

    energy_mwh: Floats  # directions × days with a reading × local hours, as is `covered_h`
    covered_h: Floats  # 2 in the hour that the clock repeats, and 0 in the one that it skips
    seasons: Ints  # of each day, as places in SEASONS
    limit_mw: float
    removed: tuple[Outlier, ...]
    interpolated_h: Floats  # by direction
    averaged_h: Floats  # the longer gaps, which take the mean of their season and hour
    notes: tuple[str, ...]
    warnings: Warnings

    def mean_mw(self, counts: Floats | None = None) -> Floats:  # NaN without a reading
        """Average the need by direction, season and hour, with days weighted by `counts`."""
        days = self.seasons == np.arange(len(SEASONS))[:, None]
        weights = days * (1.0 if counts is None else counts)
        energy_mwh, covered_h = weights @ self.energy_mwh, weights @ self.covered_h
        return np.asarray(energy_mwh / np.where(covered_h > 1e-9, covered_h, np.nan))


def read_need(paths: Sequence[Path], zone: ZoneInfo, limit_mw: float | None = None) -> Need:
    """Read activation, without outliers above `limit_mw`. Times without offset are in `zone`."""
    findings = Findings()
    with advising("such options belong to `import activation`, whose table a study can read"):
        options = ImportOptions(zone, zone_origin="the case's", keeps_peaks=True)
        series = read_series("activation", paths, options, findings)
    start_s, spacing_s = np.array(list(series.rows), dtype=float), series.spacing_s
    readings_mw = np.array(list(series.rows.values())).T
    starts = local_clock(start_s, zone)
    if limit_mw is None:
        limit_mw = PEAK_FACTOR * _usual_peak_mw(starts, readings_mw)
    outlying = readings_mw > limit_mw
    cleaned_mw = np.where(outlying, np.nan, readings_mw)
    removed = tuple(
        Outlier(
            time=datetime.fromtimestamp(start_s[row], zone),
            direction=DIRECTIONS[way],
            mw=readings_mw[way, row],
        )
        for row, way in np.argwhere(outlying.T).tolist()
    )

    # Two days more at each end cover the first and the last local day in any zone.
    first_s, last_s = start_s[0] // _QUARTER_S * _QUARTER_S, start_s[-1] + spacing_s
    edges_s = np.arange(first_s - 2 * 86400, last_s + 2 * 86400, _QUARTER_S)
    clock = local_clock(edges_s[:-1], zone)
    dates, day = np.unique(clock.to_numpy().astype("datetime64[D]"), return_inverse=True)
    cell = 24 * day + clock.hour.to_numpy()

    def by_hour(quarters: Floats) -> Floats:
        return np.bincount(cell, quarters, 24 * len(dates)).astype(float).reshape(-1, 24)

    sums = []
    for values_mw in cleaned_mw:
        known = ~np.isnan(values_mw)
        quarters = _quarter_hour_sums(start_s[known], spacing_s, values_mw[known], edges_s)
        sums.append(list(map(by_hour, quarters)))
    energy_mwh, covered_h, bridged_h = np.array(sums).transpose(1, 0, 2, 3)
    kept = covered_h.sum(axis=(0, 2)) > 1e-9
    whole_h = by_hour(np.full(len(cell), _QUARTER_S / 3600))[kept].sum()
    months = dates[kept].astype("datetime64[M]").astype(np.int64) % 12 + 1
    dropped = [f"Left out: {fault}" for fault in findings.dropped[:5]]
    if len(findings.dropped) > 5:
        dropped.append(f"and {len(findings.dropped) - 5:,} more rows")
    return Need(
        energy_mwh[:, kept],
        covered_h[:, kept],
        months % 12 // 3,
        limit_mw,
        removed,
        bridged_h.sum(axis=(1, 2)).round(6),
        (whole_h - covered_h.sum(axis=(1, 2))).round(6).clip(min=0),
        (*findings.notes, *dropped),
        (*findings.warnings, *map(Code.DOUBTFUL_VALUE.warning, _peak_warnings(starts, cleaned_mw))),
    )


def _usual_peak_mw(clock: pd.DatetimeIndex, readings_mw: Floats) -> float:
    """Take the median of the daily peaks, which a few faulty days cannot raise."""
    peaks_mw = pd.Series(np.fmax.reduce(readings_mw)).groupby(clock.normalize()).max().to_numpy()
    active_mw = peaks_mw[peaks_mw > 0]
    return float(np.quantile(active_mw, 0.5, method="lower")) if len(active_mw) else 0.0


def _peak_warnings(clock: pd.DatetimeIndex, readings_mw: Floats) -> list[str]:
    """Warn of peaks far above the usual for their direction. They may be real, so they stay."""
    found = []
    for direction, own_mw in zip(DIRECTIONS, readings_mw, strict=True):
        usual_mw = _usual_peak_mw(clock, own_mw[None])
        if (high := own_mw > 2 * PEAK_FACTOR * usual_mw).any():
            found.append(
                f"{high.sum():,} readings {direction} were kept that are far above that "
                f"direction's usual daily peak of {usual_mw:,.4g} MW, the first at "
                f"{clock[high][0]:%Y-%m-%d %H:%M}. If they are faults, empty those cells"
            )
    return found


def _quarter_hour_sums(
    start_s: Floats, spacing_s: int, values_mw: Floats, edges_s: Floats
) -> list[Floats]:
    """Sum by quarter hour: the energy, the hours covered, and the hours that are interpolated."""
    if not len(start_s):
        return [np.zeros(len(edges_s) - 1)] * 3
    gaps_s = np.diff(start_s) - spacing_s
    before = np.flatnonzero((gaps_s > 0) & (gaps_s <= SHORT_GAP_S))
    bridges_s = np.concatenate(
        [[], *(np.arange(start_s[row] + spacing_s, start_s[row + 1], spacing_s) for row in before)]
    )
    rows_s = np.sort(np.concatenate([start_s, bridges_s]))
    rates = np.interp(rows_s, start_s, values_mw), np.ones(len(rows_s)), np.isin(rows_s, bridges_s)
    ends_s = rows_s + spacing_s
    return [sums_between(edges_s, rows_s, ends_s, rate * spacing_s / 3600) for rate in rates]
