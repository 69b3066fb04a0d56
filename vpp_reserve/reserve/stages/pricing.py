"""Prices many realisations for the supply curve, each by the ε loop of solve/cost.py."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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

PRICE_TOLERANCE = 4  # times the quantity's
_FEWER_DRAWS = (24, 48, 96)  # after which the prices may be found good enough
_FEWEST_BEYOND = 2  # draws beyond the risk quantile, without which its error cannot be seen
_NO_PRICE = 0.01  # per MW and hour


class Batch(NamedTuple):
    """Realisations to price: their z, and their errors of the energy price by step."""

    z: Floats
    errors: Floats | None

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        errors = [batch.errors for batch in batches if batch.errors is not None]
        return cls(np.vstack([batch.z for batch in batches]), np.vstack(errors) if errors else None)

    @property
    def draws(self) -> list[tuple[Floats, Floats | None]]:
        return [(z, None if self.errors is None else self.errors[n]) for n, z in enumerate(self.z)]


def price_draws(
    g: Sum,
    q_max_kw: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> PricedDraws:
    """Price equal steps up to `q_max_kw` in each draw of a Latin hypercube, or of a few."""
    settings, batches = g.pool.settings.supply_curve, curve_batches(g.pool, options)
    if q_max_kw == 0:
        none = np.zeros((len(batches[0].z), 0))
        return PricedDraws(np.zeros(0), batches[0].z, none, none, none, none, none > 0)
    quantity_kw, rows = np.linspace(0, q_max_kw, settings.steps + 1)[1:], list[Prices]()
    cost = MeritOrder(g, Effort.of(branching=options.branching), q_max_kw, finds_knots=True)
    map_ = progress.journal.share(executor, cost, "cost")
    with progress.stage("supply curve", len(batches[0].z)) as advance:
        for count, batch in enumerate(batches, 1):
            for prices in map_(partial(_price_draw, quantity_kw=quantity_kw), batch.draws):
                rows.append(Prices(*prices))  # a journal gives it back as a list
                advance(1)
            priced = _priced(quantity_kw, Batch.joined(batches[:count]), rows)
            if (
                count < len(batches)
                and _price_error(priced, settings.risk_quantile)
                <= PRICE_TOLERANCE * options.tolerance
            ):
                break
    return priced


def _price_error(priced: PricedDraws, risk_quantile: float) -> float:
    """Estimate the standard error of a curve's prices, as a share of them over all its steps."""
    beyond = len(priced.z) * min(risk_quantile, 1 - risk_quantile)
    if beyond < _FEWEST_BEYOND or not priced.delivers.any(axis=0).all():
        return math.inf
    marginal, average = priced.marginal_per_mw_h, priced.at_steps[:, :, 2]
    draws, errors = priced.delivers.sum(axis=0), []
    # The rank of a sample's quantile is binomial.
    reach = math.sqrt(risk_quantile * (1 - risk_quantile) / len(marginal))
    shares = np.clip(risk_quantile + np.array([-reach, 0, reach]), 0, 1)
    low, price, high = np.nanquantile(marginal, shares, axis=0)
    errors.append((high - low).sum() / 2 / (np.abs(price).sum() + _NO_PRICE))
    spread = np.nanstd(average, axis=0) / np.sqrt(draws)
    errors.append(spread.sum() / (np.abs(np.nanmean(average, axis=0)).sum() + _NO_PRICE))
    return float(max(errors))


def _priced(quantity_kw: Floats, batch: Batch, rows: Sequence[Prices]) -> PricedDraws:
    z, errors = batch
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


def curve_batches(pool: Pool, options: Options) -> list[Batch]:
    """Return the realisations that may be priced. With a tolerance, each batch doubles them."""
    uncertainty, most = Uncertainty.of(pool), pool.settings.supply_curve.samples
    ends = [most]
    if options.prices_fewer_draws(pool):
        ends = [*_FEWER_DRAWS, most]
    space, sd_per_mwh = options.space(uncertainty), pool.settings.uncertainty.price_sd_per_mwh
    # The errors of the energy price are apart from z, so that the quantity is free of them.
    rng, of_prices = (generator(options.seed, stream) for stream in (Stream.CURVE, Stream.PRICES))
    batches = []
    for count in np.diff(ends, prepend=0).tolist():
        z, errors = space.take(latin_hypercube(count, space.width, rng)), None
        if sd_per_mwh:
            paths = latin_hypercube(count, uncertainty.error_steps, of_prices)
            shape = count, pool.settings.product.steps
            errors = np.broadcast_to(sd_per_mwh * paths @ uncertainty.autoregression, shape)
        batches.append(Batch(z, errors))
    return batches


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
