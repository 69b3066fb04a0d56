"""The top of the report: how much can be promised, and what to know before promising it."""

from vpp_reserve.case.settings import Product
from vpp_reserve.outputs.report.page import Block, Headline, Notice
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.rounding import kw, kw_interval, percent
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.limits import listed

_BEFORE = "Before you bid"


def of_window(run: Run) -> list[Block]:
    summary = run.summary
    reliability, interval = percent(summary.reliability), kw_interval(*summary.q_max_ci_kw)
    figures = [
        ("Safe to promise", kw(summary.q_safe_kw), "allows for sampling error, at 95% confidence"),
        (f"Reliable at {reliability}", kw(summary.q_max_kw), f"95% interval: {interval}"),
        ("At the forecast", kw(summary.forecast_kw), "if every forecast comes true"),
    ]
    if summary.nothing_uncertain:
        figures[:2] = [("Safe to promise", kw(summary.q_safe_kw), "only if every unit works")]
    if run.curve is not None and not run.curve.empty and summary.q_safe_kw > 0:
        reaching = run.curve[run.curve.quantity_kw >= summary.q_safe_kw]
        step = run.curve.iloc[-1] if reaching.empty else reaching.iloc[0]
        at = kw(min(step.quantity_kw, summary.q_safe_kw))
        unit = f"{summary.currency} per MW and hour, at {at}"
        figures.append(("Marginal price", f"{step.price_per_mw_h:.2f}", unit))
    if summary.zero_reason:
        text = f"No reserve can be promised: {summary.zero_reason}."
    else:
        when = f"in an estimated {reliability} of the outcomes that the model allows for"
        when = "if every unit works" if summary.nothing_uncertain else when
        text = f"The fleet can hold {kw(summary.q_max_kw)} through the whole window {when}."
        if summary.gains:
            text += f" Of its limits, {summary.gains[0]}."
        elif summary.limits:
            text += f" It is limited by {listed(summary.limits, 2)}."
    product = run.case.settings.product
    return [Headline(figures), text, _directions(product), Notice(_BEFORE, summary.warnings)]


def of_day(day: Day) -> list[Block]:
    summaries, share = [run.summary for run in day.runs], day.summary.feasible_share
    safe_kw = [summary.q_safe_kw for summary in summaries]
    hours = [(summary.end - summary.start).total_seconds() / 3600 for summary in summaries]
    mean_kw = sum(q_kw * h for q_kw, h in zip(safe_kw, hours, strict=True)) / sum(hours)
    reliability = percent(summaries[0].reliability)
    figures = [
        ("Mean over the day", kw(share * mean_kw), "of what each window can safely promise"),
        ("Weakest window", kw(share * min(safe_kw)), "safe to promise"),
        ("Strongest window", kw(share * max(safe_kw)), "safe to promise"),
        ("Windows with reserve", f"{sum(share * q > 0 for q in safe_kw)} of {len(safe_kw)}", ""),
    ]
    text = f"The reliability of {reliability} holds for each window, not for the day as a whole."
    if all(summary.nothing_uncertain for summary in summaries):
        text = "Nothing in this case is uncertain, so the figures hold only if every unit works."
    text += f" Taken together, {day.summary.together}."
    if share < 1:
        text += " The figures above are scaled down to that; those below are for each window alone."
    product = day.runs[0].case.settings.product
    return [Headline(figures), text, _directions(product), Notice(_BEFORE, day.summary.warnings)]


def _directions(product: Product) -> str:
    apart = (
        "Separate up and down runs cannot both be bid: they count on the same devices and energy."
    )
    if product.direction != "symmetric":
        return f"{apart} To bid both, assess the direction symmetric, with a down_ratio."
    down = "as much" if product.down_ratio == 1 else f"{product.down_ratio:g} times as much"
    return f"Each quantity is held upward, and {down} downward at the same time. {apart}"
