"""Writes a run as a market's bid file: it reads the offers, makes bids and calls the writer."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import get_args

import pandas as pd

from vpp_reserve.atomic import is_among, set_aside
from vpp_reserve.case.markets import MARKETS, product_name
from vpp_reserve.choices import BidFormat, UpTo
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings, choice_faults
from vpp_reserve.outputs.bids import fingrid, regelleistung, rules
from vpp_reserve.outputs.bids.fingrid_xml import BidTimeSeries
from vpp_reserve.outputs.bids.ladder import Bid, window_bids
from vpp_reserve.outputs.bids.market import Market, read_market
from vpp_reserve.outputs.bids.neighbours import OPPOSITE, Neighbours
from vpp_reserve.outputs.bids.offers import Supply
from vpp_reserve.outputs.bids.sources import read_supplies
from vpp_reserve.outputs.bids.table import COLUMNS, bid_table, table_bytes
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import run_folder, write_output
from vpp_reserve.runs.guards import output_faults, replaced_input_faults
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Exported(Described):
    """The result of `export_bids`. `bids` always has the columns of the format `table`."""

    facts_from = "outputs.facts.export:export_facts"

    path: Path | None  # None only under `allow_empty`, when there is nothing to bid
    bids: pd.DataFrame = field(repr=False)
    withdrawn: tuple[str, ...]  # the ids of earlier bids that the file withdraws
    warnings: Warnings
    assumed: tuple[str, ...] = ()  # what the bids assume, in place of the user's facts
    left_out: tuple[str, ...] = ()  # reserve that is not bid, and why
    kept: Path | None = None  # the new name of the file that was at `path` before


def export_bids(
    run: Run | Day | Plan | PathLike,
    out: PathLike,
    *,
    format: BidFormat = "table",
    market: PathLike | None = None,
    replaces: PathLike | None = None,
    up_to: UpTo = "safe",
    scale: bool = True,
    market_day: date | None = None,
    allow_empty: bool = False,
) -> Exported:
    """Write the bids of a run, or of its folder, to `out`. Nothing is sent anywhere.

    `market` is a market file, and `replaces` the bid file sent before. `scale` keeps a day to the
    share that is feasible together. `market_day` picks the Central European day for Fingrid.
    Of a plan, the product that the market file names is written, or else all as one table.

    Raises `InputError`, and writes nothing, if the run is unfit for a bid, does not fit the market
    or gives no bid. With `allow_empty` no bid is no error, and `path` is None. Earlier bids at
    `out` are kept under another name.
    """
    out, earlier = Path(out), None if replaces is None else Path(replaces)
    findings = Findings([*_option_faults(format, up_to, market, earlier, market_day)])
    findings.faults += (out_faults := list(_out_faults(out, format, market, run)))
    supplies, file = list[Supply](), None if market is None else Path(market)
    is_stored = not isinstance(run, Run | Day | Plan)
    with findings.collecting():
        source = run if isinstance(run, Run | Day | Plan) else Path(run)
        supplies = read_supplies(source, up_to, scale=scale)
        unfit, names = supplies[0].unfit, supplies[0].input_names
        findings.faults += [Fault(f"the run is unfit for a bid: {why}") for why in unfit]
        findings.faults += [] if out_faults else replaced_input_faults(out, names)
    with findings.collecting():
        sales = _sales(supplies, file, format)
    findings.raise_faults()
    if faults := [x for supply, terms in sales for x in _market_faults(supply, terms, format)]:
        raise InputError(replace(f, file=str(market)) if f.column else f for f in faults)
    neighbours = Neighbours.of(out, run_folder(str(run)) if is_stored else None)
    if faults := list(neighbours.double_sale_faults(*sales[0], earlier)):
        raise InputError(faults)
    each = [_bid_file(*sale, format, out, earlier, market_day, neighbours) for sale in sales]
    content, exported = each[0]
    if supplies[0].is_planned and format == "table":
        content, exported = _one_table([done for _, done in each], sales, out)
    if content is not None:
        kept = write_output(out, content)
    elif allow_empty:
        kept = set_aside(out, "is from before, and there is now nothing to bid")
    else:
        raise InputError(map(Fault, exported.warnings))
    for warning in exported.warnings:
        log.warning("%s", warning)
    return replace(exported, kept=kept)


def _sales(
    supplies: list[Supply], file: Path | None, format: BidFormat
) -> list[tuple[Supply, Market]]:
    """Pair the supplies that are exported with their markets' terms."""
    if not (supplies and supplies[0].is_planned):
        terms = read_market(file, supplies[0].market if supplies else None)
        return [(supply, terms) for supply in supplies]
    named, names = read_market(file).product, " or ".join(str(x.market) for x in supplies)
    chosen = [supply for supply in supplies if named in (None, supply.market)]
    chosen = [supply for supply in chosen if supply.offers] or chosen[:1]
    if not chosen or (len(chosen) > 1 and format != "table"):
        cause = f"must name one of the plan's markets: {names}"
        raise InputError(Fault(cause, str(file), column="product", value=named))
    if format == "fingrid":  # its documents also withdraw what an earlier plan has bid
        chosen = [replace(chosen[0], offers=chosen[0].offers + chosen[0].idle)]
        if not chosen[0].offers:
            raise InputError(map(Fault, chosen[0].left_out))
    return [(supply, read_market(file, supply.market)) for supply in chosen]


