"""Checks a run against what a product asks of limited-energy units: an endurance and a buffer."""

from collections.abc import Iterator

from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault
from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Supply
from vpp_reserve.warning_codes import Code, CodedWarning


def endurance_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    stores, asked_min = supply.stores, market.min_endurance_min
    if stores is None or asked_min is None or stores.activation_min >= float(asked_min):
        return
    found = f"endurance_min = {stores.activation_min:g}"
    if not stores.has_endurance:
        found = f"no endurance, so its stores last only its window of {stores.activation_min:g} min"
    yield Fault(
        f"the run has {found}, and {market.product or 'the market'} asks for {asked_min:f} min; "
        f"assess with product.endurance_min = {asked_min:f}, or set min_endurance_min if your "
        "terms differ"
    )


def one_way_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    """Check a run for another product, or of format 1. A market file's own endurance wins."""
    if not (supply.stores and (own_min := supply.stores.one_way_min) and market.product):
        return
    rules = MARKETS[market.product]
    asked_min = rules.one_way_endurance_min or 0
    if own_min < asked_min and market.min_endurance_min == rules.endurance_min:
        yield Fault(
            f"{market.product} asks one-way chargers and heat pumps to last {asked_min:g} min, and "
            f'in the run they last {own_min:g}; assess with product.market = "{market.product}"'
        )


def buffer_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    stores, asked = supply.stores, market.min_buffer_share
    if stores is None or asked is None or stores.buffer_share >= float(asked):
        return
    yield Fault(
        f"{market.product or 'the market'} asks limited-energy units, such as batteries and EVs, "
        f"for a {100 * float(asked):g}% buffer in the other direction, and the run has "
        f"{100 * stores.buffer_share:g}%; {_cure(market)}, or set min_buffer_share in the market "
        "file if your terms differ"
    )


def underselling_warnings(supply: Supply, market: Market) -> Iterator[CodedWarning]:
    """Warn where a run without an endurance asks more of its stores than the product does."""
    stores, asked_min = supply.stores, market.min_endurance_min
    if stores is None or asked_min is None or stores.has_endurance:
        return
    if stores.recover_in_window or stores.activation_min > float(asked_min):
        recovery = " and recover within it" if stores.recover_in_window else ""
        yield Code.UNDERSOLD.warning(
            f"the run undersells its stores: they must last the whole window{recovery}, and "
            f"{market.product or 'the market'} asks only for {asked_min:f} min; {_cure(market)}"
        )


def _cure(market: Market) -> str:
    keys = {"endurance_min": market.min_endurance_min, "buffer_share": market.min_buffer_share}
    rules = MARKETS.get(market.product or "")
    if rules and all(float(x or 0) == getattr(rules, key) for key, x in keys.items()):
        return (
            f'assess with product.market = "{market.product}", which sets endurance_min = '
            f"{rules.endurance_min:g} and buffer_share = {rules.buffer_share:g}"
        )
    return "assess with " + " and ".join(f"product.{key} = {x:f}" for key, x in keys.items() if x)
