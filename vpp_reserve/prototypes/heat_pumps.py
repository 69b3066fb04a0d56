"""How heat pumps follow a prototype, though their buildings cool at different rates."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Device
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.learnt import SCORES
from vpp_reserve.case.problem import Problem
from vpp_reserve.prototypes.rules import Rule, least_or_mean

_UNCOVERED_RISK = 0.02  # the share of the risk in which a thermostat may reach a limit


class HeatPumps(Rule):
    """A pump's size is its power for each kelvin of heat loss, so all its figures are in kelvin.

    Each building deviates from its start temperature by s times what the prototype does, where s
    is the ratio of their rates of cooling. Its pump then draws the prototype's power and a rest,

        (its start temperature − the prototype's) + (s − 1) × the prototype's deviation,

    which the prototype leaves room for. That needs thermostats that hold their start temperatures.
    """

    table = "heat_pumps"
    free = frozenset(
        {"p_kw", "cop", "r_k_per_kw", "c_kwh_per_k", "t_min_c", "t_max_c", "t_start_c"}
    )

    def __init__(self, problem: Problem, devices: Sequence[Any]) -> None:
        self._coldest_c, self._warmest_c = _outdoor_range_c(problem.members[0], problem.risk)
        super().__init__(problem, devices)

    @property
    def sizes(self) -> Floats:
        return self._kw_per_k[:, None]

    def traits(self, rows: Ints, size: Floats) -> Floats:
        return self.limits[rows]

    def prototype(self, rows: Ints, size: Floats, takes_least: Bools) -> Device | None:
        start_c, heats_from_c, ramp, *band_k, rate_per_h = self.limits[rows].T
        cooling, step_h = self._cooling(rows), self.case.settings.product.step_h
        own_per_h = -math.log1p(-np.average(cooling, weights=size)) / step_h
        # The dispatch moves a building by the first ratio, and an activation by the second.
        ratios = np.array([cooling / np.average(cooling, weights=size), rate_per_h / own_per_h])
        slip_k = np.ptp(ratios, axis=0) * np.sum(band_k, axis=0) / ratios.min(axis=0)
        least_k = ((band_k - slip_k) / ratios.max(axis=0)).min(axis=1)
        mean_k = np.average((band_k + slip_k) / ratios.min(axis=0), axis=1, weights=size)
        below_k, above_k = np.where(takes_least[3:5], least_k, mean_k).tolist()
        # The dispatch must end where it began, so in a short window it cannot stray far.
        span_k = (start_c + heats_from_c).max() + self._warmest_c - self._coldest_c
        strays_k = self.problem.steps * cooling * (span_k + np.sum(band_k, axis=0).max()) / 4
        own_strays_k = min(max(below_k, above_k), np.average(strays_k, weights=size))
        rest_k = np.abs(ratios[0] - 1) * own_strays_k
        if not takes_least[5]:  # a bound must allow for the rest that the real pumps can add
            rest_k = -np.abs(1 - 1 / ratios[0]) * np.minimum(np.max(band_k, axis=0), strays_k)
        figures = np.column_stack([start_c - rest_k, heats_from_c - rest_k, ramp])
        own_c, reach_k, own_ramp = least_or_mean(figures, size, takes_least[:3]).tolist()
        if min(below_k, above_k, own_c - self._warmest_c, reach_k + self._coldest_c) < -1e-9:
            return None
        kw_per_k = float(size.sum())
        cells = {
            **{"cop": 1, "r_k_per_kw": 1 / kw_per_k, "c_kwh_per_k": kw_per_k / own_per_h},
            **{"t_start_c": own_c, "t_min_c": own_c - below_k, "t_max_c": own_c + above_k},
            **{"p_kw": kw_per_k * (own_c + reach_k), "ramp_kw_per_min": kw_per_k * own_ramp},
        }
        return self._device(rows, cells)

    def powers_kw(self, rows: Ints, size: Floats, prototype: Any, fed_kw: Floats) -> Floats:
        cooling = self._cooling(rows)
        own_cooling, deviations_k = np.average(cooling, weights=size), [0.0]
        heading_c = self.case.expected(TEMPERATURE) - fed_kw[0] / size.sum()
        for target_k in heading_c[:-1] - prototype.t_start_c:
            deviations_k.append(deviations_k[-1] + own_cooling * (target_k - deviations_k[-1]))
        rest_k = self.limits[rows, :1] - prototype.t_start_c
        rest_k = rest_k + np.outer(cooling / own_cooling - 1, deviations_k)
        rest_kw: Floats = (size[:, None] * rest_k)[:, None]
        return super().powers_kw(rows, size, prototype, fed_kw) - rest_kw

    def _key(self, device: Any) -> Hashable | None:
        lift_k = device.p_kw * device.r_k_per_kw * device.cop
        holds_start = self._warmest_c <= device.t_start_c <= self._coldest_c + lift_k
        holds_start &= device.in_service is None or self.case.in_service(device.in_service).all()
        return super()._key(device) if holds_start and self.problem.has_endurance else None

    def _limits(self) -> Floats:
        self._kw_per_k = 1 / (self.column("r_k_per_kw") * self.column("cop"))
        low_c, start_c, high_c = (self.column(f"t_{name}_c") for name in ("min", "start", "max"))
        lift_k, ramp = (self.column(x) / self._kw_per_k for x in ("p_kw", "ramp_kw_per_min"))
        rate_per_h = 1 / (self.column("r_k_per_kw") * self.column("c_kwh_per_k"))
        band_k = start_c - low_c, high_c - start_c
        return np.column_stack([start_c, lift_k - start_c, ramp, *band_k, rate_per_h])

    def _cooling(self, rows: Ints) -> Floats:
        """The share of a temperature difference that each building loses in one step."""
        return np.asarray(-np.expm1(-self.case.settings.product.step_h * self.limits[rows, -1]))


def _outdoor_range_c(case: Case, risk: float) -> tuple[float, float]:
    """Return the lowest and the highest temperature that the window can be expected to have."""
    reach = -float(ndtri(_UNCOVERED_RISK * risk))
    if error := case.learnt.error_of(TEMPERATURE):
        within = error.values[:, np.abs(SCORES) <= reach + 0.1]
        return float(within.min()), float(within.max())
    forecast_c, error_k = case.per_step(TEMPERATURE), case.settings.uncertainty.temperature_sd_k
    return float(forecast_c.min() - reach * error_k), float(forecast_c.max() + reach * error_k)
