"""Generates the prices and the calls that complete scenarios/trading."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from vpp_reserve.arrays import Floats
from vpp_reserve.inputs.tables.writer import csv_bytes

# Per MW and hour in each block of four hours. Downward reserve is dear while the sun shines.
_USUAL_PRICES = {
    "fcr": (16, 19, 27, 33, 25, 14),
    "afrr_up": (7, 15, 26, 12, 19, 27),
    "afrr_down": (7, 8, 24, 44, 15, 3),
}


def example_files() -> dict[str, bytes]:
    random = np.random.default_rng(0)
    return {
        "forecast.csv": _energy_prices(random),
        "capacity_prices.csv": _capacity_prices(random),
        "activation.csv": _activation(random),
    }


def _june(spacing: str) -> pd.DatetimeIndex:
    return pd.date_range("2024-06-01", "2024-07-01", freq=spacing, tz="Europe/Berlin")[:-1]


def _table(times: pd.DatetimeIndex, columns: dict[str, Floats], decimals: int) -> bytes:
    figures = (np.column_stack(list(columns.values())).round(decimals) + 0.0).tolist()
    rows = ([time.isoformat(), *row] for time, row in zip(times, figures, strict=True))
    return csv_bytes(("time", *columns), rows)


def _energy_prices(random: np.random.Generator) -> bytes:
    times = _june("1h")
    morning, noon, evening = (
        np.exp(-0.5 * ((times.hour.to_numpy() - at_h) / width_h) ** 2)
        for at_h, width_h in ((7, 1.5), (13.5, 2.8), (20.5, 1.7))
    )
    sun = random.uniform(0.5, 1.2, len(times) // 24).repeat(24)
    price = 85 + 30 * morning - 75 * sun * noon + 70 * evening + random.normal(0, 4, len(times))
    return _table(times, {"price_per_mwh": price}, 2)


def _capacity_prices(random: np.random.Generator) -> bytes:
    times, expected = _june("4h"), {}
    for name, usual in _USUAL_PRICES.items():
        expected[name] = np.resize(usual, len(times)) * random.lognormal(0, 0.15, len(times))
    came = {
        f"{x}_actual": own * random.lognormal(0, 0.2, len(times)) for x, own in expected.items()
    }
    return _table(times, expected | came, 2)


def _activation(random: np.random.Generator) -> bytes:
    """Generate each quarter hour's calls, as shares of a bid. Those of aFRR come in long runs."""
    times, columns = _june("15min"), dict[str, Floats]()
    for name, spread, memory in (("fcr", 0.05, 0.3), ("afrr", 0.2, 0.8)):
        fresh = random.normal(0, spread * np.sqrt(1 - memory**2), len(times))
        net = np.asarray(lfilter([1], [1, -memory], fresh))
        columns |= {f"{name}_up": net.clip(0, 1), f"{name}_down": (-net).clip(0, 1)}
    return _table(times, columns, 4)
