"""Invented charging sessions and FCR-D prices, for the example and for experiments."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats, Ints

FIRST_DAY = date(2025, 1, 6)  # a Monday

_RATINGS_KW = (3.7, 7.4, 11.0)
_README = """\
Generated data for `vpp-reserve fcrd`. No real car, driver or market is behind any number here.

sessions.csv    {chargers} home chargers over {days} days in Denmark
prices.csv      FCR-D up and down prices per MW and hour
activation.csv  the share of a bid that was called for, in the minutes that had any

vpp-reserve fcrd bid sessions.csv --out bids
vpp-reserve fcrd backtest sessions.csv \
--prices prices.csv --activation activation.csv --out backtest
"""


@dataclass(frozen=True, eq=False)
class GeneratedSessions:
    """Charging sessions, one per entry. Times are minutes since 1970, on the drivers' clock."""

    charger: Ints
    arrival_min: Ints
    departure_min: Ints
    energy_kwh: Floats
    charge_kw: Floats

    def csv(self, zone: str = "UTC") -> bytes:
        """Write the sessions as a CSV export, with the drivers in the time zone `zone`."""
        columns = (
            self.charger.tolist(),
            _iso_times(self.arrival_min, zone),
            _iso_times(self.departure_min, zone),
            self.energy_kwh.tolist(),
            self.charge_kw.tolist(),
        )
        rows = ("generated-{},{},{},{:.2f},{}\n".format(*r) for r in zip(*columns, strict=True))
        return ("charger,arrival,departure,energy_kwh,charge_kw\n" + "".join(rows)).encode()


def generate_sessions(chargers: int, days: int, seed: int) -> GeneratedSessions:
    """Generate sessions: each driver keeps a habit, and days vary by weekday and by chance."""
    random, shape = np.random.default_rng(seed), (days, chargers)
    charge_kw = random.choice(_RATINGS_KW, chargers, p=(0.4, 0.3, 0.3))
    plug_in_chance, usual_h = random.uniform(0.3, 0.85, chargers), random.normal(18, 1.5, chargers)
    day = np.arange(days)[:, None]
    is_weekend, sleeps_in = day % 7 >= 5, (day + 1) % 7 >= 5
    # Weather and events move all drivers together, which no size of fleet averages out.
    day_factor = random.lognormal(0, 0.1, (days, 1)) * np.where(is_weekend, 0.8, 1)
    plugs_in = random.random(shape) < plug_in_chance * day_factor
    arrival_h = np.clip(usual_h - 2 * is_weekend + random.normal(0, 2.5, shape), 9, 26)
    departure_h = 24 + np.clip(random.normal(7.5 + 2.5 * sleeps_in, 1.5, shape), 4, 16)
    departure_h[:-1] = np.minimum(departure_h[:-1], 24 + arrival_h[1:] - 0.5)
    most_kwh = 0.95 * charge_kw * (departure_h - arrival_h)
    energy_kwh = np.minimum(random.gamma(3, 5 * day_factor, shape), np.minimum(most_kwh, 70))
    midnight_min = 1440 * (day + (FIRST_DAY - date(1970, 1, 1)).days)
    return GeneratedSessions(
        np.nonzero(plugs_in)[1] + 1,
        (midnight_min + np.rint(60 * arrival_h).astype(np.int64))[plugs_in],
        (midnight_min + np.rint(60 * departure_h).astype(np.int64))[plugs_in],
        energy_kwh[plugs_in],
        np.broadcast_to(charge_kw, shape)[plugs_in],
    )


def example_files(chargers: int = 100, days: int = 330) -> dict[str, bytes]:
    random = np.random.default_rng(1)
    minutes = np.datetime64(FIRST_DAY, "m") + np.arange(-60, 1440 * (days + 2))
    hours = minutes[::60]
    level = np.repeat(random.lognormal(0, 0.4, (len(hours) // 24 + 1, 2)), 24, axis=0)
    per_mw_h = (20, 15) * level[: len(hours)] * random.lognormal(0, 0.15, (len(hours), 2))
    prices = (f"{h}Z,{up:.2f},{down:.2f}\n" for h, (up, down) in zip(hours, per_mw_h, strict=True))
    called = minutes[random.random(len(minutes)) < 0.02]
    shares = np.clip(random.laplace(0, 0.08, len(called)), -1, 1)
    activation = (
        f"{minute}Z,{max(share, 0):.4f},{max(-share, 0):.4f}\n"
        for minute, share in zip(called, shares, strict=True)
    )
    return {
        "README.txt": _README.format(chargers=chargers, days=days).encode(),
        "sessions.csv": generate_sessions(chargers, days, seed=0).csv("Europe/Copenhagen"),
        "prices.csv": ("time,up_eur_per_mw_h,down_eur_per_mw_h\n" + "".join(prices)).encode(),
        "activation.csv": ("time,up,down\n" + "".join(activation)).encode(),
    }


def _iso_times(clock_min: Ints, zone: str) -> list[str]:
    clock = pd.DatetimeIndex(clock_min.astype("datetime64[m]"))
    is_summer = np.ones(len(clock), dtype=bool)
    local = clock.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
    return [time.isoformat(timespec="minutes") for time in local.to_pydatetime()]
