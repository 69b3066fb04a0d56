"""Reads the market's prices for reserve capacity: one for a backtest's product, or one for each."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vpp_reserve.case.forecast import ACTUAL, Forecast
from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.forecast_table import history_faults, read_forecast
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.inputs.tables.rows import RowReader

ONE_PRICE = "price_per_mw_h"


def priced_products(path: Path) -> list[str]:
    """List the products that have a column in the table."""
    table = _table(path)
    return [name for name in PRODUCTS if table.has(name)]


def has_one_price(path: Path) -> bool:
    return _table(path).has(ONE_PRICE)


def read_capacity_prices(
    path: Path,
    settings: Settings,
    span_s: tuple[float, float],
    findings: Findings,
    names: Sequence[str] = (ONE_PRICE,),
) -> Forecast:
    """Read these columns, and their actual values, within a span of time.

    Each row holds as a forecast's row does.
    """
    table = _table(path)
    cause = "this column is missing; `vpp-reserve import capacity-prices` writes it"
    if missing := [name for name in ("time", *names) if not table.has(name)]:
        raise InputError(Fault(cause, str(path), column=name) for name in missing)
    names = [*names, *(name + ACTUAL for name in names if table.has(name + ACTUAL))]
    reader = RowReader(settings.zone, settings.tables, findings, currency=settings.currency)
    file = read_forecast(table, names, reader, span_s[1] - span_s[0])
    if file.columns.doubt:
        raise InputError(file.columns.doubt)
    for name in names:
        findings.faults += history_faults(file, name, np.array(span_s), None)
    return file.forecast.within(np.array(span_s))


def capacity_price(
    prices: Forecast, start_s: float, end_s: float, name: str = ONE_PRICE
) -> float | None:
    """Average the price per MW and hour over a window. None if a part of it has none."""
    edges_s = np.array([start_s, end_s])
    if name not in prices.columns or prices.gaps(edges_s):
        return None
    return None if np.isnan(price := prices.step_means(name, edges_s)[0]) else float(price)


def _table(path: Path) -> Table:
    return read_table(path, ["time", ONE_PRICE, *PRODUCTS, *(name + ACTUAL for name in PRODUCTS)])
