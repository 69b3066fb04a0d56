"""The markets' reserve products. `product.market` and `export` both take them from this table.

docs/products.md gives the source of each figure, and says which are unconfirmed.
"""

from dataclasses import dataclass
from typing import Literal

MarketName = Literal["fcr", "afrr", "fcr-n", "fcr-d"]


@dataclass(frozen=True, kw_only=True)
class MarketProduct:
    """What a market asks of a bid. The fields are keys of [product]."""

    duration_h: float
    direction: Literal["symmetric"] | None  # None where up and down are bid apart
    ramp_min: float
    endurance_min: float
    buffer_share: float
    one_way_endurance_min: float | None = None  # of a device that cannot reverse its power


MARKETS = {
    "fcr": MarketProduct(
        duration_h=4, direction="symmetric", ramp_min=0.5, endurance_min=30, buffer_share=0.25
    ),
    # An hour is enough only for a provider who can buy energy back as fast as it is called.
    "afrr": MarketProduct(
        duration_h=4, direction=None, ramp_min=5, endurance_min=60, buffer_share=1
    ),
    "fcr-n": MarketProduct(
        duration_h=1,
        direction="symmetric",
        ramp_min=3,
        endurance_min=60,
        buffer_share=0.34,
        one_way_endurance_min=120,
    ),
    "fcr-d": MarketProduct(
        duration_h=1,
        direction=None,
        ramp_min=0.125,
        endurance_min=20,
        buffer_share=0.2,
        one_way_endurance_min=120,
    ),
}
