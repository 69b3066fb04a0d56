"""Writes a run as a market's bid file: it reads the offers, makes bids and calls the writer."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import get_args

import pandas as pd

from vpp_reserve.atomic import set_aside
from vpp_reserve.choices import BidFormat, UpTo
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings, choice_faults
from vpp_reserve.outputs.bids import fingrid, regelleistung, rules, stores
from vpp_reserve.outputs.bids.fingrid_xml import BidTimeSeries
from vpp_reserve.outputs.bids.ladder import Bid, window_bids
from vpp_reserve.outputs.bids.market import Market, read_market
from vpp_reserve.outputs.bids.offers import Supply
from vpp_reserve.outputs.bids.sources import read_supply
from vpp_reserve.outputs.bids.table import bid_table, table_bytes
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import write_output
from vpp_reserve.runs.guards import output_faults, replaced_input_faults
from vpp_reserve.runs.rounding import kw
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Exported:
    """The result of `export_bids`. `bids` always has the columns of the format `table`."""

    path: Path | None  # None only under `allow_empty`, when there is nothing to bid
    bids: pd.DataFrame = field(repr=False)
    withdrawn: tuple[str, ...]  # the ids of earlier bids that the file withdraws
    warnings: tuple[str, ...]


def export_bids(
    run: Run | Day | PathLike,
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

    Raises `InputError`, and writes nothing, if the run does not fit the market or gives no bid.
    With `allow_empty` no bid is no error: `path` is None, and earlier bids at `out` are renamed,
    so that they cannot be sent for today's.
    """
    out, earlier = Path(out), None if replaces is None else Path(replaces)
    findings = Findings([*_option_faults(format, up_to, market, earlier, market_day)])
    findings.faults += (out_faults := list(_out_faults(out, format, market, run)))
    product = None
    with findings.collecting():
        source = run if isinstance(run, Run | Day) else Path(run)
        supply = read_supply(source, up_to, scale=scale)
        product = supply.market
        findings.faults += [] if out_faults else replaced_input_faults(out, supply.input_names)
    with findings.collecting():
        terms = read_market(None if market is None else Path(market), product)
    findings.raise_faults()
    if faults := list(_market_faults(supply, terms, format)):
        raise InputError(replace(f, file=str(market)) if f.column else f for f in faults)
    content, exported = _bid_file(supply, terms, format, out, earlier, market_day)
    if content is not None:
        write_output(out, content)
    elif not allow_empty:
        raise InputError(map(Fault, exported.warnings))
    else:
        set_aside(out, "is from before, and there is now nothing to bid")
    for warning in exported.warnings:
        log.warning("%s", warning)
    return exported


def _bid_file(
    supply: Supply,
    market: Market,
    format: BidFormat,
    out: Path,
    earlier: Path | None,
    day: date | None,
) -> tuple[bytes | None, Exported]:
    """Return the file's bytes and what was exported. With no bid, the warnings say why."""
    now = datetime.now(UTC).replace(microsecond=0)
    if format == "fingrid":
        supply, day = fingrid.one_market_day(supply, day)
    bids, left_out = _bids(supply, market)
    withdrawn: list[BidTimeSeries] = []
    if format == "fingrid" and earlier and day:
        before = fingrid.read_earlier(earlier, market, day)
        bids, withdrawn = fingrid.replacing_earlier(bids, before)
        now = max(now, before.created + timedelta(seconds=1))  # an update must be later
    table = bid_table(bids, market, _currency(supply, market, format))
    if not bids and not withdrawn:
        if format == "regelleistung" and earlier:
            left_out.append("delete the earlier bids on the platform")
        left_out += stores.underselling_warnings(supply, market)
        return None, Exported(None, table, (), tuple(left_out or ["the run has no window"]))
    if format == "fingrid":
        content, advice = fingrid.write_document(bids, withdrawn, market, now)
        advice += fingrid.withdrawal_warnings(withdrawn, supply)
        if out.exists() and not earlier:
            advice.append(
                f"{out} is overwritten. If it was sent, only --replaces withdraws its bids"
            )
    elif format == "regelleistung":
        tags = regelleistung.read_tags(earlier) if earlier else []
        content, advice = regelleistung.write_document(bids, market, tags, now)
    else:
        content, advice = table_bytes(table, out.suffix), []
    warnings = (*supply.warnings, *left_out, *rules.product_warnings(supply, market), *advice)
    return content, Exported(out, table, tuple(series.id for series in withdrawn), warnings)


def _bids(supply: Supply, market: Market) -> tuple[list[Bid], list[str]]:
    portfolio = market.portfolio or supply.name
    windows, notes = supply.as_sold_in(market).windows(), []
    if len(empty := [offers[0] for offers in windows if offers[-1].quantity_kw == 0]) > 1:
        names = "; ".join(f"{offer.start:%H:%M} {offer.direction}" for offer in empty)
        notes.append(f"no bid in {len(empty)} windows that have 0 kW: {names}")
        windows = [offers for offers in windows if offers[-1].quantity_kw > 0]
    made = [window_bids(offers, market, portfolio) for offers in windows]
    notes += [note for _, own in made for note in own]
    bids = [bid for own, _ in made for bid in own]
    return bids, [*notes, *_first_block_warnings(supply, bids)]


def _first_block_warnings(supply: Supply, bids: list[Bid]) -> list[str]:
    """Name, in one warning, the windows whose cheapest bids cover their cost only as a whole."""
    windows = {
        bid.start.timestamp(): bid.start
        for bid in bids
        if bid.prices and bid.prices.average_cost_per_mw_h > 0
    }
    blocks = [
        f"{kw(supply.first_blocks_kw[start_s])} from {start:%H:%M}"
        for start_s, start in windows.items()
        if start_s in supply.first_blocks_kw
    ]
    text = (
        "keeping any baseline has a cost, which a window's price covers only if its whole first "
        f"block is bid and wins: {', '.join(blocks)}"
    )
    return [text] * bool(blocks)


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
