"""The report's sections on how the reserve varies between draws, and on the worst draws."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.learnt import OTHER_LOADS
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, GREY, PALE_BLUE, RED, chart
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.rounding import kw, percent
from vpp_reserve.runs.run import Run
from vpp_reserve.uncertainty.realisation import Uncertainty

_POINTS, _MOST_BAD_DRAWS, _SESSIONS_SHOWN, _COLUMNS_SHOWN = 300, 2000, 5, 12
_SAME_KW = 1e-6


def distribution(run: Run) -> list[Block]:
    sample, counted = run.sample, run.sample.weight > 0
    value_kw, weight = sample.value[counted], sample.weight[counted]
    if np.ptp(value_kw) < _SAME_KW:
        return [f"All {len(value_kw):,} draws give {kw(value_kw[0])}."]
    caption = (
        "Each draw is one outcome of weather, load, absent cars and failed units, weighted by its "
        "probability. "
        f"The reliable quantity (red) is where the chance of having less reaches "
        f"{percent(round(1 - run.summary.reliability, 12))}; the band is its 95% interval. The "
        "upper bound is the most that a better solution of each draw could give."
    )
    if sample.strata:
        caption += (
            " Few solves go to the usual outcomes, so away from the tail the bars are coarse."
        )
    draw = partial(_draw, run, value_kw, sample.bound[counted], weight)
    return [chart(draw, caption, panels=2)]


def bad_draws(run: Run) -> list[Block]:
    """Tabulate the forecast errors and absent cars of the draws below the reliable quantity."""
    sample, q_max_kw = run.sample, run.summary.q_max_kw
    bad = _bad_indices(sample, q_max_kw)
    if not len(bad):
        return ["No draw is worse than the usual one, so no error of the forecast stands out."]
    shown = bad[:: -(-len(bad) // _MOST_BAD_DRAWS)]
    weight, uncertainty = sample.weight[shown], Uncertainty.of(run.pool)
    outcomes = [uncertainty.realise(sample.z(i)) for i in shown.tolist()]
    settings, rows = run.case.settings.uncertainty, []

    def add(name: str, values: list[float], form: str, usual: float = 0) -> None:
        ends = np.quantile(values, [0.1, 0.9], weights=weight, method="inverted_cdf")
        figures = [form.format(x) for x in (np.average(values, weights=weight), *ends, usual)]
        rows.append((name, figures[0], f"{figures[1]} to {figures[2]}", figures[3]))

    def add_error(name: str, values: list[float], form: str = "{:+.1%}") -> None:
        add(f"{name}, against the forecast", values, form)

    def is_stated(devices: str) -> bool:
        own = ((case, x.profile) for case in run.cases for x in getattr(case.fleet, devices))
        return any(not case.learnt.error_of(p) and (p or devices == "loads") for case, p in own)

    if settings.generation_sd and is_stated("generators"):
        add_error("Generation", [x.generation_factor.mean() - 1 for x in outcomes])
    is_heated = any(TEMPERATURE in kind.forecast_columns for kind in run.case.kinds)
    if settings.temperature_sd_k and is_heated and uncertainty.learnt_temperature is None:
        add_error("Temperature", [x.temperature_shift_k.mean() for x in outcomes], "{:+.1f} K")
    has_typical_loads = all(c.learnt.error_of(OTHER_LOADS) for c in run.cases if c.fleet.loads)
    if settings.load_sd and is_stated("loads") and not has_typical_loads:
        add_error("Load", [x.load_factor.mean() - 1 for x in outcomes])
    usual_day = uncertainty.realise(uncertainty.forecast)
    for row, name in enumerate(uncertainty.learnt_columns[:_COLUMNS_SHOWN]):
        if usual := float(usual_day.learnt[row].mean()):
            add(name, [x.learnt[row].mean() for x in outcomes], "{:.3g}", usual)
    listed = len(uncertainty.session_ids)
    if uncertainty.chargers:
        in_use = [x.visits[listed:].sum() for x in outcomes]
        add("Chargers in use", in_use, "{:.1f}", usual_day.visits[listed:].sum())
    if units := uncertainty.units:
        numbers = np.array([row.number for row in units])
        failing = np.average([1 - row.availability for row in units], weights=numbers)
        failed = [float(np.average(1 - x.working, weights=numbers)) for x in outcomes]
        add("Units out of order", failed, "{:.1%}", float(failing))
    absences = ""
    if settings.ev_disruption_max and uncertainty.session_ids:
        absent = np.array([x.visits[:listed] == 0 for x in outcomes])
        add(
            "EV sessions absent",
            absent.mean(axis=1).tolist(),
            "{:.1%}",
            settings.ev_disruption_max / 2,
        )
        shares = weight @ absent / weight.sum()
        if shares.mean() > settings.ev_disruption_max / 2:  # otherwise a list would blame chance
            absences = _most_absent(uncertainty.session_ids, shares)
    infeasible = int((~sample.feasible[bad]).sum())
    text = f"{len(bad):,} draws give no more than {kw(sample.value[bad].max(), up=True)}."
    if infeasible:
        text += f" In {infeasible:,} of them no operation is feasible."
    text += " An error matters where it stands far from its usual value; a small gap can be chance."
    varies = max(uncertainty.error_steps, uncertainty.copula.steps) > 1
    if varies:
        text += " Each error is its mean over the window."
    header = ("Error", "Mean in bad draws", "10% to 90% of them", "Usual")
    return [text, Table(header, rows), absences]


def _bad_indices(sample: Sample, q_max_kw: float) -> Ints:
    """Pick the draws below the quantile; if there are none, those on it, unless all are on it."""
    counted = sample.weight > 0
    below = counted & (sample.value < q_max_kw - _SAME_KW)
    at_most = counted & (sample.value <= q_max_kw + _SAME_KW)
    if below.any() or sample.weight[counted & ~at_most].sum() == 0:
        return np.flatnonzero(below)
    return np.flatnonzero(at_most)


def _most_absent(ids: tuple[str, ...], shares: Floats) -> str:
    most = [i for i in np.argsort(-shares, kind="stable")[:_SESSIONS_SHOWN] if shares[i] > 0]
    named = ", ".join(f"{ids[i]} ({shares[i]:.0%})" for i in most)
    return f"Most often absent in them: {named}." if most else ""


def _draw(
    run: Run, value_kw: Floats, bound_kw: Floats, weight: Floats, left: Axes, right: Axes
) -> None:
    summary, risk = run.summary, 1 - run.summary.reliability
    shares, edges_kw = np.histogram(value_kw, 30, weights=100 * weight)
    left.stairs(shares, edges_kw, fill=True, color=PALE_BLUE)
    left.axvline(summary.q_max_kw, color=RED, label="Reliable quantity")
    left.axvline(summary.forecast_kw, color=GREY, ls="--", label="At the forecast")
    left.set(xlabel="Reserve (kW)", ylabel="Share of outcomes (%)")
    right.axvspan(*summary.q_max_ci_kw, color=RED, alpha=0.12, lw=0)
    right.step(*_cumulative(value_kw, weight), where="post", color=BLUE, label="Feasible", zorder=3)
    right.step(
        *_cumulative(bound_kw, weight), where="post", color=GREY, lw=0.8, label="Upper bound"
    )
    right.axhline(risk, color=RED, lw=0.8, ls=":")
    right.plot(summary.q_max_kw, risk, "o", color=RED, zorder=4)
    right.set(
        xlabel="Reserve (kW)", ylabel="Chance of no more", yscale="log", ylim=(risk / 30, 1.3)
    )
    right.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    right.yaxis.set_minor_locator(NullLocator())


def _cumulative(value_kw: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the distribution function, thinned on the log scale to keep the file small."""
    order = np.argsort(value_kw, kind="stable")
    below = np.cumsum(weight[order])
    places = np.searchsorted(below, np.geomspace(below[0], below[-1], _POINTS))
    kept = np.unique(places.clip(max=len(order) - 1))
    return value_kw[order][kept], below[kept]
