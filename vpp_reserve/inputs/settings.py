"""Reading case.toml and the overrides given with it."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from vpp_reserve.case.clock import local_text, to_utc
from vpp_reserve.case.markets import MARKETS
from vpp_reserve.case.product_rules import MARKETS_ENDURANCE
from vpp_reserve.case.settings import (
    CASE_FORMAT,
    PRODUCT_TABLES,
    SECTIONS,
    Header,
    Product,
    ProductTerms,
    Section,
    Settings,
    UncertaintySettings,
    terms_of,
)
from vpp_reserve.choices import Overrides as Overrides
from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.starter_marks import MARK, STAND_INS
from vpp_reserve.inputs.tables.files import decode, read_bytes
from vpp_reserve.warning_codes import Code

MAX_SETTINGS_CHARACTERS = 100_000


S = TypeVar("S", bound=Section)

_TABLES = (*SECTIONS, "products")
_ALL_KEYS = [
    *Header.model_fields,
    *SECTIONS,
    "products",
    *(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields),
]


@dataclass(frozen=True)
class SettingsFile:
    """A parsed case.toml. Its sections are checked one by one, so a bad one hides no fault."""

    path: Path
    values: dict[str, Any]
    overridden: frozenset[str]

    def fault(self, key: str, value: object, cause: str) -> Fault:
        source = f"{self.path} (--set)" if key in self.overridden else str(self.path)
        return Fault(cause, source, column=key, value=None if value is None else str(value))

    def header(self, findings: Findings) -> Header | None:
        given = {key: value for key, value in self.values.items() if key not in _TABLES}
        for key, stand_in in STAND_INS.items():
            if given.get(key) == MARK:
                given[key] = stand_in
                cause = f"is still to be set, and {stand_in} stands in. Put in your own"
                findings.warn(Code.STARTER_VALUE, self.fault(key, MARK, cause))
        return self._validate(
            Header, "", {"name": self.path.resolve().parent.name} | given, findings
        )

    def section(self, name: str, kind: type[S], findings: Findings) -> S | None:
        given = self.values.get(name, {})
        if not isinstance(given, dict):
            findings.faults.append(self.fault(name, given, f"must be a section: [{name}]"))
            return None
        return self._validate(kind, f"{name}.", given, findings)

    def products(self, findings: Findings) -> dict[str, ProductTerms]:
        """Check the tables under [products]."""
        given, found = self.values.get("products", {}), {}
        for name, terms in given.items() if isinstance(given, dict) else [("", given)]:
            if name not in PRODUCT_TABLES or not isinstance(terms, dict):
                cause = f"must be a table named one of {', '.join(PRODUCT_TABLES)}"
                findings.faults.append(self.fault(f"products.{name}".rstrip("."), None, cause))
            elif own := self._validate(ProductTerms, f"products.{name}.", terms, findings):
                found[name] = own
        return found

    def _validate(
        self, kind: type[S], prefix: str, given: dict[str, Any], findings: Findings
    ) -> S | None:
        try:
            return kind.model_validate(given)
        except ValidationError as failure:
            errors = failure.errors()
        for error in errors:
            key, cause = f"{prefix}{error['loc'][0]}", cause_of(error)
            if error["type"] == "extra_forbidden":
                cause = "unknown key" + _nearest_key(key)
            elif error["type"] == "string_pattern_mismatch":
                cause = "must be a three-letter code, such as EUR"
            hidden = error["type"] == "missing" or isinstance(error["input"], dict)
            findings.faults.append(self.fault(key, None if hidden else error["input"], cause))
        # What is left may still be enough to check the files that it names.
        bad = {error["loc"][0] for error in errors}
        try:
            return kind.model_validate({k: v for k, v in given.items() if k not in bad})
        except ValidationError:
            return None


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub("\r\n?", "\n", decode(read_bytes(path), path))
    if len(text) > MAX_SETTINGS_CHARACTERS:
        cause = f"is longer than the limit of {MAX_SETTINGS_CHARACTERS:,} characters"
        raise InputError(Fault(cause, str(path)))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoting the line shows what an editor hides, such as a no-break space.
        at = re.search(r"at line (\d+)", str(error))
        line = repr(text.split("\n")[int(at[1]) - 1][:80]) if at else ""
        cause = f"is not valid TOML: {error} {line}".rstrip()
        raise InputError(Fault(cause, str(path))) from None
    _read_format_as_number(values, path)
    return values


def plain(value: Any) -> Any:
    """Turn the values of NumPy, pandas and pathlib into the Python ones that TOML would give."""
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, ZoneInfo):
        return value.key
    return value.to_pydatetime() if hasattr(value, "to_pydatetime") else value


def toml_bytes(values: Mapping[str, object], path: Path) -> bytes:
    """Write settings as TOML, without those that are None. `path` is for faults."""
    import tomli_w

    def kept(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {k: kept(f"{key}.{k}", v) for k, v in value.items() if v is not None}
        if isinstance(value, list):
            return [kept(key, part) for part in value]
        if not isinstance(value, str | int | float | date):
            cause = f"must be a text, a number or a time, and is a {type(value).__name__}"
            raise InputError(Fault(cause, str(path), column=key[1:]))
        return value

    return tomli_w.dumps(kept("", plain(values))).encode(errors="replace")


def _read_format_as_number(values: dict[str, Any], path: Path) -> None:
    """Take `format = "1"` and `format = 1.0` for the whole number that they mean."""
    if "format" not in values:
        return
    given = str(values["format"])
    if not (match := re.fullmatch(r" *(\d{1,9})(\.0+)? *", given, re.ASCII)):
        cause = "must be a whole number, as in format = 1"
        raise InputError(Fault(cause, str(path), column="format", value=given))
    values["format"] = int(match[1])


def read_settings(path: Path, overrides: Overrides, findings: Findings) -> SettingsFile:
    """Read case.toml, given the file or its folder, and apply the overrides."""
    path = path / "case.toml" if path.is_dir() else path
    values = read_toml(path)
    changes = parse_overrides(overrides, findings)
    if isinstance(tables := values.get("products"), dict):
        values["products"] = {_table_name(name): terms for name, terms in tables.items()}
    for key, value in changes.items():
        section, _, name = key.rpartition(".")
        if section.startswith("products."):
            with suppress(AttributeError, TypeError):  # what is no table is refused later
                table = _table_name(section.removeprefix("products."))
                values.setdefault("products", {}).setdefault(table, {})[name] = value
            continue
        target = values.setdefault(section, {}) if section in SECTIONS else values
        if isinstance(target, dict):
            target[name if section in SECTIONS else key] = value
    _read_format_as_number(values, path)
    file = SettingsFile(path, values, frozenset(changes))
    if values.get("format", 1) not in range(1, CASE_FORMAT + 1):
        cause = f"this release reads case formats 1 to {CASE_FORMAT}; a later one needs a newer one"
        raise InputError(file.fault("format", values["format"], cause))
    return file


def _table_name(name: str) -> str:
    return name.casefold().replace("-", "_")


def with_own_terms(
    product: Product, tables: Mapping[str, ProductTerms], file: SettingsFile
) -> Product:
    """Let the market's table under [products] give the keys that [product] does not state."""
    terms = terms_of(tables, product.market, product.direction) if product.market else {}
    unsaid: dict[str, float | None] = {
        key: value
        for key, value in terms.items()
        if key in Product.model_fields and key not in file.values["product"]
    }
    if "endurance_min" in unsaid:
        stated_min = file.values["product"].get("one_way_endurance_min")
        unsaid.setdefault("one_way_endurance_min", stated_min)
    return product.model_copy(update=unsaid)


