"""The products of reserve as columns of a table, and the words by which publishers name them."""

import re

from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.inputs.published.kinds import ACTUAL, CAPACITY_PRICE, Kind, quantity
from vpp_reserve.inputs.shares import HZ, SHARES

PRICE_COLUMNS = (*PRODUCTS, *(product + ACTUAL for product in PRODUCTS))
SHARE_COLUMNS = (HZ, *SHARES)

_FAMILIES = {"fcr_n": "fcr_?n", "fcr_d": "fcr_?d", "afrr": "a_?frr|srl", "fcr": "fcr|prl|negpos"}
_WAYS = {"up": "upp?|op|upward|pos|positive?", "down": "down|ned|downward|neg|negative?"}


def product_columns(kind: Kind) -> tuple[str, ...]:
    return {"capacity-prices": PRICE_COLUMNS, "activation": SHARE_COLUMNS}.get(kind, ())


def quantity_in(kind: Kind, name: str) -> str:
    """Name what a column measures. Under a product's name, that depends on the table."""
    return CAPACITY_PRICE if kind == "capacity-prices" else quantity(name)


def reserve_in(text: str) -> str | None:
    """Name the reserve that a title or a cell speaks of, with its direction if it gives one."""
    words = re.sub(r"(?<=frr)-(?!\w)", " down ", text.casefold().replace("frr+", "frr up "))
    words = re.sub(r"[\W_]+", "_", f" {words} ")
    family = next((name for name, own in _FAMILIES.items() if re.search(f"_({own})_", words)), None)
    ways = [way for way, own in _WAYS.items() if re.search(f"_({own})_", words)]
    return f"{family}_{ways[0]}" if family and len(ways) == 1 else family
