"""The report's section on the supply curve, with its spread and its split of costs."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vpp_reserve.arrays import Floats
from vpp_reserve.outputs.report.charts import BLUE, GREEN, GREY, ORANGE, PALE_BLUE, RED, chart
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.rounding import percent
from vpp_reserve.runs.run import Run


def curve(run: Run) -> list[Block]:
    if run.curve is None or run.priced is None:
        return ["No supply curve was asked for."]
    if run.curve.empty:
        return ["There is no reserve to price."]
    marginal = run.priced.marginal_per_mw_h[:, run.priced.delivers.any(axis=0)]
    spread = np.nanquantile(marginal, [0.05, 0.95], axis=0)
    risk = percent(run.case.settings.supply_curve.risk_quantile)
    count = f"{len(marginal):,}"
    covers = f"covers its cost in {risk} of the draws that can deliver it, out of {count}"
    if run.priced.baselines_kw is not None:
        covers = f"follows the lower convex hull of the mean cost of {count} draws"
    caption = (
        f"Left: the price of each further kW {covers}. "
        "The dashed line is the safe quantity. Right: what "
        "an all-or-nothing bid must earn on average, split into energy trade forgone (opportunity) "
        "and the running cost of activation (explicit). No markup is included."
    )
    return [chart(partial(_draw, run, run.curve, spread), caption, panels=2)]


def draw_price(axes: Axes, steps: pd.DataFrame, **style: Any) -> None:
    axes.stairs(steps.price_per_mw_h, _step_edges_kw(steps), baseline=None, **style)


def _step_edges_kw(steps: pd.DataFrame) -> Floats:
    return np.concatenate([[0], steps.quantity_kw])


def _draw(run: Run, steps: pd.DataFrame, spread: Floats, left: Axes, right: Axes) -> None:
    edges_kw, unit = _step_edges_kw(steps), f"{run.summary.currency}/MW/h"
    left.stairs(
        spread[1], edges_kw, baseline=spread[0], fill=True, color=PALE_BLUE, label="5–95% of draws"
    )
    left.stairs(steps.mean_price_per_mw_h, edges_kw, baseline=None, color=GREY, label="Mean")
    draw_price(left, steps, color=BLUE, lw=2, label="Price")
    left.axvline(run.summary.q_safe_kw, color=RED, ls="--", lw=1)
    opportunity, average = steps.opportunity_per_mw_h.to_numpy(), steps.average_price_per_mw_h
    right.stairs(opportunity, edges_kw, fill=True, color=GREEN, alpha=0.7, label="Opportunity")
    right.stairs(average, edges_kw, baseline=opportunity, fill=True, color=ORANGE, label="Explicit")
    low = min(0.0, spread.min(), opportunity.min())
    high = 1.08 * max(spread.max(), steps.price_per_mw_h.max(), average.max(), 1.0)
    for axes, what in ((left, "Marginal price"), (right, "Average cost")):
        axes.set(xlabel="Reserve (kW)", ylabel=f"{what} ({unit})")
        axes.set(xlim=(0, 1.02 * edges_kw[-1]), ylim=(low - 0.01 * high, high))
