"""The steps of a run's supply curves, in the one form from which every bid file is made."""

from dataclasses import dataclass, replace
from datetime import datetime

from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.runs.curve import Costs
from vpp_reserve.warning_codes import Warnings


@dataclass(frozen=True)
class Offer:
    """A step of a window's curve. A window without reserve has one offer, of 0 kW."""

    start: datetime  # with the local offset
    end: datetime
    direction: str
    quantity_kw: float  # cumulative
    costs: Costs | None = None  # of the whole window; None without a cost curve
    least_price_per_mw_h: float = 0  # whatever the cost


@dataclass(frozen=True)
class Stores:
    """What a run assumed of the devices that store energy or heat."""

    activation_min: float  # the endurance, or else the shortest window
    has_endurance: bool  # a stated one, or the market's
    recover_in_window: bool  # under `within-window`
    buffer_share: float
    one_way_min: float | None = None  # how long those last that cannot reverse their power


@dataclass(frozen=True)
class Supply:
    """All that a run has to sell, with the assumptions that a market's rules must match."""

    name: str
    offers: tuple[Offer, ...]
    currency: str | None = None  # None without a cost curve
    ramp_min: float | None = None  # None where no ramp time was assumed
    down_ratio: float = 1  # a symmetric offer holds this times its quantity downward
    stores: Stores | None = None  # None if there are none, or if their source has checked them
    market: str | None = None  # the run's `product.market`
    only_for: str | None = None  # the one product for which the quantities hold
    unfit: Warnings = ()  # why nothing of it may be bid
    warnings: Warnings = ()
    assumed: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # reserve that is not offered, and why
    input_names: frozenset[str] | None = None  # None if the run does not name its inputs
    is_planned: bool = False  # then all else that the fleet sells has been allowed for
    idle: tuple[Offer, ...] = ()  # of 0 kW, for a plan's blocks in which no earlier bid may stand

    @property
    def only_side(self) -> str | None:
        """The direction, if reserve is held only upward or only downward."""
        sides = {offer.direction for offer in self.one_sided().offers}
        return sides.pop() if len(sides) == 1 and not self.is_planned else None

    def as_sold_in(self, market: Market) -> "Supply":
        """Split symmetric offers, unless the market takes them whole."""
        is_split = (market.product and not market.is_symmetric) or self.down_ratio != 1
        return self.one_sided() if is_split else self

    def one_sided(self) -> "Supply":
        """Split symmetric offers into up and down. Either may win alone, so each bears all cost."""
        offers = []
        for offer in self.offers:
            if offer.direction != "symmetric":
                offers.append(offer)
                continue
            offers.append(replace(offer, direction="up"))
            if ratio := self.down_ratio:
                costs = offer.costs and offer.costs.for_share(ratio)
                offers.append(
                    Offer(offer.start, offer.end, "down", offer.quantity_kw * ratio, costs)
                )
        return replace(self, offers=tuple(offers))

    def windows(self) -> list[list[Offer]]:
        """Group the offers by window and direction, in order of time and then of quantity."""
        found: dict[tuple[float, str], list[Offer]] = {}
        for offer in sorted(self.offers, key=lambda o: (o.start.timestamp(), o.quantity_kw)):
            found.setdefault((offer.start.timestamp(), offer.direction), []).append(offer)
        return [found[key] for key in sorted(found)]


def window_name(offer: Offer) -> str:
    return f"{offer.start.isoformat(sep=' ', timespec='minutes')}, {offer.direction}"
