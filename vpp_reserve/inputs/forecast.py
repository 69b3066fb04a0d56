"""Reads the case's forecast from its files, and checks that it has what the devices need."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import step_edges_s
from vpp_reserve.case.devices import KINDS, NAMING_COLUMNS, NEVER, column_or_constant
from vpp_reserve.case.forecast import ACTUAL, BAND, BASELINE, PRICE, TEMPERATURE, Forecast, partners
from vpp_reserve.case.settings import BaselineRule, Product
from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.assumed import FIRM, is_firm
from vpp_reserve.inputs.forecast_table import (
    ForecastFile,
    Use,
    are_implausible,
    band_faults,
    check_coverage,
    check_values,
    history_faults,
    join_forecasts,
    read_forecast,
)
from vpp_reserve.inputs.levels import open_ends, with_levels
from vpp_reserve.inputs.starter_marks import inherited_reasons, starter_warnings
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.inputs.tables.rows import Row, RowReader, Suspicion
from vpp_reserve.inputs.unit_checks import (
    load_profile_suspicion,
    price_suspicion,
    temperature_suspicion,
)
from vpp_reserve.warning_codes import Code

_MOST_BAD_CELLS = 0.02  # of those that are not 0
_USES: tuple[tuple[str, str, Use], ...] = (
    ("generators", "profile", "generation"),
    ("batteries", "soc_profile", "charge"),
)


@dataclass(frozen=True)
class ForecastReader:
    """Reads the forecast columns that the devices in `rows` need, and the prices."""

    rows: Mapping[str, list[Row]]
    reader: RowReader
    price_findings: Findings  # of faults that stop only a run that needs prices
    baseline: BaselineRule = "adaptive"
    reads_bands: bool = True

    def read(
        self,
        paths: Sequence[Path],
        product: Product | None,
        past_s: Floats | None = None,
        *,
        forgives: bool = False,
        replayed_s: Floats | None = None,
    ) -> tuple[Forecast, Forecast]:
        """Read the forecast, and check it in the product's window.

        Also return the columns that have actual values, with those. They are read only if `past_s`
        gives a stretch of time to check them in. If it `forgives`, their bad cells are gaps.
        A backtest has no window, but the stretch `replayed_s`.
        """
        profiled = self._named
        needed = dict.fromkeys(row.values[column] for row, column in profiled)
        used_by = {
            name: kind.label
            for table, kind in KINDS.items()
            for name in kind.forecast_columns
            if self.rows[table]
        }
        needed |= dict.fromkeys(used_by)
        switches = [name for name in needed if self._uses.get(name) == "in service"]
        foreseen = [name for name in needed if name not in switches]
        actuals = [] if past_s is None else [name + ACTUAL for name in foreseen]
        actuals += [] if replayed_s is None else [PRICE + ACTUAL]
        bands = [name + end for name in foreseen for end in BAND if self.reads_bands]
        needed |= dict.fromkeys([BASELINE] if self.baseline == "given" else [])
        names = list({**needed, PRICE: None})
        names += [name for name in (*actuals, *bands) if name not in needed]
        tables = _read_tables(paths, names)
        # The word `firm` names no column, unless the forecast has one of that name.
        if not any(table.has(FIRM) for table in tables):
            firm = {id(r) for r in self.rows["generators"] if is_firm(r.values.get("profile"))}
            profiled = [(row, x) for row, x in profiled if x != "profile" or id(row) not in firm]
            needed = {name: None for name in needed if not is_firm(name)}
        self._check_columns(tables, profiled, used_by)
        unasked = {name for name in actuals if name not in needed} if forgives else set()
        if unasked:
            names = self._without_doubled(names, unasked, tables)
        step_s = product.step_min * 60 if product else 3600
        files = [
            read_forecast(table, list(filter(table.has, names)), self.reader, step_s, switches)
            for table in tables
        ]
        joined = join_forecasts(files, self.reader.findings)
        forecast = joined.only([*needed, PRICE])
        paired = [name for name in forecast.columns if name + ACTUAL in joined.columns]
        series = joined.only([*paired, *(name + ACTUAL for name in paired)] if actuals else [])
        self._warn_of_units(files, forecast.columns)
        for table in tables:
            self.reader.findings.warn(Code.STARTER_VALUE, *starter_warnings(table))
            self.reader.findings.warn(Code.UNFIT_SOURCE, *inherited_reasons(table))
        if product:
            self._check_window(files, forecast, set(needed), product)
        if past_s is not None and forgives:
            series = self._forgiven(files, series, unasked, past_s)
        elif past_s is not None:
            checked = series.columns if product else joined.columns
            self.reader.findings.faults += self._past_faults(files, checked, past_s)
        if (span_s := step_edges_s(product) if product else replayed_s) is not None:
            self._check_bands(files, joined, [x for x in foreseen if x in joined.columns], span_s)
        forecast = replace(forecast, columns={**forecast.columns, **joined.only(bands).columns})
        of_series = joined.only([name + end for name in paired for end in BAND if actuals])
        series = replace(series, columns={**series.columns, **of_series.columns})
        levels = [name for name, use in self._uses.items() if use == "charge"]
        each = [file.forecast for file in files]
        forecast = with_levels(forecast, each, levels)
        if product:
            end_s = step_edges_s(product)[-1]
            self.reader.findings.warn(Code.DOUBTFUL_VALUE, *open_ends(forecast, end_s, paths[0]))
        return forecast, with_levels(series, each, levels)

    @cached_property
    def _named(self) -> list[tuple[Row, str]]:
        """The cells of the devices' rows that name a column of the forecast."""
        cells = ((row, x) for rows in self.rows.values() for row in rows for x in NAMING_COLUMNS)
        return [
            (row, column)
            for row, column in cells
            if (name := row.values.get(column))
            and (column != "in_service" or column_or_constant(name) not in (None, NEVER))
        ]

    @cached_property
    def _uses(self) -> dict[str, Use]:
        """The columns whose values have a range, with their partners."""
        uses: dict[str, Use] = {}
        for table, column, use in _USES:
            names = {row.values[column] for row in self.rows[table] if column in row.values}
            uses |= {partner: use for name in sorted(names) for partner in partners(name)}
        return uses | {row.values[x]: "in service" for row, x in self._named if x == "in_service"}

    def _check_bands(
        self, files: list[ForecastFile], joined: Forecast, names: list[str], span_s: Floats
    ) -> None:
        for file, name in itertools.product(files, names):
            for end in (name + end for end in BAND if name + end in file.forecast.columns):
                use, findings = self._uses.get(end), self.reader.findings
                check_values(file, end, span_s, joined, findings, use, may_be_blank=True)
            self.reader.findings.faults += band_faults(
                file, name, joined, span_s, self._uses.get(name)
            )

    def _without_doubled(
        self, names: list[str], unasked: set[str], tables: list[Table]
    ) -> list[str]:
        doubled = Findings()
        for table in tables:
            for name in filter(table.has, sorted(unasked)):
                with doubled.collecting():
                    table.column(name)
        self._warn(doubled.faults, "so it is not read")
        return [name for name in names if all(name != fault.column for fault in doubled.faults)]

    def _forgiven(
        self, files: list[ForecastFile], series: Forecast, unasked: set[str], span_s: Floats
    ) -> Forecast:
        """Make gaps of the history's bad cells. Many show another unit, which spoils the rest."""
        findings = self.reader.findings
        bad = [fault for fault in findings.faults if fault.column in unasked]
        bad += self._past_faults(files, series.columns, span_s)
        findings.faults[:] = [fault for fault in findings.faults if fault.column not in unasked]
        columns, past = dict(series.columns), series.rows_within(span_s)
        for name in (name for name in series.columns if name + ACTUAL in series.columns):
            actual = columns[name + ACTUAL]
            is_odd = partial(are_implausible, name, use=self._uses.get(name))
            wrong = is_odd(columns[name]) | is_odd(actual)
            faults = [fault for fault in bad if fault.column in (name, name + ACTUAL)]
            if wrong[past].sum() > _MOST_BAD_CELLS * (np.abs(actual[past]) > 0).sum():
                self._warn(faults[:1], f"as in many rows, so nothing is learnt of {name}")
                wrong[:] = True
            else:
                self._warn(faults[:1], "so such cells count as gaps in the history")
            columns[name + ACTUAL] = np.where(wrong, np.nan, actual)
        return replace(series, columns=columns)

    def _warn(self, faults: list[Fault], effect: str) -> None:
        self.reader.findings.warn(
            Code.LEFT_OUT, *[replace(x, cause=f"{x.cause}; {effect}") for x in faults]
        )

    def _past_faults(
        self, files: list[ForecastFile], names: Collection[str], span_s: Floats
    ) -> Iterator[Fault]:
        for file in files:
            for name in (name for name in file.forecast.columns if name in names):
                yield from history_faults(file, name, span_s, self._uses.get(name))

    def _check_columns(
        self, tables: list[Table], profiled: list[tuple[Row, str]], used_by: dict[str, str]
    ) -> None:
        def lacks(name: str) -> bool:
            return not any(table.has(name) for table in tables)

        paths = ", ".join(str(table.path) for table in tables)
        names = " or ".join(table.path.name for table in tables)
        titles = [title for table in tables for title in table.header]
        hints: dict[str, str] = {}
        for row, column in profiled:
            if lacks(name := row.values[column]):
                if name not in hints and len(hints) < 50:  # each search runs over all titles
                    hints[name] = did_you_mean(name, titles)
                cause = f"is not a column of {names}{hints.get(name, '')}"
                self.reader.findings.faults.append(row.fault(column, cause))
        for name in filter(lacks, used_by):
            cause = f"this column is missing, and {used_by[name]} need it"
            self.reader.findings.faults.append(Fault(cause, paths, column=name))
        if self.baseline == "given" and lacks(BASELINE):
            cause = 'this column is missing, and product.baseline = "given" needs it'
            self.reader.findings.faults.append(Fault(cause, paths, column=BASELINE))
        if self.baseline != "adaptive":
            cause = "is the name of the baseline's own column; give the profile another"
            taken = ((row, x) for row, x in profiled if row.values[x] == BASELINE)
            self.reader.findings.faults += [row.fault(x, cause) for row, x in taken]
        levels = {row.values[x] for row, x in profiled if x == "soc_profile"}
        cause = "is some battery's soc_profile, and cannot be this as well"
        twice = ((row, x) for row, x in profiled if x != "soc_profile" and row.values[x] in levels)
        self.reader.findings.faults += [row.fault(x, cause) for row, x in twice]
        if lacks(PRICE):
            cause = "this column is missing; the supply curve needs it (--no-curve does not)"
            self.price_findings.faults.append(Fault(cause, paths, column=PRICE))

    def _check_window(
        self, files: list[ForecastFile], forecast: Forecast, needed: set[str], product: Product
    ) -> None:
        edges_s = step_edges_s(product)
        checked: set[tuple[Path, ...]] = set()
        for name in sorted(forecast.columns, key=lambda name: name not in needed):
            findings = self.reader.findings if name in needed else self.price_findings
            holders = [file for file in files if name in file.forecast.columns]
            if (key := tuple(file.path for file in holders)) not in checked:
                checked.add(key)
                # A gap in all files is reported below, and stops every run.
                if name in needed or len(holders) < len(files):
                    check_coverage(holders, edges_s, self.reader.zone, findings)
            for file in holders:
                check_values(file, name, edges_s, forecast, findings, self._uses.get(name))
                if self._uses.get(name) == "charge":  # the next row says where the level ends
                    after_s = edges_s[-1] + np.arange(2)
                    findings.faults += history_faults(file, name, after_s, "charge")
        if not needed:
            check_coverage(files, edges_s, self.reader.zone, self.reader.findings)
        advice = "; the supply curve needs prices, or a forecast of them (--no-curve does not)"
        self.price_findings.faults[:] = [
            replace(fault, cause=fault.cause + advice) if fault.column == "time" else fault
            for fault in self.price_findings.faults
        ]

    def _warn_of_units(self, files: list[ForecastFile], names: Collection[str]) -> None:
        loads_kw = defaultdict(list)
        for row in self.rows["loads"]:
            loads_kw[row.values.get("profile")].append(row.values.get("p_kw", 1))
        for file in files:
            for name, values in file.forecast.columns.items():
                if name not in names or (name == BASELINE and name not in loads_kw):
                    continue
                if name == PRICE:
                    cause = price_suspicion(values, self.reader.currency)
                elif name == TEMPERATURE:
                    cause = temperature_suspicion(values)
                else:
                    cause = load_profile_suspicion(values, loads_kw[name])
                if cause:
                    fault = Fault(cause, str(file.path), column=name)
                    self.reader.doubt([Suspicion(fault, flatters=True)])


def _read_tables(paths: Sequence[Path], names: list[str]) -> list[Table]:
    tables, findings = [], Findings()
    for path in paths:
        with findings.collecting():
            tables.append(read_table(path, ["time", *names], sheet="forecast"))
            if not tables[-1].has("time"):
                cause = "this column is missing; `vpp-reserve import` reads a publisher's file"
                raise InputError(Fault(cause, str(path), column="time"))
    findings.raise_faults()
    return tables
