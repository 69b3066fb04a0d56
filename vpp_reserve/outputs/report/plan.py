"""The report of a plan: its facts, and the day as one picture."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.products import label_of
from vpp_reserve.outputs.facts.plan import plan_facts
from vpp_reserve.outputs.report.charts import BLUE, GREEN, GREY, ORANGE, PALE_BLUE, stacked_chart
from vpp_reserve.outputs.report.page import Page, Section, page_with
from vpp_reserve.runs.plan import Plan

_COLOURS = {"symmetric": BLUE, "up": ORANGE, "down": GREEN}
_TICKS = 6


def plan_page(plan: Plan, footer: str) -> Page:
    has_charge = bool(plan.summary.schedule.charge_kwh)
    caption = (
        "Reserve is stacked upward and downward. The schedule is the net export at the forecast."
    )
    if has_charge:
        caption += " The batteries’ charge keeps to the band in which they last through the calls."
    picture = stacked_chart(partial(_draw, plan), caption, panels=4 + has_charge)
    page = page_with(plan_facts(plan), [], footer)
    answer, *others = page.sections
    return Page(page.title, page.subtitle, [answer, Section("The day", [picture]), *others], footer)


def _draw(plan: Plan, reserve: Axes, export: Axes, *others: Axes) -> None:
    summary, day = plan.summary, plan.summary.schedule
    *charges, energy, capacity = others
    edges_s = plan.cases[0].edges_s
    blocks_s = [edges_s[0], *(end.timestamp() for _, end in plan.windows)]
    prices = plan.by_block(
        [np.nan if x.price_per_mw_h is None else x.price_per_mw_h for x in summary.blocks]
    )
    stacks_mw = {sign: np.zeros(len(plan.windows)) for sign in (1, -1)}
    for name, held_kw, price in zip(summary.products, plan.held_kw, prices, strict=True):
        direction, label = PRODUCTS[name][1], label_of(name)
        for sign in {"up": [1], "down": [-1], "symmetric": [1, -1]}[direction]:
            base_mw, stacks_mw[sign] = stacks_mw[sign], stacks_mw[sign] + sign * held_kw / 1000
            top_mw, colour = stacks_mw[sign], _COLOURS[direction]
            reserve.stairs(top_mw, blocks_s, baseline=base_mw, fill=True, color=colour, label=label)
            label = ""
        capacity.stairs(price, blocks_s, baseline=None, color=_COLOURS[direction], lw=1.6)
    export.stairs(np.sum(day.export_kw, axis=0) / 1000, edges_s, fill=True, color=GREY)
    for charge in charges:
        least_mwh, most_mwh = np.array([day.least_kwh, day.most_kwh]) / 1000
        charge.stairs(most_mwh, edges_s, baseline=least_mwh, fill=True, color=PALE_BLUE)
        charge.plot(edges_s, np.array(day.charge_kwh) / 1000, color=BLUE, lw=1.6)
        charge.set_ylabel("Charge\n(MWh)")
    energy.stairs(day.price_per_mwh, edges_s, baseline=None, color=GREY, lw=1.6)
    reserve.set_ylabel("Reserve\n(MW)")
    export.set_ylabel("Schedule\n(MW)")
    energy.set_ylabel(f"Energy\n({summary.currency}/MWh)")
    capacity.set_ylabel(f"Capacity\n({summary.currency}/MW/h)")
    times = [plan.windows[0][0], *(end for _, end in plan.windows)]
    every = -(-len(plan.windows) // _TICKS)
    capacity.set_xticks(blocks_s[::every], [f"{time:%H:%M}" for time in times[::every]])
    capacity.set_xlim(edges_s[0], edges_s[-1])
    for axes in (reserve, export, *others):
        axes.use_sticky_edges = False
        axes.autoscale_view(scalex=False)
