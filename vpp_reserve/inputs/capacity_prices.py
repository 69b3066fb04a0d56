"""Reads the market's prices for reserve capacity, which a backtest's fleet takes."""

from pathlib import Path

import numpy as np

from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.forecast_table import history_faults, read_forecast
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.rows import RowReader

_PRICE = "price_per_mw_h"


def read_capacity_prices(
    path: Path, settings: Settings, span_s: tuple[float, float], findings: Findings
) -> Forecast:
    """Read the table's rows within a span of time. Each holds as a forecast's row does."""
    table = read_table(path, ["time", _PRICE])
    cause = "this column is missing; `vpp-reserve import capacity-prices` writes it"
    if missing := [name for name in ("time", _PRICE) if not table.has(name)]:
        raise InputError(Fault(cause, str(path), column=name) for name in missing)
    reader = RowReader(settings.zone, settings.tables, findings, currency=settings.currency)
    file = read_forecast(table, [_PRICE], reader, span_s[1] - span_s[0])
    if file.columns.doubt:
        raise InputError(file.columns.doubt)
    findings.faults += history_faults(file, _PRICE, np.array(span_s), None)
    prices = file.forecast.within(np.array(span_s))
    if not np.isfinite(prices.columns[_PRICE]).any() and not findings.faults:
        raise InputError(Fault("has no price for any day of the backtest", str(path)))
    return prices


def capacity_price(prices: Forecast, start_s: float, end_s: float) -> float | None:
    """Average the price per MW and hour over a window. None if a part of it has none."""
    edges_s = np.array([start_s, end_s])
    price = np.nan if prices.gaps(edges_s) else prices.step_means(_PRICE, edges_s)[0]
    return None if np.isnan(price) else float(price)
