"""What a run can bid once the market's sizes are applied, and what it costs to hold that."""

from dataclasses import dataclass
from decimal import Decimal

from vpp_reserve.outputs.bids.ladder import window_bids
from vpp_reserve.outputs.bids.market import Market, market_from
from vpp_reserve.outputs.bids.offers import Supply
from vpp_reserve.outputs.bids.rules import product_faults
from vpp_reserve.outputs.bids.sources import read_supply
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.run import Run

USUAL_MINIMUM_MW = 1  # for a case that names no market


@dataclass(frozen=True)
class Biddable:
    """The quantities of each window, as `export` gives them with the market's default terms."""

    market: Market
    hours: list[float]
    safe_kw: list[float]  # scaled down to the share of a day that is feasible together
    bid_kw: list[float]  # upward, for a symmetric run
    down_only_kw: list[float]  # of a symmetric run whose downward bid alone reaches the minimum
    unfit: tuple[str, ...]  # the reasons for which `export` refuses the run
    misfits: list[str]  # the market's rules that the run breaks; then nothing can be bid
    safe_cost: float | None  # None without a supply curve
    bid_cost: float | None

    @classmethod
    def of(cls, result: Run | Day) -> "Biddable":
        runs, supply = result.runs, read_supply(result, "safe", scale=True)
        market = market_from(
            {"product": supply.market} if supply.market else {"min_mw": USUAL_MINIMUM_MW}
        )
        misfits = [str(fault) for fault in product_faults(supply, market)]
        sides: dict[str, list[float]] = {}
        for offers in supply.as_sold_in(market).windows():
            bids = [] if misfits or supply.unfit else window_bids(offers, market, supply.name)[0]
            total_mw = sum((bid.quantity_mw for bid in bids), Decimal(0))
            sides.setdefault(offers[0].direction, []).append(float(1000 * total_mw))
        down_kw = sides.pop("down") if len(sides) > 1 else [0.0] * len(runs)
        (bid_kw,) = sides.values()
        pairs = list(zip(bid_kw, down_kw, strict=True))
        held_kw = [max(own, down and down / supply.down_ratio) for own, down in pairs]
        safe_kw = [offers[-1].quantity_kw for offers in supply.windows()]
        hours = [_hours(run) for run in runs]
        return cls(
            market,
            hours,
            safe_kw,
            bid_kw,
            [0.0 if own else down for own, down in pairs],
            supply.unfit,
            misfits,
            _cost(supply, hours, safe_kw),
            _cost(supply, hours, held_kw),
        )

    @property
    def minimum_kw(self) -> float:
        return float(1000 * self.market.min_steps * self.market.step_mw)


def _hours(run: Run) -> float:
    return (run.summary.end.timestamp() - run.summary.start.timestamp()) / 3600


def _cost(supply: Supply, hours: list[float], quantities_kw: list[float]) -> float | None:
    """Add up the windows' mean costs."""
    if supply.currency is None:
        return None
    return sum(
        length_h * quantity_kw / 1000 * costs.at(quantity_kw)[1]
        for offers, length_h, quantity_kw in zip(
            supply.windows(), hours, quantities_kw, strict=True
        )
        if quantity_kw and (costs := offers[0].costs)
    )
