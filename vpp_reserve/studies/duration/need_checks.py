"""Checks the need for balancing that a study has read, and summarises it."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.studies.duration.need import DIRECTIONS, SEASONS, Need, read_need
from vpp_reserve.studies.duration.results import NeedSummary
from vpp_reserve.warning_codes import Code, CodedWarning

_OUTLIERS_KEPT = 1000
_FEW_DAYS = 28
_MUCH_FILLED = 0.05


def checked_need(
    files: Sequence[Path], zone: ZoneInfo, limit_mw: float | None, seasons: Collection[str]
) -> Need:
    if not files:
        raise InputError("give at least one activation file")
    need = read_need(files, zone, limit_mw)
    unread = np.asarray(np.isnan(need.mean_mw()).all(axis=-1))
    faults = []
    for season in seasons:
        if directions := np.array(DIRECTIONS)[unread[:, SEASONS.index(season)]].tolist():
            cause = f"no reading of {' or '.join(directions)} is in {season}"
            if need.removed:
                cause += f", after {len(need.removed):,} above {need.limit_mw:g} MW were removed"
            faults.append(Fault(cause, ", ".join(map(str, files))))
    if faults:
        raise InputError(faults)
    return need


def need_warnings(need: Need, seasons: Collection[str]) -> Iterator[CodedWarning]:
    yield from need.warnings
    if need.removed:
        top = max(need.removed, key=lambda outlier: outlier.mw)
        yield Code.LEFT_OUT.warning(
            f"{len(need.removed):,} readings of activation above {need.limit_mw:,.6g} MW were "
            f"removed as outliers, the highest being {top.mw:,.6g} MW {top.direction} at "
            f"{top.time:%Y-%m-%d %H:%M}. If they are real, set --max-activation-mw"
        )
    filled = (need.interpolated_h + need.averaged_h).max() / (24 * len(need.seasons))
    if filled > _MUCH_FILLED:
        yield Code.MISSING_VALUES.warning(
            f"{filled:.0%} of the time on the days of activation has no reading, and was filled. "
            "A missing row or an empty cell is not read as 0 MW: if it means that, write the zeros"
        )
    places = [SEASONS.index(season) for season in seasons]
    mean_mw = need.mean_mw()[:, places]
    for direction, own_mw in zip(DIRECTIONS, mean_mw, strict=True):
        if np.nanmax(own_mw) == 0:
            yield Code.UNREPRESENTATIVE.warning(
                f"nothing was activated {direction}, so its alignment means nothing"
            )
    for season, place, own_mw in zip(seasons, places, mean_mw.swapaxes(0, 1), strict=True):
        if (days := int((need.seasons == place).sum())) < _FEW_DAYS:
            yield Code.UNREPRESENTATIVE.warning(
                f"the need in {season} rests on few days of activation: {days}"
            )
        if hours := np.flatnonzero(np.isnan(own_mw).any(axis=0)).tolist():
            yield Code.MISSING_VALUES.warning(
                f"in {season}, no activation is known for the hours {', '.join(map(str, hours))}; "
                "the alignment leaves them out"
            )


def need_summary(need: Need, seasons: Collection[str]) -> NeedSummary:
    def profile(hours_mw: list[float]) -> tuple[float | None, ...]:
        return tuple(None if math.isnan(mw) else mw for mw in hours_mw)

    return NeedSummary(
        mw={
            direction: {season: profile(own_mw[SEASONS.index(season)]) for season in seasons}
            for direction, own_mw in zip(DIRECTIONS, need.mean_mw().round(9).tolist(), strict=True)
        },
        days={season: int((need.seasons == place).sum()) for place, season in enumerate(SEASONS)},
        limit_mw=need.limit_mw,
        outliers=len(need.removed),
        removed=need.removed[:_OUTLIERS_KEPT],
        interpolated_h=dict(zip(DIRECTIONS, need.interpolated_h.tolist(), strict=True)),
        averaged_h=dict(zip(DIRECTIONS, need.averaged_h.tolist(), strict=True)),
        notes=need.notes,
    )
