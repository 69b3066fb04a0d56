"""Generates the forecast, sessions and activation data that complete scenarios/study."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes

# Each day's hours of daylight, its peak of PV, and its mean temperature.
_DAYS = {"2024-01-15": (8.5, 0.25, 1), "2024-04-15": (13.5, 0.65, 9), "2024-07-15": (15.5, 0.8, 19)}
_CARS = 8


def example_files() -> dict[str, bytes]:
    random = np.random.default_rng(0)
    return {
        "forecast.csv": _forecast(),
        "ev_sessions.csv": _sessions(random),
        "activation.csv": _activation(random),
    }


def _bump(hour: Floats, at_h: float, width_h: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((hour - at_h) / width_h) ** 2))


def _forecast() -> bytes:
    hour, rows = np.linspace(0.5, 23.5, 24), list[list[Cell]]()
    for day, (daylight_h, peak, mean_c) in _DAYS.items():
        pv = peak * np.cos(np.pi * ((hour - 13) / daylight_h).clip(-0.5, 0.5))
        temperature_c = mean_c + 4 * np.cos(2 * np.pi * (hour - 15) / 24)
        price = 80 + 35 * (_bump(hour, 8, 2) + _bump(hour, 19, 2)) - 50 * pv
        figures = np.column_stack([pv, temperature_c, price]).round(3).tolist()
        rows += [[f"{day} {h:02}:00", *row] for h, row in enumerate(figures)]
    return csv_bytes(("time", "pv", "temperature_c", "price_per_mwh"), rows)


def _sessions(random: np.random.Generator) -> bytes:
    """Generate overnight stays for the night before and the night after each day."""
    rows: list[list[Cell]] = []
    evenings = [datetime.fromisoformat(day) - timedelta(back) for day in _DAYS for back in (1, 0)]
    for evening in evenings:
        for car in range(1, _CARS + 1):
            stay = [evening + timedelta(hours=random.normal(at_h, 1.2)) for at_h in (18.5, 31.5)]
            times = [f"{time:%Y-%m-%d %H:%M}" for time in stay]
            energy_kwh = round(random.uniform(6, 20), 1)
            rows.append([f"car {car} on {evening:%m-%d}", *times, energy_kwh, 60, 0.4, 7])
    header = ("id", "arrival", "departure", "energy_kwh", "e_kwh", "soc_arrival", "charge_kw")
    return csv_bytes(header, rows)


def _activation(random: np.random.Generator) -> bytes:
    """Generate a year of activation by quarter hour, with two faulty readings and two gaps."""
    times = pd.date_range("2024-01-01", "2025-01-01", freq="15min", tz="Europe/Zurich")[:-1]
    hour = times.hour.to_numpy() + times.minute.to_numpy() / 60
    sun = 1 - np.cos(2 * np.pi * times.dayofyear.to_numpy() / 366)
    drift_mw = 15 * (_bump(hour, 7, 1.5) + _bump(hour, 19, 2)) - 10 * sun * _bump(hour, 13, 2.5)
    net_mw = (drift_mw + random.laplace(0, 30, len(times))).round(1)
    net_mw[[5000, 20000]] = 99999
    net_mw[9000:9002] = net_mw[26000:26040] = np.nan
    rows = [
        [time.isoformat(), max(mw, 0.0), max(-mw, 0.0)]
        for time, mw in zip(times, net_mw.tolist(), strict=True)
        if not np.isnan(mw)
    ]
    return csv_bytes(("time", "up_mw", "down_mw"), rows)
