"""The facts of an exported bid file."""

from vpp_reserve.outputs.bids.export import Exported
from vpp_reserve.outputs.facts.common import EACH_WINDOW, warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.runs.rounding import from_to


def export_facts(done: Exported) -> FactSheet:
    what = "product" if "product" in done.bids else "direction"
    facts = [Fact("Bids", _total(done, what))]
    for _, bids in done.bids.groupby(["start", what], sort=False):
        first, last = bids.iloc[0], bids.iloc[-1]
        text = f"{last.cumulative_mw:.10g} MW in {len(bids)} {'bids' if len(bids) > 1 else 'bid'}"
        if last.price_per_mw_h is not None:
            prices = from_to(f"{first.price_per_mw_h:.2f}", f"{last.price_per_mw_h:.2f}")
            text += f", at {prices} {last.currency or ''} per MW and hour"
        facts.append(Fact(f"{first.start} {first[what]}", text, detail=EACH_WINDOW))
    facts += [
        Fact("Left out", done.left_out),
        Fact("Assumes", done.assumed, bullets=True),
        warnings(done.warnings),
        Fact("Withdrawn", f"{len(done.withdrawn)} of the earlier bids" if done.withdrawn else ""),
        Fact("File", str(done.path or "none: there is nothing to bid")),
    ]
    return FactSheet("", "", facts)


def _total(done: Exported, what: str) -> str:
    if done.bids.empty or (count := done.bids.start.nunique()) == 1:  # its own line says it all
        return ""
    offered_mw = done.bids.groupby(["start", what]).cumulative_mw.last()
    sizes = from_to(f"{offered_mw.min():.10g} MW", f"{offered_mw.max():.10g} MW")
    return f"{len(done.bids):,} in {count} windows, {sizes} for each {what}"
