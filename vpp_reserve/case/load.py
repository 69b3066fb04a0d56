"""Reading a case folder: every file, and the checks across files."""

import os
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from vpp_reserve.case.case import Case, step_edges_s
from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.devices import TABLES, Device, Fleet
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.forecast import PRICE, TEMPERATURE, Forecast
from vpp_reserve.case.load_network import load_network
from vpp_reserve.case.read_devices import Row, read_devices
from vpp_reserve.case.read_forecast import check_coverage, check_values, read_forecast
from vpp_reserve.case.read_settings import Overrides, SettingsFile, read_settings
from vpp_reserve.case.settings import SECTIONS, Product, Settings, TableStyle
from vpp_reserve.case.tables import read_table
from vpp_reserve.errors import Fault, InputError, did_you_mean


def load_case(path: str | os.PathLike[str], overrides: Overrides = ()) -> Case:
    """Read and check a case, given its folder or its case.toml.

    `overrides` change settings, as `{"product.reliability": 0.99}` or as
    `["product.reliability=0.99"]`. Raises one `InputError` with every fault found.
    """
    findings = Findings()
    case = read_case(Path(path), overrides, findings, needs_prices=False)
    findings.raise_faults()
    assert case is not None
    return case


def read_case(
    path: Path, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> Case | None:
    """Like `load_case`, for a caller with faults of its own to add."""
    reader = _Reader(
        read_settings(path / "case.toml" if path.is_dir() else path, overrides, findings), findings
    )
    return reader.read(needs_prices)


class _Reader:
    """Each step goes as far as the sound part of the input allows."""

    def __init__(self, file: SettingsFile, findings: Findings) -> None:
        self.file, self.findings = file, findings
        self.folder = file.path.parent
        self.zone = ZoneInfo("UTC")
        self.sections: dict[str, Any] = {}
        self.rows: dict[str, list[Row]] = {name: [] for name in TABLES}
        self.price_findings = Findings()

    def read(self, needs_prices: bool) -> Case | None:
        findings = self.findings
        header = self.file.header(findings)
        if header:
            self.zone = ZoneInfo(header.timezone)
        for name, kind in SECTIONS.items():
            if name != "network" or name in self.file.values:
                self.sections[name] = self.file.section(name, kind, findings)
        self.sections["product"] = self._with_offset(self.sections["product"])

        devices = self._devices()
        feeder, network_json, forecast = None, None, None
        if self.sections.get("network"):
            with findings.collecting():
                feeder, network_json = load_network(
                    self.folder, self.sections["network"], self.rows, findings
                )
        if self.sections["forecast"]:
            with findings.collecting():
                forecast = self._forecast(self.sections["product"] if header else None)
        if needs_prices:
            findings.faults.extend(self.price_findings.faults)
        if findings.faults or header is None or forecast is None:
            return None
        return Case(
            Settings(**header.model_dump(), **self.sections),
            Fleet.model_validate(devices),
            forecast,
            feeder,
            network_json,
            tuple(map(str, dict.fromkeys(findings.warnings))),
            tuple(self.price_findings.faults),
        )

    @property
    def _style(self) -> TableStyle:
        return self.sections["tables"] or TableStyle()

    def _with_offset(self, product: Product | None) -> Product | None:
        if product is None:
            return None
        try:
            return product.model_copy(update={"start": to_utc(product.start, self.zone)})
        except ValueError as error:
            self.findings.faults.append(self.file.fault("product.start", product.start, str(error)))
            return None

    def _devices(self) -> dict[str, list[Device]]:
        if self.file.values.get("fleet", {}) == {}:
            cause = f"name at least one table: {', '.join(TABLES)}"
            self.findings.faults.append(self.file.fault("fleet", None, cause))
        devices = {}
        for name, kind in TABLES.items():
            if file_name := getattr(self.sections["fleet"], name, None):
                with self.findings.collecting():
                    devices[name], self.rows[name] = read_devices(
                        self.folder / file_name,
                        kind,
                        zone=self.zone,
                        style=self._style,
                        needs_bus="network" in self.file.values,
                        findings=self.findings,
                    )
        return devices

    def _forecast(self, product: Product | None) -> Forecast:
        path = self.folder / self.sections["forecast"].file
        profiled = [row for rows in self.rows.values() for row in rows if "profile" in row.values]
        needed = dict.fromkeys(row.values["profile"] for row in profiled)
        if self.rows["heat_pumps"]:
            needed[TEMPERATURE] = None
        table = read_table(path, ["time", PRICE, *needed])
        if not table.has("time"):
            raise InputError(Fault("this column is missing", str(path), column="time"))
        for row in profiled:
            if not table.has(name := row.values["profile"]):
                cause = f"is not a column of {path.name}" + did_you_mean(name, table.header)
                self.findings.faults.append(row.fault("profile", cause))
        if TEMPERATURE in needed and not table.has(TEMPERATURE):
            cause = "this column is missing, and heat pumps need it"
            self.findings.faults.append(Fault(cause, str(path), column=TEMPERATURE))
        if not table.has(PRICE):
            cause = "this column is missing; the supply curve needs it (--no-curve does not)"
            self.price_findings.faults.append(Fault(cause, str(path), column=PRICE))

        file = read_forecast(
            table,
            [name for name in {**needed, PRICE: None} if table.has(name)],
            zone=self.zone,
            style=self._style,
            step_s=product.step_min * 60 if product else 3600,
            findings=self.findings,
        )
        if product:
            edges_s = step_edges_s(product)
            check_coverage(file, edges_s, self.zone, self.findings)
            shares = {row.values.get("profile") for row in self.rows["generators"]}
            for name in file.forecast.columns:
                findings = self.findings if name in needed else self.price_findings
                check_values(file, name, edges_s, is_share=name in shares, findings=findings)
        return file.forecast
