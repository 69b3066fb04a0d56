"""The markets' reserve products. To add one, add its name and its row here.

docs/products.md gives the source of each figure, and says which are unconfirmed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time
from typing import Any, Literal

MarketName = Literal["fcr", "afrr", "fcr-n", "fcr-d"]
Direction = Literal["up", "down", "symmetric"]


@dataclass(frozen=True, kw_only=True)
class MarketProduct:
    """What a market asks of a bid. A field that is named like a key of [product] sets it."""

    duration_h: float
    direction: Literal["symmetric"] | None  # None where up and down are bid apart
    ramp_min: float
    endurance_min: float
    buffer_share: float
    one_way_endurance_min: float | None = None  # of a device that cannot reverse its power
    label: str  # as the market spells it
    activation_share: float  # of the time, for which the reserve's price must cover the wear
    bid_terms: Mapping[str, Any]  # the defaults of a market file
    region: str
    gate: time  # on the day before, in Central European time
    pays_as_bid: bool = False  # else every winner gets the clearing price
    settles_energy: bool = False  # whether activated energy is paid for


MARKETS = {
    "fcr": MarketProduct(
        duration_h=4,
        direction="symmetric",
        ramp_min=0.5,
        endurance_min=30,
        buffer_share=0.25,
        label="FCR",
        activation_share=0.025,
        bid_terms={"min_mw": 1, "step_mw": 1, "price_basis": "block"},
        region="Continental Europe",
        gate=time(8),
    ),
    # An hour is enough only for a provider who can buy energy back as fast as it is called.
    "afrr": MarketProduct(
        duration_h=4,
        direction=None,
        ramp_min=5,
        endurance_min=60,
        buffer_share=1,
        label="aFRR",
        activation_share=0,  # its energy is bid apart, and that bid pays for the wear
        bid_terms={"min_mw": 1, "step_mw": 1},
        region="Continental Europe",
        gate=time(9),
        pays_as_bid=True,
        settles_energy=True,
    ),
    "fcr-n": MarketProduct(
        duration_h=1,
        direction="symmetric",
        ramp_min=3,
        endurance_min=60,
        buffer_share=0.34,
        one_way_endurance_min=120,
        label="FCR-N",
        activation_share=0.1,
        bid_terms={"min_mw": 0.1, "max_mw": 5, "step_mw": 0.1},
        region="the Nordic countries",
        gate=time(17, 30),
        settles_energy=True,
    ),
    "fcr-d": MarketProduct(
        duration_h=1,
        direction=None,
        ramp_min=0.125,
        endurance_min=20,
        buffer_share=0.2,
        one_way_endurance_min=120,
        label="FCR-D",
        activation_share=0.0005,
        bid_terms={"min_mw": 1, "max_mw": 10, "step_mw": 0.1},
        region="the Nordic countries",
        gate=time(17, 30),
    ),
}


def product_name(market: str, direction: str) -> str:
    """Name what is bid as one, as the tables of prices and awards do: `fcr`, or `fcr_d_up`."""
    return f"{market}_{direction}".removesuffix("_symmetric").replace("-", "_")


_SIDES: tuple[Direction, ...] = ("up", "down")
PRODUCTS: dict[str, tuple[str, Direction]] = {
    product_name(name, direction): (name, direction)
    for name, market in MARKETS.items()
    for direction in ([market.direction] if market.direction else _SIDES)
}
