"""The products among which a plan chooses, and the terms that a case gives each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.activation import Activation
from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.settings import Settings

_ANY_SIZE_STEP_KW = 1e-3


def label_of(product: str) -> str:
    """Spell a product as its market does, such as "aFRR up", or else a market itself."""
    market, direction = PRODUCTS.get(product, (product.replace("_", "-"), "symmetric"))
    return f"{MARKETS[market].label} {direction}".removesuffix(" symmetric")


def region_clash(products: Iterable[str]) -> str | None:
    """Say if these products cannot be sold from one place."""
    by_region = {MARKETS[PRODUCTS[name][0]].region: name for name in products}
    if len(by_region) < 2:
        return None
    each = " and ".join(f"{name} in {region}" for region, name in by_region.items())
    return f"has products of two regions, {each}; a fleet is connected to only one"


def activation_of(product: str, settings: Settings) -> Activation:
    """Return a product's terms: its market's, as far as the case's [products] leave them."""
    name, direction = PRODUCTS[product]
    market, own = MARKETS[name], settings.terms_of(name, direction)
    is_unsaid = "supply_curve.activation_share" in settings.defaulted
    one_way_min = None if "endurance_min" in own else market.one_way_endurance_min
    return Activation(
        direction=direction,
        down_ratio=1,
        ramp_min=own.get("ramp_min", market.ramp_min),
        endurance_min=own.get("endurance_min", market.endurance_min),
        one_way_endurance_min=own.get("one_way_endurance_min", one_way_min),
        buffer_share=own.get("buffer_share", market.buffer_share),
        activation_share=settings.defaults.activation_share.get(name, 0) if is_unsaid else None,
        name=name.replace("-", "_"),
    )


@dataclass(frozen=True, eq=False)
class Tender:
    """What may be sold on a day. The arrays are by product and block."""

    products: tuple[str, ...]
    hours: Floats  # of each block
    prices_per_mw_h: Floats  # as expected; NaN where none is given
    sold_kw: Floats
    most_kw: Floats  # what is sold, and all that may be bid on top
    step_kw: Floats  # of a bid; 0 for any size
    least_kw: Floats

    @classmethod
    def of(
        cls,
        products: tuple[str, ...],
        hours: Floats,
        prices_per_mw_h: Floats,
        sold_kw: Floats,
        is_open: Bools,
        settings: Settings,
        *,
        any_size: bool,
    ) -> "Tender":
        """`is_open` marks the blocks for which bids can still be made."""
        sizes_mw = []
        for market, direction in (PRODUCTS[name] for name in products):
            terms, own = MARKETS[market].bid_terms, settings.terms_of(market, direction)
            steps_mw = (0, 0) if any_size else (terms["step_mw"], terms["min_mw"])
            sizes_mw.append((own.get("max_mw", np.inf), *steps_mw))
        cap_kw, step_kw, least_kw = 1000 * np.transpose(sizes_mw)[..., None] * np.ones(len(hours))
        most_kw = np.where(is_open & (prices_per_mw_h > 0), np.maximum(cap_kw, sold_kw), sold_kw)
        return cls(products, hours, prices_per_mw_h, sold_kw, most_kw, step_kw, least_kw)

    @property
    def revenue_milli_per_kw(self) -> Floats:
        """What a block earns, in thousandths of the currency."""
        return np.asarray(np.nan_to_num(self.prices_per_mw_h) * self.hours)

    def up_to(self, most_kw: Floats | float) -> "Tender":
        """Allow no more than this in each block, beyond what is sold."""
        return replace(self, most_kw=np.minimum(self.most_kw, np.maximum(most_kw, self.sold_kw)))

    def rounded_down(self, held_kw: Floats) -> Floats:
        """Cut what is held beyond the sold to a size that can be bid."""
        step_kw = np.where(self.step_kw, self.step_kw, _ANY_SIZE_STEP_KW)
        bid_kw = step_kw * np.floor((held_kw - self.sold_kw) / step_kw + 1e-4)
        return np.asarray(self.sold_kw + np.where(bid_kw >= self.least_kw - 1e-6, bid_kw, 0)).round(
            6
        )
