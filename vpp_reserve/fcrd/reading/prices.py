"""Reads FCR-D capacity prices, from Energinet's data set FcrNdDK2 or a plain table."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import MARKET_ZONE, clock_s
from vpp_reserve.fcrd.reading.patterns import TIME
from vpp_reserve.fcrd.rules import DOWN, UP
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.units import one_currency
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.money import currency_in
from vpp_reserve.inputs.tables.stamps import series_seconds

_MONEY = "(_?(eur|dkk|sek|nok|€))?(_per_mw(_h)?|/mw(/?h)?)?"
_COLUMNS = {
    "time": TIME,
    "product": ("product_?name",),
    "price": (f"price_?total{_MONEY}",),
    "area": ("price_?area",),
    "auction": ("auction_?type",),
    "up_per_mw_h": (f"(fcr[-_]?d_)?(up|up_?price|price_up){_MONEY}",),
    "down_per_mw_h": (f"(fcr[-_]?d_)?(down|down_?price|price_down){_MONEY}",),
}
_LAYOUT = (
    "prices have time, up_per_mw_h and down_per_mw_h, or Energinet's HourUTC, ProductName and "
    "PriceTotalEUR"
)
_PRODUCTS = {UP: "fcr.?d.upp?", DOWN: "fcr.?d.(ned|down)"}
_ROLES = {UP: "up_per_mw_h", DOWN: "down_per_mw_h"}
_EARLY_AUCTION = ("d-2", "d-1 early")  # its former and its present name
_WITHIN = (0, 1e6)


@dataclass(frozen=True, eq=False)
class HourlyPrices:
    """The capacity prices of FCR-D up and down in each hour that has both."""

    clock_h: Ints  # since 1970 on the fleet's clock, rising
    per_mw_h: Floats  # hours × 2
    currency: str | None

    def at(self, clock_h: Ints) -> Floats:
        """Return the prices of these hours as hours × 2, with NaN where there is none."""
        return pd.DataFrame(self.per_mw_h, self.clock_h).reindex(clock_h).to_numpy()


def read_prices(paths: Sequence[Path], zone: ZoneInfo, findings: Findings) -> HourlyPrices:
    """Read the files. Prices in one local hour are averaged, as are autumn's two 02:00."""
    found: dict[tuple[int, int], dict[float, float]] = defaultdict(dict)
    titles, auctions = set(), set()
    for path in paths:
        with findings.collecting():
            columns = _read_columns(path, findings)
            auctions |= _auctions(columns)
            for role in columns.cells.keys() & {"price", *_ROLES.values()}:
                titles.add(columns.take_currency(role) or "")
            for direction, role, row, local, price in _readings(columns, zone):
                titles.add(columns.titles[role])
                of_hour = found[int(clock_s(local) // 3600), direction]
                if of_hour.setdefault(local.timestamp(), price) != price:
                    cause = "an earlier row has another price for this time and direction"
                    columns.refuse(row, role, cause)
    if len(auctions) > 1:
        cause = f"the files are of the auctions {' and '.join(sorted(auctions))}; give those of one"
        findings.faults.append(Fault(cause))
    currency = one_currency(map(currency_in, titles), findings)
    findings.raise_abridged()
    hours = sorted(hour for hour, way in found if way == UP and (hour, DOWN) in found)
    if not hours:
        cause = "no hour has a price for both FCR-D up and FCR-D down; give the files of both"
        raise InputError(Fault(cause, ", ".join(map(str, paths))))
    means = [[np.mean(list(found[hour, way].values())) for way in (UP, DOWN)] for hour in hours]
    return HourlyPrices(np.array(hours), np.array(means), currency)


def _read_columns(path: Path, findings: Findings) -> Columns:
    """Read one file. Of a download with several areas and auctions, keep DK2's early auction."""
    numbers = ("price", *_ROLES.values())
    columns = Columns.by_pattern(path, _COLUMNS, findings, numbers=numbers)
    for role, wanted in (("area", ("dk2",)), ("auction", _EARLY_AUCTION)):
        cells = [cell.casefold() for cell in columns.cells.get(role, ())]
        if len(set(cells)) > 1 and set(cells) & set(wanted):
            table = columns.table.only([cell in wanted for cell in cells])
            columns = Columns.by_pattern(table, _COLUMNS, findings, numbers=numbers)
            kept = " and ".join(sorted(set(columns.cells[role])))
            findings.notes.append(f"{path}: only the rows of {kept} are used")
        areas = set(columns.cells.get("area", ())) - {""}
        if len(found := _auctions(columns) if role == "auction" else areas) > 1:
            cause = (
                f"holds {' and '.join(sorted(found))}, whose prices differ; keep the rows of one"
            )
            raise InputError(columns.table.fault(cause, columns.titles[role]))
    return columns


def _auctions(columns: Columns) -> set[str]:
    names = {cell.casefold() for cell in columns.cells.get("auction", ()) if cell}
    return {_EARLY_AUCTION[-1] if name in _EARLY_AUCTION else name for name in names}


def _readings(columns: Columns, zone: ZoneInfo) -> Iterator[tuple[int, str, int, datetime, float]]:
    """Yield the direction, role, row, time in `zone` and value of each price."""
    by_direction = {}
    if (products := columns.cells.get("product")) is not None:
        columns.require("time", "price", layout=_LAYOUT)
        values = columns.numbers("price", within=_WITHIN, blanks=True)[0]
        for way, pattern in _PRODUCTS.items():
            is_own = [bool(re.fullmatch(pattern, cell, re.I)) for cell in products]
            by_direction[way] = "price", np.where(is_own, values, np.nan)
    else:
        roles = {way: role for way, role in _ROLES.items() if role in columns.cells} or _ROLES
        columns.require("time", *roles.values(), layout=_LAYOUT)
        for way, role in roles.items():
            by_direction[way] = role, columns.numbers(role, within=_WITHIN, blanks=True)[0]
    clock = MARKET_ZONE if columns.titles["time"].casefold().endswith("dk") else zone
    times = columns.times(clock)
    stamps_s = series_seconds(times, clock, series=products, any_order=True)
    # A table with 24 prices for every day also lists the hour that spring skips; it is kept.
    local = [
        time.replace(tzinfo=clock).astimezone(zone)
        if isinstance(stamp_s, ValueError)
        else datetime.fromtimestamp(stamp_s, zone)
        for time, stamp_s in zip(times, stamps_s, strict=True)
    ]
    for way, (role, prices) in by_direction.items():
        for row, price in enumerate(prices.tolist()):
            if not math.isnan(price):
                yield way, role, row, local[row], price
