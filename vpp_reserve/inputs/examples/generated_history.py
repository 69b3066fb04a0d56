"""Generates the past that completes scenarios/history: sun, sessions and capacity prices."""

from datetime import timedelta

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes

_HOURS = pd.date_range("2024-01-01", "2024-07-01", freq="h", tz="Europe/Zurich")[:-1]
_CHARGERS = 24
_HOLIDAYS = ("01-01", "01-02", "03-29", "03-30", "03-31", "04-01", "05-09", "05-19", "05-20")


def example_files() -> dict[str, bytes]:
    random = np.random.default_rng(0)
    return {
        "forecast.csv": _forecast(random),
        "ev_sessions.csv": _sessions(random),
        "capacity_prices.csv": _capacity_prices(random),
    }


def _weather(random: np.random.Generator, correlation: float) -> Floats:
    """Generate a standard normal series with this correlation from hour to hour."""
    series = random.standard_normal(len(_HOURS))
    for hour in range(1, len(series)):
        series[hour] = correlation * series[hour - 1] + np.sqrt(1 - correlation**2) * series[hour]
    return series


def _forecast(random: np.random.Generator) -> bytes:
    """Generate a forecast that is too high, and worst when it is for a sky that is half clear."""
    hour = _HOURS.tz_convert("UTC").hour.to_numpy() + 0.5
    summer = -np.cos(2 * np.pi * (_HOURS.dayofyear.to_numpy() + 10) / 366)
    height = (0.2 * summer + 0.6 * np.cos(2 * np.pi * (hour - 11.5) / 24)).clip(min=0)
    foreseen = 1 + 1.3 * _weather(random, 0.98)
    came = foreseen - 0.2 + 0.7 * _weather(random, 0.85)
    pv, pv_actual = (height * (0.1 + 0.9 / (1 + np.exp(-sky))) for sky in (foreseen, came))
    price = 85 + 25 * np.cos(4 * np.pi * (hour - 6) / 24) - 80 * pv
    figures = np.column_stack([pv.round(3), pv_actual.round(3), price.round(1)]).tolist()
    rows = [[time.isoformat(), *row] for time, row in zip(_HOURS, figures, strict=True)]
    return csv_bytes(("time", "pv", "pv_actual", "price_per_mwh"), rows)


def _sessions(random: np.random.Generator) -> bytes:
    """Generate overnight stays. Each charger has its habits, and on holidays most are unused."""
    rows: list[list[Cell]] = []
    chances, arrivals_h = random.uniform(0.4, 0.9, _CHARGERS), random.normal(17.5, 1, _CHARGERS)
    for day in _HOURS[_HOURS.hour == 0]:
        attendance = 0.35 if f"{day:%m-%d}" in _HOLIDAYS else 0.8 if day.weekday() >= 5 else 1
        for n in np.flatnonzero(random.uniform(size=_CHARGERS) < attendance * chances).tolist():
            stay_h = random.normal(arrivals_h[n], 1), random.normal(31.5, 0.8)
            stay = [(day + timedelta(minutes=round(60 * h))).isoformat() for h in stay_h]
            energy_kwh = round(random.uniform(5, 25), 1)
            rows.append([f"s{len(rows) + 1}", f"charger {n + 1}", *stay, energy_kwh])
    return csv_bytes(("id", "charger", "arrival", "departure", "energy_kwh"), rows)


def _capacity_prices(random: np.random.Generator) -> bytes:
    blocks = _HOURS[_HOURS.hour % 4 == 0]
    prices = random.lognormal(np.log(35), 0.6, len(blocks)).round(2).tolist()
    rows = [[time.isoformat(), price] for time, price in zip(blocks, prices, strict=True)]
    return csv_bytes(("time", "price_per_mw_h"), rows)
