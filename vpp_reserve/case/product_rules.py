"""Holds the case of a stored run against today's rules of the markets' products."""

from dataclasses import replace

from vpp_reserve.case.case import Case
from vpp_reserve.case.day import with_product
from vpp_reserve.case.markets import MARKETS
from vpp_reserve.case.pool import PoolOverview
from vpp_reserve.case.settings import Settings

# These are in `Settings.defaulted` if a case leaves its endurance, or its buffer, to its market.
MARKETS_ENDURANCE, _MARKETS_BUFFER = "product.one_way_endurance_min", "product.buffer_share"


def as_stored(settings: Settings) -> Settings:
    """Mark the keys that a case of release 0.2 or earlier left to its market.

    Those did not record it. So a value that was the market's own is taken to have come from there.
    """
    product = settings.product
    if "defaulted" in settings.model_fields_set or product.market is None:
        return settings
    defaulted = []
    if product.endurance_min == MARKETS[product.market].endurance_min:
        defaulted.append(MARKETS_ENDURANCE)
    if product.market == "afrr" and product.endurance_min and not product.buffer_share:
        defaulted.append(_MARKETS_BUFFER)
    return settings.model_copy(update={"defaulted": tuple(defaulted)})


def with_todays_rules(case: Case) -> Case:
    """Give the keys that a stored case left to its market the values that the market has today."""
    if (name := case.settings.product.market) is None:
        return case
    if isinstance(case, PoolOverview):
        case = replace(case, members=tuple(map(with_todays_rules, case.members)))
    left = {MARKETS_ENDURANCE, _MARKETS_BUFFER}.intersection(case.settings.defaulted)
    keys = [key.removeprefix("product.") for key in left]
    return with_product(case, **{key: getattr(MARKETS[name], key) for key in keys})


def one_way_lasts_min(case: Case) -> float | None:
    """Say how long a case's one-way devices last, for a market that has a rule for them.

    None if it has no such device, or if it states an endurance, which takes that rule's place.
    """
    stores = [d for kind in case.kinds if kind.has_level for d in case.devices.get(kind.table, ())]
    stores += case.learnt.sessions.sessions if case.learnt.sessions else ()
    product = case.settings.product
    if not any(device.is_one_way for device in stores):
        return None
    if product.endurance_min is None:
        return round(60 * product.duration_h, 3)
    is_assumed = {"product.endurance_min", MARKETS_ENDURANCE}.intersection(case.settings.defaulted)
    return product.one_way_lasts_min if is_assumed else None
