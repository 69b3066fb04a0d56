"""Reading a case for a whole local day."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import date_faults, local_text, parse_date, to_utc
from vpp_reserve.case.day import divides, window_edges, window_lengths_h, windows_of_day
from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.settings import Product, ProductTerms, UncertaintySettings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.case_files import CaseSource, opened
from vpp_reserve.inputs.case_folder import read_case_and_past
from vpp_reserve.inputs.settings import Overrides, SettingsFile, known_until_of, read_settings
from vpp_reserve.inputs.sources import file_name, mismatches, with_overrides
from vpp_reserve.uncertainty.history.past import Past


class DayCase(NamedTuple):
    """A case whose window is a whole local day, with its past and the product's own duration."""

    whole: Case
    past: Past
    duration_h: float

    def windows(self, duration_h: float | None = None) -> list[Case]:
        """Cut the day into windows, each with what it learns for its own hours."""
        return list(map(self.past.learn, windows_of_day(self.whole, duration_h or self.duration_h)))


def read_day_cases(
    sources: Sequence[CaseSource],
    day: date,
    overrides: Overrides,
    findings: Findings,
    needs_prices: bool,
    last_replayed: date | None = None,
    *,
    may_have_begun: bool = False,
    sells: Sequence[str] = (),
    start: datetime | None = None,
) -> list[DayCase] | None:
    """Read the cases of a pool for a day. None if that leaves faults in `findings`.

    If the day `may_have_begun`, the windows that start before `known_until` are left out. A plan
    names the products that it `sells`, which take the place of the cases' own, and may `start`
    within the day.
    """
    members, files, last_windows = [], [], []
    for source, changes in with_overrides(sources, overrides, findings):
        own = Findings()
        with own.collecting():
            if sells:
                with opened(source, changes, own) as (path, given):
                    changes = changes | _selling(sells, read_settings(path, given, own), start)
            if found := read_day_case(
                source, day, changes, own, needs_prices, last_replayed, may_have_begun, start
            ):
                # The clocks do not change in the last window, so it has the product's own length.
                last_windows.append(windows_of_day(found.whole, found.duration_h)[-1])
                members.append(found)
                files.append(file_name(source))
        findings.faults += own.faults
    faults = mismatches(last_windows, files) if members else ()
    findings.faults += [fault for fault in faults if fault.column != "product.start"]
    return members if members and not findings.faults else None


def read_day_case(
    source: CaseSource,
    day: date,
    overrides: Overrides,
    findings: Findings,
    needs_prices: bool,
    last_replayed: date | None = None,
    may_have_begun: bool = False,
    start: datetime | None = None,
) -> DayCase | None:
    """Read a case with the whole day as its window; for a backtest, up to `last_replayed`."""
    with opened(source, overrides, findings) as (path, changes):
        as_given, changes = changes, changes | {"product.start": day.isoformat()}
        file = read_settings(path, changes, findings)
        header, product = file.header(findings), file.section("product", Product, findings)
        if header is None or product is None:
            return None
        edges = window_edges(day, ZoneInfo(header.timezone), product.duration_h)
        errors = file.section("uncertainty", UncertaintySettings, Findings())
        known_until = errors and known_until_of(errors, ZoneInfo(header.timezone), file)
        if start:
            edges = _from(start, edges, product, ZoneInfo(header.timezone))
        elif known_until and last_replayed:
            lead = _lead(
                read_settings(path, as_given, findings), ZoneInfo(header.timezone), findings
            )
            changes |= {"uncertainty.known_until": (edges[0] - lead).isoformat()}
        elif known_until and may_have_begun:
            edges = edges[min(bisect_left(edges, known_until), len(edges) - 2) :]
        lengths_h = window_lengths_h(edges)
        if not divides(product.duration_h, 24):
            cause = "must divide the 24 hours of a day"
            findings.faults.append(file.fault("product.duration_h", product.duration_h, cause))
        elif odd_h := [length_h for length_h in lengths_h if not divides(product.step_h, length_h)]:
            cause = f"does not divide the window of {odd_h[0]:g} h in which the clocks change"
            findings.faults.append(file.fault("product.step_min", product.step_min, cause))
            return None

        changes |= {"product.start": edges[0].isoformat(), "product.duration_h": sum(lengths_h)}
        if not divides(product.step_h, sum(lengths_h)):
            return None
        until_s = None
        if last_replayed:
            until_s = window_edges(last_replayed, ZoneInfo(header.timezone), 24)[-1].timestamp()
        found = read_case_and_past(
            path, changes, findings, needs_prices=needs_prices, replayed_until_s=until_s
        )
        findings.faults += found[0].job_faults if found else ()
        return found and DayCase(*found, product.duration_h)


def _selling(
    products: Sequence[str], file: SettingsFile, start: datetime | None
) -> dict[str, object]:
    """Read a case as one for the fastest of these products, whose checks cover the others.

    The terms that it states for its own market move to that market's table.
    """
    stated, errors = (file.values.get(name) for name in ("product", "uncertainty"))
    stated, changes = stated if isinstance(stated, dict) else {}, dict[str, object]()
    if (own := str(stated.get("market")).lower()) in MARKETS:
        keys = [key for key in ProductTerms.model_fields if key in stated]
        changes |= {f"products.{own}.{key}": stated[key] for key in keys}
    name = min((PRODUCTS[product][0] for product in products), key=lambda x: MARKETS[x].ramp_min)
    rules = {key: x for key, x in vars(MARKETS[name]).items() if key in Product.model_fields}
    rules |= {"market": name, "direction": "symmetric", "down_ratio": 1}
    if start and not (isinstance(errors, dict) and "known_until" in errors):
        changes["uncertainty.known_until"] = start.isoformat()
    return changes | {f"product.{key}": value for key, value in rules.items()}


def _from(
    start: datetime, edges: list[datetime], product: Product, zone: ZoneInfo
) -> list[datetime]:
    """Begin a day's edges at this time, which may cut a window short."""
    try:
        first = to_utc(start, zone)
        if not edges[0] <= first < edges[-1]:
            raise ValueError(f"must lie within the day, from {local_text(edges[0], zone)}")
        if (first - edges[0]).total_seconds() % (60 * product.step_min):
            raise ValueError(
                f"must be the start of a step of {product.step_min:g} min (product.step_min)"
            )
    except ValueError as error:
        raise InputError(Fault(str(error), column="from", value=start.isoformat(" "))) from None
    return [first, *(edge for edge in edges if edge > first)]


def _lead(file: SettingsFile, zone: ZoneInfo, findings: Findings) -> timedelta:
    """Find how long before its own window a case's `known_until` is. A backtest keeps that."""
    product = file.section("product", Product, findings)
    errors = file.section("uncertainty", UncertaintySettings, findings)
    if product is None or errors is None:
        return timedelta()
    try:
        start = to_utc(product.start, zone)
    except ValueError as error:
        raise InputError(file.fault("product.start", product.start, str(error))) from None
    return start - (known_until_of(errors, zone, file, start) or start)


def as_date(given: date | str, findings: Findings) -> date | None:
    findings.faults += date_faults("date", given)
    return parse_date(given)
