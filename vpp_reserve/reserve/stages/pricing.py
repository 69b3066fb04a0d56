"""Prices many realisations for the supply curve, each by the ε loop of solve/cost.py."""

from dataclasses import replace
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.direct import latin_hypercube
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.runs.curve import PricedDraws
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.cost import Prices
from vpp_reserve.solve.effort import Effort
from vpp_reserve.solve.merit_order import MeritOrder
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import Uncertainty
from vpp_reserve.warning_codes import Code, CodedWarning


def price_draws(
    g: Sum,
    q_max_kw: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> PricedDraws:
    """Price equal steps up to `q_max_kw` in each draw of a Latin hypercube."""
    settings, (z, errors) = g.pool.settings.supply_curve, curve_draws(g.pool, options)
    if q_max_kw == 0:
        none = np.zeros((len(z), 0))
        return PricedDraws(np.zeros(0), z, none, none, none, none, none > 0)
    quantity_kw = np.linspace(0, q_max_kw, settings.steps + 1)[1:]
    draws = [(own, None if errors is None else errors[i]) for i, own in enumerate(z)]
    rows = []
    cost = MeritOrder(g, Effort.of(branching=options.branching), q_max_kw, finds_knots=True)
    map_ = progress.journal.share(executor, cost, "cost")
    with progress.stage("supply curve", len(z)) as advance:
        for prices in map_(partial(_price_draw, quantity_kw=quantity_kw), draws):
            rows.append(Prices(*prices))  # a journal gives it back as a list
            advance(1)
    fields = zip(*(row[:-1] for row in rows), strict=True)
    marginal, opportunity, explicit, gap, undecided = map(np.array, fields)
    priced = PricedDraws(quantity_kw, z, marginal, opportunity, explicit, gap, undecided, errors)
    return replace(priced, knots=_padded([row.knots for row in rows if row.knots is not None]))


def _padded(each: list[Floats]) -> Floats:
    """Pad the draws' knots with NaN to one length."""
    knots = np.full((len(each), max(1, *map(len, each)), 3), np.nan)
    for padded, own in zip(knots, each, strict=True):
        padded[: len(own)] = own
    return knots


def curve_draws(pool: Pool, options: Options) -> tuple[Floats, Floats | None]:
    """Return the realisations that are priced: their z, and their errors of the energy price."""
    space, rng = options.space(Uncertainty.of(pool)), generator(options.seed, Stream.CURVE)
    z = space.take(latin_hypercube(pool.settings.supply_curve.samples, space.width, rng))
    return z, _price_errors(pool, options.seed)


def _price_errors(pool: Pool, seed: int) -> Floats | None:
    """Draw the errors of the energy price, apart from z so that the quantity is free of them."""
    settings, uncertainty = pool.settings, Uncertainty.of(pool)
    if not (sd_per_mwh := settings.uncertainty.price_sd_per_mwh):
        return None
    samples, rng = settings.supply_curve.samples, generator(seed, Stream.PRICES)
    paths = latin_hypercube(samples, uncertainty.error_steps, rng) @ uncertainty.autoregression
    return np.broadcast_to(sd_per_mwh * paths, (samples, settings.product.steps))


def pricing_warnings(priced: PricedDraws) -> list[CodedWarning]:
    warnings, samples = [], len(priced.z)
    if len(unpriced_kw := priced.quantity_kw[~priced.delivers.any(axis=0)]):
        warnings.append(
            Code.UNPRICED.warning(
                f"the supply curve ends below {unpriced_kw[0]:.4g} kW, which none of its {samples} "
                "realisations delivers; raise supply_curve.samples"
            )
        )
    if undecided := int(priced.undecided.any(axis=1).sum()):
        warnings.append(
            Code.UNPRICED.warning(
                f"in {undecided} of {samples} realisations, branch and bound could not decide "
                "whether the last steps of the curve can be delivered; they count as not delivered"
            )
        )
    return warnings


def _price_draw(
    cost: MeritOrder, draw: tuple[Floats, Floats | None], quantity_kw: Floats
) -> Prices:
    z, price_error = draw
    return cost(z, quantity_kw, price_error)
