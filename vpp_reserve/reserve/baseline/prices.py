"""The supply curve of a window whose baseline we choose: each quantity on its cheapest one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtrc

from vpp_reserve.arrays import Floats
from vpp_reserve.case.problem import Problem
from vpp_reserve.reserve.baseline.chooser import BaselineChooser
from vpp_reserve.reserve.stages.pricing import Batch, curve_batches
from vpp_reserve.runs.curve import PricedDraws, mean_costs, with_hull_prices
from vpp_reserve.solve.baseline_cost import prices_on_baselines
from vpp_reserve.solve.cost import Prices
from vpp_reserve.solve.effort import Effort
from vpp_reserve.solve.group import Group
from vpp_reserve.uncertainty.pool_draws import PoolDraws

_IMPLAUSIBLE = 1e-3  # the chance of so many realisations failing a baseline that holds
_BATCHES = 2  # of draws, under a tolerance: these prices are means, which settle soon
_REFINEMENTS = 5
_LOOSE, _LOOSE_PER_MW_H = 0.02, 0.05  # by how much a chord may lie above the cost


def price_on_baselines(chooser: BaselineChooser, own: Problem, q_max_kw: float) -> PricedDraws:
    """Price equal steps up to `q_max_kw`, which holds on the baselines that `own` has."""
    steps = own.pool.settings.supply_curve.steps
    quantity_kw = np.linspace(0, q_max_kw, steps + 1)[1:]
    chooser.tighten(own.margins)
    cheapest = chooser.cheapest(quantity_kw[:-1], own) if steps > 1 else []
    priced = _priced(chooser, own, quantity_kw, [*cheapest, own])
    # A bid may end anywhere. So find the cost near zero, where it jumps, and where it bends.
    knots, more_kw = priced.at_steps, [q_max_kw * min(0.01, 0.1 / steps)]
    more_kw += [q_max_kw / 2] if steps == 1 else []
    for _ in range(_REFINEMENTS if priced.delivers.any() else 0):
        if not len(asked_kw := np.setdiff1d(more_kw + _bends_kw(knots), knots[0, :, 0])):
            break
        more = _priced(chooser, own, asked_kw, chooser.cheapest(asked_kw, own))
        knots = np.hstack([knots, more.at_steps])
        knots, more_kw = knots[:, knots[0, :, 0].argsort()], []
    return replace(with_hull_prices(priced), knots=knots)


def _priced(
    chooser: BaselineChooser, own: Problem, quantity_kw: Floats, problems: list[Problem]
) -> PricedDraws:
    """Price each quantity on its problem's baselines, or on `own` if far too many draws fail."""
    z, errors = Batch.joined(curve_batches(own.pool, chooser.options)[:_BATCHES])
    figures = _figures(chooser, z, errors, quantity_kw, problems)
    baselines_kw = np.array([np.ravel(one.baselines_kw) for one in problems])
    own_kw, failures = np.ravel(own.baselines_kw), np.isnan(figures[0]).sum(axis=0)
    is_unsound = bdtrc(failures - 1, len(z), own.risk) < _IMPLAUSIBLE
    if len(again := np.flatnonzero(is_unsound & (baselines_kw != own_kw).any(axis=1))):
        baselines_kw[again] = own_kw
        figures[:, :, again] = _figures(chooser, z, errors, quantity_kw[again], [own] * len(again))
    marginal, opportunity, explicit, gap, undecided = figures
    return PricedDraws(
        quantity_kw, z, marginal, opportunity, explicit, gap, undecided > 0, errors, baselines_kw
    )


def _figures(
    chooser: BaselineChooser,
    z: Floats,
    errors: Floats | None,
    quantity_kw: Floats,
    problems: Sequence[Problem],
) -> Floats:
    """Return the fields of `Prices`, each by realisation and quantity, over all the groups."""
    searches, effort = chooser.searches, Effort.of(branching=chooser.options.branching)
    by_group = zip(
        searches,
        chooser.shares,
        PoolDraws([search.group.program.uncertainty for search in searches]).split(z),
        zip(*map(chooser.kept_kw, problems), strict=True),
        strict=True,
    )
    total = np.zeros((5, len(z), len(quantity_kw)))
    for search, share, own_z, baselines_kw in by_group:
        asked = {"quantity_kw": share * quantity_kw, "baselines_kw": np.array(baselines_kw)}
        task = partial(_price_draw, effort=effort, **asked)
        with search.progress.stage("supply curve", len(z)) as advance:
            for number, prices in enumerate(search.share()(task, Batch(own_z, errors).draws)):
                total[:, number] += share * np.array(prices[:-1], dtype=float)
                advance(1)
    return total


def _bends_kw(knots: Floats) -> list[float]:
    """Choose a quantity between any two knots whose chord may lie well above the convex cost."""
    quantity_kw, cost = mean_costs(knots)
    widths_kw = np.diff(quantity_kw)
    slopes, found = [0.0, *np.diff(cost) / widths_kw, np.inf], []
    for n, width_kw in enumerate(widths_kw):
        # The cost lies above the lines of both neighbours, which meet at this share of the width.
        left, own, right = slopes[n : n + 3]
        if not left < own < right:
            continue
        share = 0.5 if right == np.inf else (right - own) / (right - left)
        further_kw = share * width_kw
        bend_kw, least = quantity_kw[n] + further_kw, cost[n] + left * further_kw
        if (own - left) * further_kw > _LOOSE * least + _LOOSE_PER_MW_H * bend_kw:
            found.append(round(float(bend_kw), 6))
    return found


def _price_draw(
    group: Group,
    draw: tuple[Floats, Floats | None],
    quantity_kw: Floats,
    baselines_kw: Floats,
    effort: Effort,
) -> Prices:
    return prices_on_baselines(group.whole, *draw, quantity_kw, baselines_kw, effort)
