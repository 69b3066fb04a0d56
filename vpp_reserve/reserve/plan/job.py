"""The `plan` command: it reads the day, its prices and what is sold, and writes the plan."""

import datetime
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np

from vpp_reserve.case.clock import local_text
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.products import Tender, region_clash
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.awards import products_in, read_position
from vpp_reserve.inputs.capacity_prices import priced_products, read_capacity_prices
from vpp_reserve.inputs.day import as_date, read_day_cases
from vpp_reserve.inputs.sources import CaseSource, as_list, reusable
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.assess import draw_run
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.plan.result import day_problem, plan_of
from vpp_reserve.reserve.plan.tender import has_begun, tender_of
from vpp_reserve.reserve.position import too_many_errors
from vpp_reserve.run_options import PLAN, RunOptions, with_options
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.folder import read_plan, write_run
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.plan import Plan

log = logging.getLogger(__name__)


@with_options(PLAN)
def prepare_plan(
    case: CaseSource | Sequence[CaseSource],
    date: datetime.date | str,
    out: str | os.PathLike[str] | None = None,
    capacity_prices: FilePath | None = None,
    *,
    products: str | Sequence[str] | None = None,
    sold: FilePath | None = None,
    start: datetime.datetime | datetime.time | str | None = None,
    any_size: bool = False,
    **keywords: Unpack[RunOptions],
) -> Job[Plan]:
    """Choose what to sell in each block of the local day, together with the energy schedule.

    `capacity_prices` is a table of `time` and a column for each product, of which `products` picks
    some. `sold` is a table of what is won already, which is held. `start` plans the rest of the day
    from that time. `any_size` drops the markets' minimum and step. A list of cases is a pool, and
    the other options are those of `assess`.
    """
    tables = [Path(file) for file in (capacity_prices, sold) if file is not None]
    options = Options.of(keywords)
    setup = Setup.of(out, keywords, own_files=OWN_FILES["plan"], input_files=tables)
    findings = Findings([*options.faults(), *setup.faults()])
    sources, day, members = as_list(case, findings), as_date(date, findings), None
    with findings.collecting():
        priced, open_products, held = _products(capacity_prices, products, sold)
        if day:
            given = sources, day, reusable(keywords["overrides"]), findings, True
            begins = _start(start, day)
            members = read_day_cases(*given, may_have_begun=True, sells=held, start=begins)
    findings.raise_faults()
    assert members is not None
    windows = list(map(Pool, zip(*(member.windows() for member in members), strict=True)))
    if cause := too_many_errors(windows[0].members):
        raise InputError(f"a plan {cause}")
    whole = [member.whole for member in members]
    problem, first = day_problem(windows, whole, held, options.tolerance), whole[0]
    prices = Forecast(np.zeros(0), np.zeros(0), {})
    if capacity_prices is not None:
        span_s, names = (first.edges_s[0], first.edges_s[-1]), [x for x in held if x in priced]
        prices = read_capacity_prices(tables[0], first.settings, span_s, findings, names)
    findings.faults += options.sample_faults([problem.pool])
    findings.raise_faults()
    where = first.window[0], first.settings.zone, held
    sold_kw = None if sold is None else read_position(Path(sold), *where)
    tender = tender_of(problem, held, open_products, prices, sold_kw, any_size=any_size)
    if faults := list(_price_faults(problem, tender, open_products, tables[0])):
        raise InputError(faults)
    for warning in findings.warnings:
        log.warning("%s", warning)
    figures = (tender.prices_per_mw_h, tender.sold_kw, tender.most_kw, tender.step_kw)
    inputs = options.fingerprint(problem.pool) | {"the products": ", ".join(held)}
    names = ["the capacity prices", "what is sold", "what may be bid", "the sizes of bids"]
    inputs |= {
        name: digest(x.astype("<f8").tobytes()) for name, x in zip(names, figures, strict=True)
    }
    return _Job(
        command="plan",
        setup=setup.writing_baseline_of(problem.pool),
        inputs=inputs,
        windows=[problem.pool],
        problem=problem,
        tender=tender,
        options=options,
    ).checked()


plan = as_function(prepare_plan)


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Plan]):
    problem: Problem
    tender: Tender
    options: Options

    def work(self, executor: Executor) -> Plan:
        with self.progress() as progress:
            found = plan_of(
                self.problem, self.tender, self.options, self.inputs, executor, progress
            )
        for warning in found.summary.warnings:
            if warning not in self.problem.pool.warnings:  # those were logged before the work began
                log.warning("%s", warning)
        if self.setup.out is not None:
            write_run(found, self.out, lambda: draw_run(found))
        return found

    def read_finished(self) -> Plan:
        return read_plan(self.out)


def _products(
    prices: FilePath | None, asked: str | Sequence[str] | None, sold: FilePath | None
) -> tuple[list[str], list[str], list[str]]:
    """List the products that have prices, those that may be bid, and all that may be held."""
    if prices is None and sold is None:
        raise InputError("give --capacity-prices to choose a position, or --sold to hold one")
    priced = [] if prices is None else priced_products(Path(prices))
    if prices is not None and not priced:
        cause = (
            f"has no column for any product: {', '.join(PRODUCTS)}. `vpp-reserve import "
            "capacity-prices` writes them"
        )
        raise InputError(Fault(cause, str(prices)))
    bid = priced
    if asked is not None:
        words = asked.split(",") if isinstance(asked, str) else asked
        words = [word.strip().casefold().replace("-", "_") for word in words]
        each = {x: [own for own in priced if own in (x, f"{x}_up", f"{x}_down")] for x in words}
        cause = f"is not among the products that have prices: {', '.join(priced) or 'none has'}"
        if unknown := [word for word in words if not each[word]]:
            raise InputError(Fault(cause, column="products", value=word) for word in unknown)
        bid = [name for name in priced if any(name in own for own in each.values())]
    won = [] if sold is None else products_in(Path(sold))
    for file, names in ((prices, bid), (sold, [*bid, *won])):
        if clash := region_clash(names):
            cure = ". Choose with --products" if file is prices else ""
            raise InputError(Fault(clash + cure, str(file)))
    if not (held := [name for name in PRODUCTS if name in (*bid, *won)]):
        raise InputError(Fault("has no rows, and there are no prices to bid at", str(sold)))
    return priced, bid, held


def _start(given: object, day: datetime.date) -> datetime.datetime | None:
    if given is None:
        return None
    with suppress(ValueError):
        return datetime.datetime.combine(day, datetime.time.fromisoformat(str(given).zfill(5)))
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(str(given))
    cause = "is not a time, such as 13:00 or 2024-06-12T13:00"
    raise InputError(Fault(cause, column="from", value=str(given)))


def _price_faults(
    problem: Problem, tender: Tender, open_products: Sequence[str], file: Path
) -> Iterator[Fault]:
    first = problem.members[0]
    zone, is_open = first.settings.zone, ~has_begun(problem, tender.products[0])
    for name, prices in zip(tender.products, tender.prices_per_mw_h, strict=True):
        missing = np.flatnonzero(np.isnan(prices) & is_open & (name in open_products))
        if starts := [local_text(problem.spans[window][0], zone) for window in missing]:
            cause = (
                f"does not cover the day: there is no price for the blocks from {listed(starts, 3)}"
            )
            yield Fault(cause, str(file), column=name)
