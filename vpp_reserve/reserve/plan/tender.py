"""Puts together what a day's plan may sell, and at which prices."""

from collections.abc import Sequence

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.day import on_day, windows_of_day
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.products import Tender
from vpp_reserve.inputs.capacity_prices import capacity_price


def tender_of(
    problem: Problem,
    products: Sequence[str],
    open_products: Sequence[str],
    prices: Forecast,
    sold_kw: Floats | None = None,
    *,
    any_size: bool = False,
) -> Tender:
    """Put together what may be sold. A block that has begun takes no more bids."""
    is_open = np.outer(np.isin(products, open_products), ~has_begun(problem, products[0]))
    return Tender.of(
        tuple(products),
        problem.hours,
        block_prices(problem, prices, products),
        np.zeros(is_open.shape) if sold_kw is None else sold_kw,
        is_open,
        problem.pool.settings,
        any_size=any_size,
    )


def has_begun(problem: Problem, product: str) -> Bools:
    first, block_h = problem.members[0], MARKETS[PRODUCTS[product][0]].duration_h
    blocks = windows_of_day(on_day(first, first.window[0].date()), block_h)
    starts_s = first.edges_s[[steps.start for steps in problem.windows]]
    return ~np.isin(starts_s, [block.edges_s[0] for block in blocks])


def block_prices(problem: Problem, prices: Forecast, columns: Sequence[str]) -> Floats:
    """Return these columns' means by block; NaN where a part of one has no price."""
    spans_s = [(start.timestamp(), end.timestamp()) for start, end in problem.spans]
    each = [[capacity_price(prices, a, b, name) for a, b in spans_s] for name in columns]
    return np.array(each, dtype=float)
