"""FCR-D capacity prices: Energinet's data set FcrNdDK2, or a plain table."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import MARKET_ZONE
from vpp_reserve.fcrd.reading.sheet import TIME, Sheet, clock_s
from vpp_reserve.fcrd.rules import DOWN, UP
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.units import currency_in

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
class Prices:
    clock_h: Ints  # since 1970 on the fleet's clock, rising
    per_mw_h: Floats  # hours × 2
    currency: str | None

    def at(self, clock_h: Ints) -> Floats:
        """Hours × 2, NaN where there is no price."""
        places = np.minimum(np.searchsorted(self.clock_h, clock_h), len(self.clock_h) - 1)
        return np.where((self.clock_h[places] == clock_h)[:, None], self.per_mw_h[places], np.nan)


def read_prices(paths: Sequence[Path], zone: ZoneInfo, findings: Findings) -> Prices:
    """Prices within one clock hour are averaged, as are the two of the autumn's repeated hour."""
    found: dict[tuple[int, int], dict[float, float]] = defaultdict(dict)
    currencies = set()
    for path in paths:
        with findings.collecting():
            sheet = _chosen_rows(Sheet.read(path, _COLUMNS, findings))
            for direction, role, row, time, price in _readings(sheet):
                currencies.add(currency_in(re.sub("(?<=[a-z])(?=[A-Z])", "_", sheet.titles[role])))
                local = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)
                of_hour = found[int(clock_s(local) // 3600), direction]
                if time.tzinfo is None and local.timestamp() in of_hour:
                    local = local.replace(fold=1)
                if of_hour.setdefault(local.timestamp(), price) != price:
                    cause = "an earlier row has another price for this time and direction"
                    findings.faults.append(sheet.fault(row, role, cause))
    if len(named := sorted(filter(None, currencies))) > 1:
        findings.faults.append(Fault(f"the prices are in {' and '.join(named)}; we do not convert"))
    findings.raise_abridged()
    hours = sorted(hour for hour, way in found if way == UP and (hour, DOWN) in found)
    if not hours:
        cause = "no hour has a price for both FCR-D up and FCR-D down; give the files of both"
        raise InputError(Fault(cause, ", ".join(map(str, paths))))
    means = [[np.mean(list(found[hour, way].values())) for way in (UP, DOWN)] for hour in hours]
    return Prices(np.array(hours), np.array(means), named[0] if named else None)


def _chosen_rows(sheet: Sheet) -> Sheet:
    """A download of the whole data set holds several areas and auctions."""
    for role, wanted in (("area", ("dk2",)), ("auction", _EARLY_AUCTION)):
        cells = [cell.casefold() for cell in sheet.texts(role)] if role in sheet.titles else []
        if len(set(cells)) > 1 and set(cells) & set(wanted):
            sheet = sheet.only([cell in wanted for cell in cells])
            kept = " and ".join(sorted(set(sheet.texts(role))))
            sheet.findings.notes.append(f"{sheet.table.path}: only the rows of {kept} are used")
    return sheet


def _readings(sheet: Sheet) -> Iterator[tuple[int, str, int, datetime, float]]:
    """The direction, role, row, time and value of each price."""
    if "product" in sheet.titles:
        sheet.require("time", "price", layout=_LAYOUT)
        values = sheet.numbers("price", within=_WITHIN, blanks=True)[0]
        columns = {}
        for way, pattern in _PRODUCTS.items():
            is_own = [bool(re.fullmatch(pattern, cell, re.I)) for cell in sheet.texts("product")]
            columns[way] = "price", np.where(is_own, values, np.nan)
    else:
        roles = {way: role for way, role in _ROLES.items() if role in sheet.titles} or _ROLES
        sheet.require("time", *roles.values(), layout=_LAYOUT)
        table = sheet.numbers(*roles.values(), within=_WITHIN, blanks=True)
        columns = {way: (roles[way], own) for way, own in zip(roles, table, strict=True)}
    times = sheet.times()
    if sheet.titles["time"].casefold().endswith("dk"):
        seen: set[tuple[datetime, str]] = set()
        products = sheet.texts("product") if "product" in sheet.titles else [""] * len(times)
        for row, key in enumerate(zip(times, products, strict=True)):
            times[row] = key[0].replace(tzinfo=key[0].tzinfo or MARKET_ZONE, fold=key in seen)
            seen.add(key)
    for way, (role, prices) in columns.items():
        for row, price in enumerate(prices.tolist()):
            if not math.isnan(price):
                yield way, role, row, times[row], price
