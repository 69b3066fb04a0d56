"""Remembers a table's currency and units, which its titles do not hold, in a file beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from vpp_reserve.atomic import beside, write_file
from vpp_reserve.case.forecast import PRICE
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.appending import KeptSeries
from vpp_reserve.inputs.published.kept_table import number_in
from vpp_reserve.inputs.published.kinds import (
    PRICES,
    PROFILE,
    forecast_of,
    is_band,
    partner,
)
from vpp_reserve.inputs.published.options import ImportOptions
from vpp_reserve.inputs.published.products import quantity_in
from vpp_reserve.inputs.published.series import Series
from vpp_reserve.inputs.published.units import differ
from vpp_reserve.warning_codes import Code

_SHARE = "shares of peak power"
# The record also has the peak power behind a share, and the titles that held prices per MWh.
_PEAK, _TITLE = "peak_kw of ", "title "
_WEEK_S = 7 * 86_400
# A week's high values seldom change by these factors; krone and euro differ by 7 to 11.
_JUMP = dict.fromkeys(PRICES, 5) | {PROFILE: 20}


class _Record(BaseModel):
    format: Literal[1] = 1
    units: dict[str, str]  # a forecast's name stands for its actual values and band too


def stated_units(series: Series) -> dict[str, str]:
    """Return what each column is written in, where that can vary and the files tell."""
    units = {}
    for name, unit in series.units.items():
        key = _key(name)
        if unit.peak_kw:
            units[_PEAK + key] = f"{unit.peak_kw:g}"
        if name == PRICE and unit.factor == 1:
            units[_TITLE + unit.title] = "per MWh"
        if quantity_in(series.kind, name) in PRICES and series.currency:
            units[key] = series.currency
        elif quantity_in(series.kind, name) == PROFILE and (
            unit.by_capacity or not unit.is_assumed
        ):
            units[key] = {None: _SHARE, 1: "kW", 1000: "MW"}[unit.written_kw]
    return units


def with_known_prices(options: ImportOptions, kept: KeptSeries) -> ImportOptions:
    """Add what the table and its record tell about the unit of new prices."""
    if (place := kept.table.find(PRICE)) is None:
        return options
    since_s = max(kept.rows, default=0) - _WEEK_S
    week = (number_in(row[place]) for time_s, row in kept.rows.items() if time_s > since_s)
    prices = [price for price in week if price and price > 0]
    record = _recorded(_file_of(kept.table.path))
    titles = tuple(key.removeprefix(_TITLE) for key in record if key.startswith(_TITLE))
    usual = float(np.median(prices)) if prices else None
    return replace(options, table_price=usual, table_titles=titles)


def joined_units(
    kept: KeptSeries, series: Series, options: ImportOptions, findings: Findings
) -> dict[str, str]:
    """Return the units of the extended table. Refuses files that are in others."""
    table, file = kept.table, _file_of(kept.table.path)
    ours, theirs = _recorded(file), stated_units(series)
    for name, unit in theirs.items():
        profile = name.removeprefix(_PEAK)
        if profile != name and name not in ours and table.find(profile) is not None:
            cause = f"has no record of its peak power; check that {unit} kW fits its earlier shares"
            findings.warn(Code.DOUBTFUL_VALUE, table.fault(cause, profile))
        if not differ(ours.get(name, ""), unit):
            continue
        if name.startswith(_PEAK):
            if ours[name] != f"{options.old_peak_kw or 0:g}":
                cause = (
                    f"holds shares of {ours[name]} kW, as {file.name} records, and --peak-kw is "
                    f"{unit}; give --peak-kw {ours[name]}, or add --old-peak-kw {ours[name]} if "
                    "the plant's size has changed"
                )
                findings.faults.append(table.fault(cause, profile))
            ours[name] = unit
        else:
            cause = f"is in {ours[name]}, as {file.name} records, and the new files are in {unit}; "
            if ours[name] == _SHARE:
                cause += "--peak-kw makes shares of them"
            elif unit == _SHARE:
                cause += "import them as a power, without --peak-kw, or into another table"
            else:
                cause += "convert them first, or import them into another table"
            findings.faults.append(table.fault(cause, name))
    findings.raise_faults()
    both = ours.keys() & theirs.keys()
    for name in series.names:
        limit = (
            None
            if _key(name) in both or is_band(name)
            else _JUMP.get(quantity_in(series.kind, name))
        )
        if limit and (ratio := _ratio(kept, series, name)) and not 1 / limit < ratio < limit:
            cause = (
                f"the new values jump to {ratio:.3g} times the table's; "
                "are both in one currency and unit?"
            )
            findings.warn(Code.DOUBTFUL_VALUE, table.fault(cause, name))
            theirs.pop(_key(name), None)  # it may not be the table's
    return theirs | ours


def record_units(table: Path, units: dict[str, str]) -> None:
    if units:
        write_file(_file_of(table), _Record(units=units).model_dump_json().encode() + b"\n")
    else:
        _file_of(table).unlink(missing_ok=True)


def _key(name: str) -> str:
    return forecast_of(column_key(name))


def _file_of(table: Path) -> Path:
    return beside(table, "units.json")


def _recorded(file: Path) -> dict[str, str]:
    try:
        return _Record.model_validate_json(file.read_bytes()).units
    except FileNotFoundError:
        return {}
    except ValidationError:
        cause = "is damaged, or of a later release; delete it to append without its check of units"
        raise InputError(Fault(cause, str(file))) from None


def _ratio(kept: KeptSeries, series: Series, name: str) -> float | None:
    """Compare the new values' size with that of the table's week that is nearest to them."""
    column = series.names.index(name)
    given = [values[column] for values in series.rows.values()]
    # A negative price is no sign of another unit.
    new = _size([value for value in given if name not in PRICES or value > 0])
    first_s = min(series.rows)
    centre_s = min(kept.rows, key=lambda time_s: abs(time_s - first_s), default=first_s)
    week = [row for time_s, row in kept.rows.items() if abs(time_s - centre_s) <= _WEEK_S]
    for place in map(kept.table.find, (name, partner(name))):
        if place is not None and (old := _size([number_in(row[place]) for row in week])):
            return new / old
    return None


def _size(values: list[float | None]) -> float:
    sizes = np.abs(np.array(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.quantile(sizes, 0.9)) if len(sizes) else 0
