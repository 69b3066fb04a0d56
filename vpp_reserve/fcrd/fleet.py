"""Computes an EV fleet's flexibility in each minute from its charging sessions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints

SPARE_SHARE = 0.1  # of a charger's largest session: the room that a charged battery still has

# Sums are kept in whole microwatts, so that an empty car park has exactly nothing.
_MICROWATTS_PER_KW = 10**9


@dataclass(frozen=True, eq=False)
class ChargingSessions:
    """Charging sessions, one per entry of each array. Times are minutes since 1970, in UTC."""

    charger: Ints
    arrival_min: Ints
    departure_min: Ints
    energy_kwh: Floats
    rating_kw: Floats
    spare_kwh: Floats
    # By session: the mean power of each of its minutes, NaN where the meter is silent.
    metered_kw: Mapping[int, Floats] = field(default_factory=dict)

    def of_chargers(self, chargers: Ints) -> "ChargingSessions":
        return self.only(np.isin(self.charger, chargers))

    def only(self, keep: Bools) -> "ChargingSessions":
        places = np.cumsum(keep) - 1
        metered_kw = {int(places[i]): kw for i, kw in self.metered_kw.items() if keep[i]}
        arrays = {name: v[keep] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, metered_kw=metered_kw)


def flexibility_kw(
    fleet: ChargingSessions, start_min: int, minutes: int, endurance_min: int
) -> Floats:
    """Return the fleet's flexibility as 3 × minutes: up, down and energy.

    Up is the charging that can stop, down the chargers' unused power, and energy the part of down
    that the batteries can take for `endurance_min`.
    """
    is_modelled = np.ones(len(fleet.charger), dtype=bool)
    is_modelled[list(fleet.metered_kw)] = False
    total = _modelled(fleet.only(is_modelled), start_min, minutes, endurance_min)
    for session in fleet.metered_kw:
        first = int(fleet.arrival_min[session]) - start_min
        own = _metered(fleet, session, endurance_min)[:, max(-first, 0) : max(minutes - first, 0)]
        total[:, max(first, 0) : max(first, 0) + own.shape[1]] += _microwatts(own)
    return np.round(total / _MICROWATTS_PER_KW, 6)


def _modelled(fleet: ChargingSessions, start_min: int, minutes: int, endurance_min: int) -> Ints:
    """Sum the flexibility of unmetered sessions, each as three phases of constant power.

    The car charges at its rating, finishes within one minute, and waits. It can take more power
    only in the last two, and by then all that is left of its room is the spare energy.
    """
    stay_min = fleet.departure_min - fleet.arrival_min
    charging_min = np.minimum(60 * fleet.energy_kwh / fleet.rating_kw, stay_min)
    finishing = fleet.arrival_min + np.floor(charging_min).astype(np.int64)
    waiting = np.minimum(finishing + 1, fleet.departure_min)
    phases = (
        (fleet.arrival_min, finishing, fleet.rating_kw),
        (finishing, waiting, fleet.rating_kw * (charging_min % 1)),
        (waiting, fleet.departure_min, np.zeros_like(fleet.rating_kw)),
    )
    changes = np.zeros((3, minutes + 1), dtype=np.int64)
    for begin_min, end_min, baseline_kw in phases:
        down_kw = fleet.rating_kw - baseline_kw
        energy_kw = np.minimum(down_kw, fleet.spare_kwh * 60 / endurance_min)
        for row, power_kw in zip(changes, (baseline_kw, down_kw, energy_kw), strict=True):
            np.add.at(row, np.clip(begin_min - start_min, 0, minutes), _microwatts(power_kw))
            np.subtract.at(row, np.clip(end_min - start_min, 0, minutes), _microwatts(power_kw))
    return np.cumsum(changes[:, :-1], axis=1)


def _metered(fleet: ChargingSessions, session: int, endurance_min: int) -> Floats:
    """Return a metered session's flexibility. A minute without a reading offers none."""
    metered_kw = fleet.metered_kw[session]
    baseline_kw = np.nan_to_num(metered_kw)
    down_kw = np.nan_to_num(np.maximum(fleet.rating_kw[session] - metered_kw, 0))
    charged_kwh = np.concatenate([[0], np.cumsum(baseline_kw) / 60])
    ahead = np.minimum(np.arange(len(baseline_kw)) + endurance_min, len(baseline_kw))
    # Energy that the meter missed would otherwise pass for room until the car leaves.
    energy_kwh = min(fleet.energy_kwh[session], charged_kwh[-1])
    room_kwh = np.maximum(energy_kwh + fleet.spare_kwh[session] - charged_kwh[ahead], 0)
    return np.stack([baseline_kw, down_kw, np.minimum(down_kw, room_kwh * 60 / endurance_min)])


def _microwatts(power_kw: Floats) -> Ints:
    return np.rint(power_kw * _MICROWATTS_PER_KW).astype(np.int64)