def product_doubts(product: Product, file: SettingsFile) -> Iterator[Fault]:
    """Warn of keys that an endurance makes idle, or that ask less than the named market does.

    A provider's own terms can be easier, so that is no fault. `export` refuses the bid unless the
    market file states those terms too.
    """
    if product.endurance_min is not None and "product.recovery" in file.overridden:
        cause = "has no effect, because the endurance takes its place"
        yield file.fault("product.recovery", product.recovery, cause)
    if product.market is None:
        return
    for key, sign in (("ramp_min", -1), ("endurance_min", 1), ("buffer_share", 1)):
        own, asked = getattr(product, key) or 0, getattr(MARKETS[product.market], key)
        if sign * own < sign * asked:
            cause = (
                f"is easier than the {asked:g} that {product.market} asks; remove it to use that. "
                f"If your terms allow it, export needs {'min' if sign > 0 else 'max'}_{key} in its "
                "market file"
            )
            yield file.fault(f"product.{key}", f"{own:g}", cause)


def known_until_of(
    errors: UncertaintySettings, zone: ZoneInfo, file: SettingsFile, start: datetime | None = None
) -> datetime | None:
    """Return `known_until` in UTC, and refuse one after the window's `start`."""
    try:
        found = errors.known_until and to_utc(errors.known_until, zone)
        if found and start and found > start:
            raise ValueError(f"must not be after the start of delivery, {local_text(start, zone)}")
    except ValueError as error:
        key = "uncertainty.known_until"
        raise InputError(file.fault(key, errors.known_until, str(error))) from None
    return found


def left_to_market(settings: Settings, file: SettingsFile) -> tuple[str, ...]:
    """Return the entry of `Settings.defaulted` for a case whose endurance is its market's."""
    product, stated = settings.product, file.values["product"]
    stated = settings.terms_of(str(product.market), product.direction) | stated
    is_own = "endurance_min" in stated or stated.get("one_way_endurance_min")
    return (MARKETS_ENDURANCE,) if product.market and not is_own else ()


def parse_overrides(overrides: Overrides, findings: Findings) -> dict[str, object]:
    if isinstance(overrides, Mapping):
        return {key: plain(value) for key, value in overrides.items()}
    pairs = split_pairs("--set", overrides, "section.key=value", findings)
    return {key: parse_value(value) for _, key, value in pairs}


def split_pairs(
    option: str, texts: Iterable[str], form: str, findings: Findings
) -> Iterator[tuple[str, str, str]]:
    """Yield each text of a repeated option with its two sides of "=". `form` shows a good one."""
    for text in [texts] if isinstance(texts, str) else texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if key and equals:
            yield text, key, value
        else:
            findings.faults.append(Fault(f"{option} {text}: write {form}"))


def parse_value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _nearest_key(key: str) -> str:
    name = key.rpartition(".")[2]
    misplaced = [known for known in _ALL_KEYS if known.rpartition(".")[2] == name]
    return did_you_mean(key, misplaced) or did_you_mean(key, _ALL_KEYS)
