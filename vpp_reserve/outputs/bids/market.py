"""Reads the market file, and holds each product's bid sizes (docs/bidding.md has the sources)."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from vpp_reserve.case.markets import MARKETS, MarketName
from vpp_reserve.case.settings import Section
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import cause_of
from vpp_reserve.inputs.settings import read_toml

MARKET_FORMAT = 1

ZONES = {
    "50hertz": "10YDE-VE-------2",
    "amprion": "10YDE-RWENET---I",
    "tennet": "10YDE-EON------1",
    "transnetbw": "10YDE-ENBW-----N",
}


def _exact_decimal(number: object) -> Decimal:
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError("must be a number, without quotes and with a decimal point")
    return Decimal(str(number))


def _if_text(convert: Callable[[str], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: convert(value) if isinstance(value, str) else value)


_UPPER_CASE = _if_text(lambda code: code.strip().upper())
_EXACT = BeforeValidator(_exact_decimal)
Amount = Annotated[Decimal, Field(ge=0, le=10**6), _EXACT]
Positive = Annotated[Decimal, Field(gt=0, le=10**6), _EXACT]
Increment = Annotated[Decimal, Field(gt=0, le=10**6, decimal_places=6), _EXACT]
Eic = Annotated[str, Field(pattern=r"^[0-9A-Z-]{16}$")]  # an Energy Identification Code


class Market(Section, validate_default=False):
    """The settings of a market file. Without a product, bids need only be whole kW and cents."""

    format: int = MARKET_FORMAT
    product: Annotated[MarketName | None, _if_text(str.lower)] = None
    portfolio: str | None = None
    sender_eic: Annotated[Eic | None, _UPPER_CASE] = None
    provider_eic: Annotated[Eic | None, _UPPER_CASE] = None
    fcr_d_type: Literal["dynamic", "static"] = "dynamic"
    zone: Annotated[Eic | None, _if_text(lambda zone: ZONES.get(zone.lower(), zone))] = None

    currency: Annotated[Annotated[str, Field(pattern=r"^[A-Z]{3}$")] | None, _UPPER_CASE] = None
    exchange_rate: Positive | None = None
    price_per_mw_h: Amount | None = None
    markup_per_mw_h: Amount = Decimal(0)
    markup_share: Annotated[Amount, Field(le=10)] = Decimal(0)

    min_mw: Increment | None = None
    max_mw: Increment | None = None
    step_mw: Increment = Decimal("0.001")
    max_total_mw: Positive | None = None
    price_tick: Increment = Decimal("0.01")
    max_price_per_mw_h: Amount | None = None
    price_basis: Literal["hour", "block"] = "hour"
    block_h: Positive | None = None
    max_ramp_min: Amount | None = None
    min_endurance_min: Amount | None = None
    min_buffer_share: Annotated[Amount, Field(le=1)] | None = None

    @property
    def is_symmetric(self) -> bool:
        return self.product is not None and MARKETS[self.product].direction == "symmetric"

    @property
    def min_steps(self) -> int:
        whole, rest = divmod(self.min_mw or self.step_mw, self.step_mw)
        return int(whole) + bool(rest)

    @property
    def max_steps(self) -> int | None:
        return None if self.max_mw is None else int(self.max_mw // self.step_mw)


def read_market(path: Path | None, product: str | None = None) -> Market:
    """Read and check a market file. What it leaves out takes its product's default.

    `product` is the run's, for a file that names none. Without a file its rules still hold, but
    not its bid sizes.
    """
    given: dict[str, Any] = {"product": product} if product else {}
    if path is None:
        return Market.model_validate(_rules_of(str(product)) | given)
    given |= read_toml(path)
    if isinstance(found := given.get("format"), int) and found != MARKET_FORMAT:
        cause = f"this release reads market format {MARKET_FORMAT}; a later one needs a newer one"
        raise InputError(Fault(cause, str(path), column="format", value=str(found)))
    return market_from(given, str(path))


def market_from(given: dict[str, Any], file: str | None = None) -> Market:
    name = str(given.get("product")).lower()
    terms = dict(MARKETS[name].bid_terms) if name in MARKETS else {}
    try:
        market = Market.model_validate(_rules_of(name) | terms | given)
    except ValidationError as failure:
        raise InputError(_fault(error, file) for error in failure.errors()) from None
    needed = 2 * market.min_steps - 1
    if market.max_steps is not None and market.max_steps < needed:
        cause = f"must be at least {needed * market.step_mw:f}, or a bid above it cannot be split"
        raise InputError(Fault(cause, file, column="max_mw", value=str(market.max_mw)))
    return market


def _rules_of(name: str) -> dict[str, Any]:
    if (product := MARKETS.get(name)) is None:
        return {}
    return {
        "block_h": product.duration_h,
        "max_ramp_min": product.ramp_min,
        "min_endurance_min": product.endurance_min,
        "min_buffer_share": product.buffer_share,
    }


def _fault(error: Any, file: str | None) -> Fault:
    key, cause = str(error["loc"][0]), cause_of(error, Market.model_fields)
    if error["type"] == "string_pattern_mismatch":
        cause = {
            "currency": "must be a three-letter code, such as EUR",
            "zone": f"must be an EIC of 16 characters, or one of {', '.join(ZONES)}",
        }.get(key, "must be an EIC: 16 letters, digits or hyphens")
    return Fault(cause, file, column=key, value=str(error["input"]))
