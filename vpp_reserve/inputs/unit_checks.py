"""Warnings of values that are possible, but more likely in another unit.

Each looks at a whole column: one odd device is no sign of a wrong unit.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.tables.rows import Row, Suspicion

# Roughly how many of a currency make a euro. Only the order of magnitude matters.
_PER_EURO = {"PLN": 4, "RON": 5, "DKK": 7, "NOK": 11, "SEK": 11, "CZK": 25, "HUF": 400}
_PER_EURO |= dict.fromkeys(("EUR", "CHF", "GBP", "USD", "CAD", "AUD", "NZD"), 1)


@dataclass(frozen=True)
class _Range:
    """A column's plausible sizes: its largest is at least `low`, and its median at most `high`."""

    column: str
    low: float
    if_low: str
    high: float = math.inf
    if_high: str = ""
    measure: str = ""  # what is judged, if not the column itself
    of: Callable[[dict[str, float]], float] | None = None


def _power(column: str, low: float, high: float) -> _Range:
    return _Range(column, low, "is it in MW instead of kW?", high, "is it in W instead of kW?")


def _energy(column: str, low: float, high: float) -> _Range:
    return _Range(column, low, "is it in MWh instead of kWh?", high, "is it in Wh instead of kWh?")


def _beside_power(column: str, low: float, high: float, unit: str) -> _Range:
    ask = f"is it in {unit}, and p_kw in kW?"
    return _Range(column, low, ask, high, ask, f"{column} / p_kw", lambda v: v[column] / v["p_kw"])


_RATING = _beside_power("s_kva", 0.02, 50, "kVA")
_RAMP = _beside_power("ramp_kw_per_min", 0.002, math.inf, "kW per minute")
_PER_KWH = "is it per kWh instead of per MWh?"
_WEAR = _Range("wear_per_mwh", 0.5, _PER_KWH)
# Many large units in one row, which make a power station between them.
_TOTAL = _Range(
    "count",
    *(0, "", 500_000, "are p_kw and e_kwh those of one unit?", "count × p_kw"),
    lambda v: v["count"] * v["p_kw"] * (v["count"] > 50 and v["p_kw"] > 200),
)
_HOUSE = "are r_k_per_kw in K/kW and c_kwh_per_k in kWh/K?"
_RANGES = {
    "loads": [
        _power("p_kw", 0.05, 50_000),
        _beside_power("q_kvar", 0, 50, "kvar"),
        _Range("shed_cost_per_mwh", 0.5, _PER_KWH),
    ],
    "generators": [
        *(_power("p_kw", 0.2, 200_000), _RATING, _RAMP),
        _Range("cost_per_mwh", 0.5, _PER_KWH),
        _beside_power("p_min_kw", 0.002, math.inf, "kW"),
    ],
    "heat_pumps": [
        *(_power("p_kw", 0.05, 900), _RAMP),
        _Range(
            "c_kwh_per_k",
            *(0.5, _HOUSE, 3000, _HOUSE, "the time constant R × C in hours"),
            lambda v: v["r_k_per_kw"] * v["c_kwh_per_k"],
        ),
        _Range("t_min_c", 0, "", 55, "is it in Fahrenheit instead of °C?"),
    ],
    "batteries": [
        *(_power("p_kw", 0.2, 200_000), _RATING, _RAMP, _WEAR, _TOTAL),
        _beside_power("e_kwh", 0.05, 100, "kWh"),
        _Range("max_cycles_per_day", 0, "", 50, "is it per year instead of per day?"),
    ],
    "ev_sessions": [
        *(_power("charge_kw", 0.5, 1200), _power("discharge_kw", 0.1, 1200), _WEAR),
        *(_energy("e_kwh", 1, 2000), _energy("energy_kwh", 0.15, 1000)),
    ],
}
# Too low a cost makes a bid too cheap, and too low a demand leaves a device too much freedom.
_HARMFUL_IF_LOW = ("wear_per_mwh", "cost_per_mwh", "shed_cost_per_mwh", "energy_kwh", "p_min_kw")


def device_suspicions(
    table: str, rows: Sequence[Row], feeder: Feeder | None, has_connection: bool = False
) -> Iterator[Suspicion]:
    for path in dict.fromkeys(row.path for row in rows):
        own = [row for row in rows if row.path == path]
        found = {limits.column: _out_of_range(limits, own) for limits in _RANGES.get(table, ())}
        if feeder and not found.get("p_kw") and (cause := _out_of_scale(table, own, feeder)):
            found["p_kw"] = cause, False
        for name, (cause, is_low) in ((name, x) for name, x in found.items() if x):
            flatters = not is_low or name in _HARMFUL_IF_LOW
            # A load that is not shed matters only to a network or a connection.
            if table == "loads" and not any(row.values.get("shed_kw") for row in own):
                flatters = False
            flatters |= table == "loads" and (bool(feeder) or has_connection)
            yield Suspicion(Fault(cause, str(path), column=name), flatters)