def _one_table(
    each: list[Exported], sales: list[tuple[Supply, Market]], out: Path
) -> tuple[bytes | None, Exported]:
    """Join the bids of a plan's markets, with a column that names each one's product."""
    if not (filled := [n for n, done in enumerate(each) if done.path]):
        return None, each[0]
    for n in filled:
        names = [product_name(str(sales[n][1].product), side) for side in each[n].bids.direction]
        each[n].bids.insert(COLUMNS.index("direction"), "product", names)
    table = pd.concat([each[n].bids for n in filled], ignore_index=True)
    return table_bytes(table, out.suffix), replace(
        each[filled[0]],
        bids=table,
        warnings=tuple(dict.fromkeys(warning for n in filled for warning in each[n].warnings)),
        left_out=tuple(note for done in each for note in done.left_out),
    )


def _bid_file(
    supply: Supply,
    market: Market,
    format: BidFormat,
    out: Path,
    earlier: Path | None,
    day: date | None,
    neighbours: Neighbours,
) -> tuple[bytes | None, Exported]:
    """Return the file's bytes and what was exported. With no bid, `left_out` says why."""
    now = datetime.now(UTC).replace(microsecond=0)
    if format == "fingrid":
        supply, day = fingrid.one_market_day(supply, day)
    bids, left_out = _bids(supply, market)
    withdrawn: list[BidTimeSeries] = []
    advice, same_windows = [], neighbours.with_bids_of(supply, market)
    if format == "fingrid" and day:
        if not (earlier or is_among(out, same_windows)):
            fingrid.refuse_other_fleets_bids(out, market, day, supply)
        before = fingrid.perhaps_sent(earlier, [*same_windows, out], market, day, supply)
        bids, withdrawn = fingrid.replacing_earlier(bids, before)
        # An update must be later than what it replaces.
        now = max([now, *(one.created + timedelta(seconds=1) for one in before)])
    elif format == "regelleistung":
        advice = regelleistung.deletion_warnings(earlier, same_windows)
    table = bid_table(bids, market, _currency(supply, market, format))
    if not bids and not withdrawn:
        advice += rules.underselling_warnings(supply, market)
        why = tuple(left_out or ["the run has no window"])
        return None, Exported(
            None, table, (), (*map(Code.NO_BID.warning, why), *advice), left_out=why
        )
    if format == "fingrid":
        content, more = fingrid.write_document(bids, withdrawn, market, now)
        more += fingrid.withdrawal_warnings(withdrawn, supply)
    elif format == "regelleistung":
        content, more = regelleistung.write_document(bids, market, now)
    else:
        content, more = table_bytes(table, out.suffix), []
    return content, Exported(
        out,
        table,
        withdrawn=tuple(series.id for series in withdrawn),
        warnings=(*supply.warnings, *rules.product_warnings(supply, market), *advice, *more),
        assumed=tuple(_assumed(supply, market, bids)),
        left_out=tuple(left_out),
    )


def _bids(supply: Supply, market: Market) -> tuple[list[Bid], list[str]]:
    portfolio = market.portfolio or supply.name
    windows, notes = supply.as_sold_in(market).windows(), list(supply.left_out)
    if len(empty := [offers[0] for offers in windows if offers[-1].quantity_kw == 0]) > 1:
        names = "; ".join(f"{offer.start:%H:%M} {offer.direction}" for offer in empty)
        notes.append(f"no bid in {len(empty)} windows that have 0 kW: {names}")
        windows = [offers for offers in windows if offers[-1].quantity_kw > 0]
    made = [window_bids(offers, market, portfolio) for offers in windows]
    notes += [note for _, own in made for note in own]
    return [bid for own, _ in made for bid in own], notes


def _assumed(supply: Supply, market: Market, bids: list[Bid]) -> Iterator[str]:
    """Add to the run's assumptions those on how its bids are sold."""
    yield from supply.assumed
    least_mw = MARKETS[market.product].bid_terms["min_mw"] if market.product else 0
    if any(bid.quantity_mw < least_mw for bid in bids):
        yield f"you sell through a pool, as the market takes no bid below {least_mw:g} MW (min_mw)"
    if side := supply.only_side:
        yield f"these devices sell no {OPPOSITE[side]}ward reserve in the same hours (direction)"
    firsts = (bid for bid in bids if bid.quantity_mw == bid.cumulative_mw > market.step_mw)
    if any(offer.costs and offer.costs.jumps_at_zero for offer in supply.offers) and any(
        bid.prices and bid.prices.cost_per_mw_h for bid in firsts
    ):
        yield "a window's first bid wins whole or not at all: it bears the cost of the baseline"


def _currency(supply: Supply, market: Market, format: BidFormat) -> str | None:
    return (market.currency or supply.currency) if format == "table" else "EUR"


def _market_faults(supply: Supply, market: Market, format: BidFormat) -> Iterator[Fault]:
    if format != "table":
        yield from (fingrid.faults if format == "fingrid" else regelleistung.faults)(supply, market)
    yield from rules.product_faults(supply, market)
    yield from rules.currency_faults(supply, market, _currency(supply, market, format))


def _option_faults(
    format: str, up_to: str, market: PathLike | None, earlier: Path | None, day: date | None
) -> Iterator[Fault]:
    yield from choice_faults("format", format, get_args(BidFormat))
    yield from choice_faults("up_to", up_to, get_args(UpTo))
    if market is None and format in ("fingrid", "regelleistung"):
        bidder = "sender_eic" if format == "fingrid" else "zone"
        yield Fault(f"the format {format} needs --market, a file with your {bidder}")
    if earlier and format == "table":
        yield Fault("a table replaces nothing; --replaces is for fingrid and regelleistung")
    if day and format != "fingrid":
        yield Fault("--market-day is for fingrid alone")


def _out_faults(out: Path, format: str, market: PathLike | None, run: object) -> Iterator[Fault]:
    yield from output_faults(
        out, run, {"the market file": [] if market is None else [Path(market)]}
    )
    if format == "table" and out.suffix.lower() in (".xls", ".ods", ".xml", ".json"):
        yield Fault("a table is written as .csv or .xlsx", str(out))
