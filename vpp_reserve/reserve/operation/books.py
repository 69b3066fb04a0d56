"""Adds up a day's log: what was called and delivered, and the money."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.reserve.operation.day import Log, Step
from vpp_reserve.reserve.operation.outlook import STEP_H
from vpp_reserve.reserve.operation.units import CarUnit
from vpp_reserve.runs.operation import Shortfall, Trace

_NOISE_KW, _NOISE_SHARE = 1e-3, 1e-6
_CAUSES = {
    "held": "the fleet could not hold all that was awarded",
    "up": "a store ran empty, or generation fell",
    "down": "a store ran full",
}


class Delivery(NamedTuple):
    """One step's delivery, by direction. `lost` is by product."""

    called_kwh: Floats
    short_kwh: Floats
    short_minutes: Floats
    any_short_minutes: float
    by_product_kwh: Floats  # the net energy that was delivered
    lost: Floats  # the share of the step's payment

    @classmethod
    def of(cls, step: Step) -> "Delivery":
        hours, called_kw, held = (
            np.diff(step.edges_s) / 3600,
            step.called_kw.sum(axis=1),
            step.decision.held,
        )
        short_kw = (called_kw - step.delivered_kw).clip(0, called_kw)
        short_kw *= short_kw > _NOISE_KW + _NOISE_SHARE * called_kw
        missing = (short_kw / np.where(called_kw > 0, called_kw, 1))[:, None]
        is_unheld = ((step.called_kw > 0) & (held[..., None] < 1)).any(axis=1)
        minutes = 60 * hours * (short_kw > 0) * np.where(is_unheld, 1, step.stopped)
        lost = np.maximum(missing * (step.called_kw > 0), 1 - held[..., None]).max(axis=0)
        up_kwh, down_kwh = (step.called_kw * (1 - missing)) @ hours
        return cls(
            called_kw @ hours,
            short_kw @ hours,
            minutes.sum(axis=1),
            float(minutes.max(axis=0).sum()),
            up_kwh - down_kwh,
            lost @ hours / STEP_H,
        )


def money_milli(
    log: Log,
    deliveries: Sequence[Delivery],
    payments_milli: Floats,
    prices_per_mwh: Floats,
    is_settled: Bools,
) -> tuple[float, float, float]:
    """Return the energy revenue, the running cost, and the payments that are lost.

    The payments are by product and step, and the prices by member and step.
    """
    exports_kwh = np.transpose([step.export_kwh for step in log.steps])
    unsettled_kwh = np.array([one.by_product_kwh[~is_settled].sum() for one in deliveries])
    energy_milli = (prices_per_mwh * exports_kwh).sum() - prices_per_mwh.mean(
        axis=0
    ) @ unsettled_kwh
    end_s = log.steps[-1].edges_s[-1]
    for unit in log.units:
        # What a car has taken away beyond its need is no longer ours.
        if not (isinstance(unit, CarUnit) and unit.as_of(end_s) is None):
            left_kwh = unit.level_kwh - unit.target_kwh(end_s)
            energy_milli += left_kwh * prices_per_mwh[unit.key[0]].mean()
    lost_milli = (payments_milli * np.transpose([one.lost for one in deliveries])).sum()
    running_milli = sum(step.running_cost_milli for step in log.steps)
    return float(energy_milli), float(running_milli), float(lost_milli)


def shortfalls(log: Log, deliveries: Sequence[Delivery], zone: ZoneInfo) -> Iterator[Shortfall]:
    for side, direction in enumerate(sign.name.lower() for sign in Sign):
        is_short = [bool(one.short_kwh[side]) for one in deliveries]
        for is_spell, own in groupby(range(len(deliveries)), is_short.__getitem__):
            if not is_spell:
                continue
            spell = list(own)
            first, last = log.steps[spell[0]], log.steps[spell[-1]]
            yield Shortfall(
                start=datetime.fromtimestamp(first.edges_s[0], zone),
                end=datetime.fromtimestamp(last.edges_s[-1], zone),
                direction=direction,
                short_minutes=round(sum(deliveries[n].short_minutes[side] for n in spell), 3),
                short_kwh=round(sum(deliveries[n].short_kwh[side] for n in spell), 6),
                cause=_CAUSES["held" if first.decision.held[side].min() < 1 else direction],
            )


def trace_of(log: Log, deliveries: Sequence[Delivery]) -> Trace:
    called_kw = np.transpose([one.called_kwh for one in deliveries]) / STEP_H
    delivered_kw = called_kw - np.transpose([one.short_kwh for one in deliveries]) / STEP_H
    return Trace(
        called_kw=called_kw.round(3).tolist(),
        delivered_kw=delivered_kw.round(3).tolist(),
        charge_kwh=tuple(round(step.charge_kwh, 3) for step in log.steps),
    )
