"""Reading a case for a whole local day."""

from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import date_faults, parse_date
from vpp_reserve.case.day import divides, window_edges, window_lengths_h, windows_of_day
from vpp_reserve.case.settings import Product
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.case_folder import read_case
from vpp_reserve.inputs.settings import Overrides, parse_overrides, read_settings


def read_day_case(
    path: Path, day: date, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> tuple[Case, list[Case]] | None:
    """Read a case with the whole day as its window, and cut it into the product's windows."""
    changes = parse_overrides(overrides, findings) | {"product.start": day.isoformat()}
    file = read_settings(path, changes, findings)
    header, product = file.header(findings), file.section("product", Product, findings)
    if header is None or product is None:
        return None
    edges = window_edges(day, ZoneInfo(header.timezone), product.duration_h)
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
    case = read_case(path, changes, findings, needs_prices=needs_prices)
    return None if case is None else (case, windows_of_day(case, product.duration_h))


def as_date(given: date | str, findings: Findings) -> date | None:
    findings.faults += date_faults("date", given)
    return parse_date(given)