def price_suspicion(prices: Floats, currency: str | None, *, is_stated: bool = False) -> str | None:
    """Judge the unit of prices by their median, which one peak does not move.

    Whole months can be cheap. So a unit that the file or the user has stated is doubted only if
    even the highest price is a thousand times too low.
    """
    sizes = np.abs(prices[np.isfinite(prices) & (prices != 0)])
    if not len(sizes):
        return None
    per_euro = _PER_EURO.get((currency or "").upper())
    size = sizes.max() if is_stated else np.median(sizes)
    found = f"no price is above {size:.4g}" if is_stated else f"the median price is {size:.4g}"
    if size < 2 * (per_euro or 1):
        return f"{found}; {_PER_KWH}"
    if per_euro and size < 30 * per_euro and not is_stated:
        return f"{found}; is it in cents per kWh instead of per MWh?"
    if per_euro and np.median(sizes) > 2500 * per_euro:
        return f"the median price is {np.median(sizes):.6g}; is it in cents per MWh?"
    return None


def temperature_suspicion(values: Floats) -> str | None:
    values = values[np.isfinite(values)]
    if not len(values) or (values.max() <= 48 and np.median(values) <= 35 and values.min() >= -90):
        return None
    if values.min() < -90:
        return f"falls to {values.min():.6g}; is that a mark for a missing value, or another unit?"
    unit = "kelvin" if np.median(values) > 180 else "Fahrenheit"
    return f"runs from {values.min():.4g} to {values.max():.4g}; is it in {unit} instead of °C?"


def load_profile_suspicion(values: Floats, p_kw: Sequence[float]) -> str | None:
    values = values[np.isfinite(values)]
    # With a p_kw of 1, a profile in kW is what the user means.
    if len(values) and values.max() > 15 and any(size != 1 for size in p_kw):
        return f"reaches {values.max():.4g} and multiplies p_kw; is it in per cent, W or kW?"
    return None


def _out_of_range(limits: _Range, rows: Sequence[Row]) -> tuple[str, bool] | None:
    """Say what is odd about a column, and whether it is too low."""
    sizes = []
    for row in rows:
        try:
            size = limits.of(row.values) if limits.of else row.values[limits.column]
        except (KeyError, ZeroDivisionError):  # an empty cell, or a device without power
            continue
        if size:
            sizes.append(abs(size))
    what = limits.measure or "the value"
    if sizes and max(sizes) < limits.low:
        return f"{what} is nowhere above {max(sizes):.4g}; {limits.if_low}", True
    if sizes and median(sizes) > limits.high:
        return f"{what} has a median of {median(sizes):.6g}; {limits.if_high}", False
    return None


def _out_of_scale(table: str, rows: Sequence[Row], feeder: Feeder) -> str | None:
    """Compare the devices' power with what the network can carry, to tell W from kW and MW."""
    placed = [row.values for row in rows if {"bus", "p_kw"} <= row.values.keys()]
    flow_kw: dict[float, float] = defaultdict(float)
    for values in placed:
        flow_kw[values["bus"]] += values["p_kw"] * values.get("count", 1)
    for branch in reversed(feeder.branches):
        flow_kw[branch.parent] += flow_kw[branch.child]
    drop: dict[int, float] = defaultdict(float)  # of v², in per unit
    for branch in feeder.branches:
        drop[branch.child] = drop[branch.parent] + 2 * branch.r_pu_per_kw * flow_kw[branch.child]
    worst_drop = max(drop.values(), default=0)
    loading = max(
        (flow_kw[b.child] / b.rating_kva for b in feeder.branches if b.rating_kva), default=0
    )
    sizes_kw = [values["p_kw"] * values.get("count", 1) for values in placed]
    total = f"adds up to {sum(sizes_kw):.6g} kW"
    if worst_drop > 2 or loading > 10:
        return f"{total}, many times what the network can carry; is it in W instead of kW?"
    small = (
        table == "loads" and len(sizes_kw) >= 3 and max(sizes_kw) >= 0.05 and median(sizes_kw) < 1
    )
    if small and 0 < worst_drop < 5e-4 and loading < 0.002:
        return f"{total}, next to nothing for this network; is it in MW instead of kW?"
    return None
