"""Reading a case folder: every file, and the checks across files."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.case.assumptions import DEFAULTS
from vpp_reserve.case.case import Case, CaseFiles
from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.devices import KINDS, Device, EvSession
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.settings import (
    SECTIONS,
    Header,
    Product,
    SessionSettings,
    Settings,
    TableStyle,
    UncertaintySettings,
)
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.assumed import (
    FIRM,
    defaulted_columns,
    generator_faults,
    minimum_load_faults,
    with_availability,
    with_defaults,
    with_firm_generators,
)
from vpp_reserve.inputs.case_files import CaseSource, files_of, opened
from vpp_reserve.inputs.devices import read_devices
from vpp_reserve.inputs.forecast import ForecastReader
from vpp_reserve.inputs.lead_time import at_lead_time
from vpp_reserve.inputs.network import read_case_network
from vpp_reserve.inputs.past import far_sessions, past_of
from vpp_reserve.inputs.scaling import scaled
from vpp_reserve.inputs.sessions import SessionReader
from vpp_reserve.inputs.settings import (
    Overrides,
    SettingsFile,
    known_until_of,
    left_to_market,
    parse_overrides,
    product_doubts,
    read_settings,
    with_own_terms,
)
from vpp_reserve.inputs.tables.files import held_files
from vpp_reserve.inputs.tables.rows import Row, RowReader
from vpp_reserve.inputs.unit_checks import device_suspicions
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.past import Past, cut_off_s
from vpp_reserve.uncertainty.history.session_log import SessionLog
from vpp_reserve.warning_codes import Code

MAX_PART_STEPS = 1_000_000


def load_case(path: CaseSource, overrides: Overrides = ()) -> Case:
    """Read and check a case, given its folder or its case.toml.

    `overrides` change settings, as `{"product.reliability": 0.99}` or as
    `["product.reliability=0.99"]`. Raises one `InputError` with every fault found.
    """
    findings = Findings()
    if isinstance(path, str | os.PathLike):
        files = CaseFiles(Path(path, "case.toml") if Path(path).is_dir() else Path(path), {}, {})
    else:
        files = files_of(path)
    changes = {**files.overrides, **parse_overrides(overrides, findings)}
    return load_files(CaseFiles(files.path, changes, files.contents), findings)


def load_files(files: CaseFiles, findings: Findings) -> Case:
    """Read a case from memory or disk, and let it keep the bytes that it was read from."""
    with held_files(files.contents) as read:
        case = read_case(files.path, files.overrides, findings, needs_prices=False)
    findings.raise_faults()
    assert case is not None
    overrides = {"name": case.settings.name, **files.overrides}  # the default is the folder's
    object.__setattr__(case, "files", CaseFiles(files.path, overrides, read))
    return case


def read_case(
    source: CaseSource, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> Case | None:
    """Read a case and add its faults to `findings`, where `load_case` would raise them."""
    with opened(source, overrides, findings) as (path, changes):
        reader = _Reader(read_settings(path, changes, findings), findings)
        found = reader.read(needs_prices, is_assessed=True)
    return found and found[0]


def read_case_and_past(
    path: Path,
    overrides: Overrides,
    findings: Findings,
    *,
    needs_prices: bool,
    replayed_until_s: float | None = None,
) -> tuple[Case, Past] | None:
    """Read a case whose window is a whole day, and the past that its windows can learn from.

    For a backtest from the window up to `replayed_until_s`, the case has learnt nothing yet, the
    past has all actual values, and gaps are no fault.
    """
    reader = _Reader(read_settings(path, overrides, findings), findings, replayed_until_s)
    return reader.read(needs_prices, is_assessed=False)


class _Reader:
    """Reads a case's files, and goes on past a fault so that all are found at once."""

    def __init__(
        self, file: SettingsFile, findings: Findings, until_s: float | None = None
    ) -> None:
        self.file, self.findings, self.replayed_until_s = file, findings, until_s
        self.folder = file.path.parent
        self.zone = ZoneInfo("UTC")
        self.currency: str | None = None
        self.sections: dict[str, Any] = {}
        self.rows: dict[str, list[Row]] = {name: [] for name in KINDS}
        self.price_findings = Findings()
        self.log: SessionLog | None = None

    def read(self, needs_prices: bool, *, is_assessed: bool) -> tuple[Case, Past] | None:
        findings = self.findings
        header = self.file.header(findings)
        if header:
            self.zone, self.currency = ZoneInfo(header.timezone), header.currency
        for name, kind in SECTIONS.items():
            if name != "network" or name in self.file.values:
                self.sections[name] = self.file.section(name, kind, findings)
        self.sections["product"] = self._with_offset(self.sections["product"])
        tables = self.sections["products"] = self.file.products(findings)
        if self.sections["product"]:
            self.sections["product"] = with_own_terms(self.sections["product"], tables, self.file)
            findings.warn(Code.PRODUCT, *product_doubts(self.sections["product"], self.file))

        if (errors := self.sections["uncertainty"]) and (product := self.sections["product"]):
            with findings.collecting():
                self.sections["uncertainty"] = at_lead_time(
                    errors, product.lead_time_h, self.file, self._reader
                )
            self.sections["uncertainty"] = self._with_cut_off(self.sections["uncertainty"], product)

        fleet = Fleet.model_validate(self._devices())
        if self.sections["fleet"]:
            with findings.collecting():
                fleet = scaled(fleet, self.sections["fleet"], self.file)
        if self.log is not None:  # only what is learnt from it may reach the fleet
            fleet = fleet.model_copy(update={"ev_sessions": ()})
        is_listed = errors and errors.sessions == "listed" and fleet.ev_sessions
        if is_listed and self.sections["product"] and self.replayed_until_s is None:
            table = self.folder / self.sections["fleet"].ev_sessions
            findings.warn(
                Code.SESSIONS, *far_sessions(fleet, self.sections["product"], self.zone, table)
            )
        if is_listed and errors.ev_disruption_rule == "exact":
            cause = (
                "never lets more cars be absent than that share, and none of a very few. So the "
                "quantity is higher than independent cars can keep. Remove this key to bid"
            )
            key = "uncertainty.ev_disruption_rule"
            findings.warn(Code.EXACT_ABSENCES, self.file.fault(key, "exact", cause))
        feeder, network_json, forecast = None, None, None
        if self.sections.get("network"):
            defaults = DEFAULTS[header.assumptions if header else "real"]
            with findings.collecting():
                feeder, network_json, self.sections["network"] = read_case_network(
                    self.folder, self.sections["network"], defaults, self.rows, findings
                )
        for name, rows in self.rows.items():
            self._reader.doubt(
                device_suspicions(name, rows, feeder, "connection" in self.file.values)
            )
        settings = None
        if header and None not in self.sections.values():
            settings = with_defaults(Settings(**header.model_dump(), **self.sections))
        if self.sections["forecast"]:
            with findings.collecting():
                forecast, series = self._forecast(
                    header, settings.uncertainty if settings else None
                )
        if needs_prices:
            findings.faults.extend(self.price_findings.faults)
        if findings.faults or settings is None or forecast is None:
            return None
        case = self._case(settings, fleet, forecast, feeder, network_json)
        findings.faults += minimum_load_faults(case.fleet, self.rows["generators"])
        with findings.collecting():
            past = past_of(case, series, self.log, self.file)
            if self.replayed_until_s is not None:
                case = past.replayed(case, self.replayed_until_s)
                if known_until := case.settings.uncertainty.known_until:
                    past = replace(past, lead=case.settings.product.start - known_until)
            else:
                case = past.opened(case) if is_assessed else past.learn(case, is_assessed=False)
        return (case, past) if not findings.faults and self._fits_memory(case) else None

    def _case(
        self,
        settings: Settings,
        fleet: Fleet,
        forecast: Forecast,
        feeder: Feeder | None,
        network_json: str | None,
    ) -> Case:
        """Put the parts together, with the defaults of the case's assumptions."""
        if FIRM not in map(str.casefold, forecast.columns):
            fleet = with_firm_generators(fleet)
        fleet = with_availability(fleet, self.rows, settings.defaults)
        defaulted = (*settings.defaulted, *defaulted_columns(fleet, self.rows))
        defaulted += left_to_market(settings, self.file)
        generators = self.rows["generators"]
        return Case(
            settings.model_copy(update={"defaulted": defaulted}),
            fleet,
            forecast,
            feeder,
            network_json,
            warnings=tuple(dict.fromkeys(self.findings.warnings)),
            price_faults=tuple(self.price_findings.faults),
            job_faults=tuple(
                generator_faults(fleet, generators, settings.product, settings.defaults)
            ),
        )

    def _fits_memory(self, case: Case) -> bool:
        """Refuse a case whose model would be too large, though each file is within its limit."""
        product = case.settings.product
        parts = sum(map(len, case.devices.values())) + len(case.feeder.buses if case.feeder else ())
        if parts * product.steps > MAX_PART_STEPS:
            cause = (
                f"makes {product.steps:,} steps of {parts:,} buses and devices; their product may "
                f"be at most {MAX_PART_STEPS:,}. Use longer steps, or split the network"
            )
            self.findings.faults.append(
                self.file.fault("product.step_min", product.step_min, cause)
            )
        return parts * product.steps <= MAX_PART_STEPS

    @property
    def _reader(self) -> RowReader:
        style = self.sections["tables"] or TableStyle()
        needs_bus = "network" in self.file.values
        return RowReader(self.zone, style, self.findings, needs_bus, self.currency)

    def _with_offset(self, product: Product | None) -> Product | None:
        if product is None:
            return None
        try:
            return product.model_copy(update={"start": to_utc(product.start, self.zone)})
        except ValueError as error:
            self.findings.faults.append(self.file.fault("product.start", product.start, str(error)))
            return None

    def _with_cut_off(self, errors: UncertaintySettings, product: Product) -> UncertaintySettings:
        known_until = None
        with self.findings.collecting():
            known_until = known_until_of(errors, self.zone, self.file, product.start)
        return (
            errors.model_copy(update={"known_until": known_until}) if errors.known_until else errors
        )

    def _devices(self) -> dict[str, list[Device]]:
        given = self.file.values.get("fleet", {})
        if isinstance(given, dict) and all(key.endswith("scale") for key in given):
            cause = f"name at least one table: {', '.join(KINDS)}"
            self.findings.faults.append(self.file.fault("fleet", None, cause))
        devices = {}
        for name in KINDS:
            if file_name := getattr(self.sections["fleet"], name, None):
                with self.findings.collecting():
                    devices[name], self.rows[name] = self._table(name, self.folder / file_name)
        return devices

    def _table(self, name: str, path: Path) -> tuple[list[Device], list[Row]]:
        is_learnt = getattr(self.sections["uncertainty"], "sessions", None) == "history"
        if name == "ev_sessions":
            settings = self.sections["sessions"] or SessionSettings()
            fills_gaps = bool(self.file.values.get("sessions")) or is_learnt
            reader = SessionReader(settings, self.file.path, self._reader, fills_gaps)
            sessions, rows = reader.read(path)
            if is_learnt:
                own = cast(list[EvSession], sessions)
                self.log = SessionLog.of(own, reader.chargers, reader.overlapping)
            return sessions, rows
        return read_devices(path, KINDS[name], self._reader, self.file.values.get("format", 1))

    def _forecast(
        self, header: Header | None, errors: UncertaintySettings | None
    ) -> tuple[Forecast, Forecast]:
        rule: Any = getattr(self.sections["product"], "baseline", "adaptive")
        errors_from = errors and errors.errors
        reader = ForecastReader(
            self.rows, self._reader, self.price_findings, rule, reads_bands=errors_from != "stated"
        )
        paths = [self.folder / name for name in self.sections["forecast"].files]
        product = self.sections["product"] if header else None
        is_replayed, past_s = self.replayed_until_s is not None, None
        looks_back = errors_from in ("auto", "history") or bool(errors and errors.known_until)
        if product and errors and (is_replayed or looks_back):
            until_s = cut_off_s(product.start, self.zone, errors.known_until)
            since_s = until_s - errors.history_days * DAY_S
            if errors_from in ("stated", "typical"):
                since_s = until_s - DAY_S if errors.known_until else product.start.timestamp()
            past_s = np.array([since_s, self.replayed_until_s or until_s])
        # History that nobody asked for must not keep a case from opening.
        forgives = errors_from != "history"
        if product and is_replayed:
            replayed_s = np.array([product.start.timestamp(), self.replayed_until_s])
            return reader.read(paths, None, past_s, replayed_s=replayed_s)
        return reader.read(paths, product, past_s, forgives=forgives)
