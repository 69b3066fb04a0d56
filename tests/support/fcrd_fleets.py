"""Generated fleets without the detour through a file, and audits of their bids."""

import numpy as np

from vpp_reserve.fcrd import Rules, Strategy
from vpp_reserve.fcrd.fleet import ChargingSessions, flexibility_kw
from vpp_reserve.fcrd.hours import Hours, day_number
from vpp_reserve.fcrd.strategy import Bidder
from vpp_reserve.inputs.examples.generated_fleet import FIRST_DAY, generate_sessions

AUDIT_DAYS = 91


def generated_hours(chargers, days, seed):
    """The first day is left out, as no car has come the evening before."""
    s = generate_sessions(chargers, days + 1, seed)
    spare_kwh = np.full(len(s.charger), 5.0)
    fleet = ChargingSessions(
        s.charger, s.arrival_min, s.departure_min, s.energy_kwh, s.charge_kw, spare_kwh
    )
    start_h = 24 * (day_number(FIRST_DAY) + 1)
    flex_kw = flexibility_kw(fleet, 60 * start_h, 1440 * days, 20)
    return Hours(start_h + np.arange(24 * days), flex_kw.reshape(3, -1, 60))


def fitted_bids(hours, days, confidence):
    bidder = Bidder(hours, "exact", Strategy(confidence=confidence), Rules(), np.ones((24, 2)))
    return bidder.bids(days, np.arange(24))[0]


def audit(hours, days, bids_kw):
    """The share of the sold minutes that were short, counted apart from the product's code."""
    up_kw, down_kw = bids_kw[hours.hour[hours.on(days)]].T[:, :, None]
    flex_kw = hours.flex_kw[:, hours.on(days)]
    is_short = (up_kw + down_kw / 5 > flex_kw[0] + 1e-6) | (down_kw > flex_kw[1:].min(0) + 1e-6)
    is_sold = (up_kw + down_kw)[:, 0] > 0
    return is_short[is_sold].mean() if is_sold.any() else 0.0
