"""The top of the report: what can be bid, what that costs, and what the promise assumes.

`first_screen` is for a manager: few digits, and no advice on commands. `before_bidding` follows it.
"""

from vpp_reserve.case.settings import Product
from vpp_reserve.outputs.report.biddable import Biddable
from vpp_reserve.outputs.report.page import Block, Bullets, Facts, Headline, Notice
from vpp_reserve.runs.baseline import ASSUMPTIONS, first_block_text
from vpp_reserve.runs.basis import PAPERS_ERRORS, notes_on, typical_in
from vpp_reserve.runs.costs import Costs
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import runs_of
from vpp_reserve.runs.rounding import percent, percent_down, rough, rough_power
from vpp_reserve.runs.run import Run
from vpp_reserve.runs.unfit import reasons_against_bid
from vpp_reserve.solve.limits import listed
from vpp_reserve.uncertainty.failures import units_that_can_fail
from vpp_reserve.uncertainty.realisation import stated_in_use

BEFORE = "Before you bid"

_MARKET_NAMES = {"afrr": "aFRR"}


def first_screen(result: Run | Day, found: Biddable) -> list[Block]:
    count = len(result.summary.warnings) + len(found.misfits)
    warned = f"{count} warning{'s' * (count > 1)}. Read “{BEFORE}”, below."
    return [
        Headline(
            [_bid_figure(result, found), _cost_figure(result, found), _safe_figure(result, found)]
        ),
        _verdict(result, found),
        Notice("Check first", [f"This run has {warned}"] * bool(count)),
        Facts(_assumptions(result), title="What the promise assumes"),
        "For want of your own facts, it also assumes:" if result.summary.assumed else "",
        Bullets([f"{text[0].upper()}{text[1:]}." for text in result.summary.assumed]),
    ]


def before_bidding(result: Run | Day, found: Biddable) -> list[Block]:
    product = runs_of(result)[0].case.settings.product
    notes = [f"{note[0].upper()}{note[1:]}." for note in result.summary.notes]
    return [
        Notice("Warnings", [*found.misfits, *result.summary.warnings]),
        *(_of_day(result) if isinstance(result, Day) else _of_window(result)),
        _directions(product),
        *notes,
        "The figures above use the market’s default bid sizes. Your market file may change them."
        if product.market
        else "Set product.market in the case for a market’s own rules and bid sizes.",
    ]


def _market_name(found: Biddable) -> str:
    name = found.market.product or ""
    return _MARKET_NAMES.get(name, name.upper())


def _minimum(found: Biddable) -> str:
    whose = f"{_market_name(found)}’s" if found.market.product else "the usual"
    return f"{whose} minimum of {rough_power(found.minimum_kw)}"


def _bid_figure(result: Run | Day, found: Biddable) -> tuple[str, str, str]:
    if reasons_against_bid(result):
        return "Can be bid", "Nothing", "the run is not fit for a bid"
    label, bids_kw = "Can be bid", [q for q in found.bid_kw if q]
    if not bids_kw and (bids_kw := [q for q in found.down_only_kw if q]):
        label += ", downward only"
    if found.misfits:
        return label, "Nothing", f"the run does not follow the rules of {_market_name(found)}"
    if not bids_kw:
        subject = "no window reaches" if len(found.hours) > 1 else "the fleet does not reach"
        return label, "Nothing", f"{subject} {_minimum(found)}"
    value = " to ".join(dict.fromkeys(map(rough_power, (min(bids_kw), max(bids_kw)))))
    where = f"in {len(bids_kw)} of {len(found.hours)} windows, " * (len(found.hours) > 1)
    steps = f" and steps of {found.market.step_mw:f} MW" * bool(found.market.product)
    return label, value, f"{where}after {_minimum(found)}{steps}"


def _cost_figure(result: Run | Day, found: Biddable) -> tuple[str, str, str]:
    label = "Cost for the day" if isinstance(result, Day) else "Cost for the window"
    has_bid = any(found.bid_kw) or any(found.down_only_kw)
    if not any(found.safe_kw):
        return label, "–", "there is no reserve to hold"
    if (cost := found.bid_cost if has_bid else found.safe_cost) is None:
        return label, "–", "not computed in this run"
    what = "the bids, if all win" if has_bid else "the safe quantity"
    currency = runs_of(result)[0].summary.currency.upper()
    return label, f"{rough(cost, 2)} {currency}", f"expected, to hold {what}"


def _safe_figure(result: Run | Day, found: Biddable) -> tuple[str, str, str]:
    summaries = [run.summary for run in runs_of(result)]
    remark = f"at {percent(summaries[0].reliability)} reliability"
    if all(summary.nothing_uncertain for summary in summaries):
        remark = "only if every unit works"
    ends = dict.fromkeys(map(rough_power, (min(found.safe_kw), max(found.safe_kw))))
    if len(ends) > 1:
        remark = f"on average, {remark}; the windows have {' to '.join(ends)}"
    label = "Found, but not for a bid" if reasons_against_bid(result) else "Safe to promise"
    return label, rough_power(found.mean_kw(found.safe_kw)), remark


def _verdict(result: Run | Day, found: Biddable) -> str:
    if isinstance(result, Run) and result.summary.zero_reason:
        return f"No reserve can be promised: {result.summary.zero_reason}."
    if not any(found.safe_kw):
        return "No reserve can be promised."
    sentences = []
    if not (found.misfits or any(found.bid_kw) or any(found.down_only_kw)):
        subject = "The strongest window" if isinstance(result, Day) else "The reserve"
        short = rough_power(found.minimum_kw - max(found.safe_kw), up=True)
        sentences.append(
            f"{subject} is {short} short of that minimum, but can be sold as part of a pool."
        )
    if not found.market.product:
        sentences.append("The case names no market, and markets differ in their bid sizes.")
    if isinstance(result, Day) and (share := result.summary.feasible_share) < 1:
        sentences.append(
            f"The figures are scaled down to the {percent_down(share)} that can be held on one day."
        )
    return " ".join(sentences)


def _assumptions(result: Run | Day) -> list[tuple[str, str]]:
    runs = runs_of(result)
    summary, product = runs[0].summary, runs[0].case.settings.product
    reliability = f"It holds in {percent(summary.reliability)} of the modelled outcomes"
    if isinstance(result, Day) and result.summary.reliable_share:
        reliability += ", for all the day’s windows together"
    elif len(runs) > 1:
        reliability += ": in each window, not for the day as a whole"
    reliability += "."
    cases = [case for run in runs for case in run.cases]
    errors = "They are as large as the case states." * any(map(stated_in_use, cases))
    outages = "No device fails."
    if any(map(units_that_can_fail, cases)):
        outages = "Units fail as often as their availability says, and never from a common cause."
    if PAPERS_ERRORS in notes_on([run.pool for run in runs]):
        errors = "They are a paper’s defaults, not this fleet’s own, and may be far too small."
    elif days := [run.summary.history.days for run in runs if run.summary.history]:
        errors = f"They are learnt, wholly or in part, from {min(days):,} days of history."
    elif typical_in(cases):
        errors = "They are, wholly or in part, those of a typical site, and not this fleet’s own."
    if all(run.summary.nothing_uncertain for run in runs):
        reliability = "Nothing in this case is uncertain, so it holds only if every unit works."
        errors = outages = ""
    activation = f"Full within {product.ramp_min:g} min, for "
    if product.endurance_min is None:
        activation += "the whole window."
    else:
        activation += f"up to {product.endurance_min:g} min."
    if product.direction == "symmetric":
        ratio = f"{product.down_ratio:g} times " * (product.down_ratio != 1)
        activation += f" Each quantity is held upward, and {ratio}as much downward."
    is_listed = summary.baseline == "adaptive" and result.summary.assumed
    return [
        ("Reliability", reliability),
        ("Forecast errors", errors),
        ("Outages", outages),
        ("Baseline", "" if is_listed else f"It {ASSUMPTIONS[summary.baseline]}."),
        ("Activation", activation),
        ("Network", _network(runs)),
    ]


def _network(runs: tuple[Run, ...]) -> str:
    cases = runs[0].cases
    if not (count := sum(case.feeder is not None for case in cases)):
        return "It sets no limit, as the case has none."
    corrections = [run.summary.ac_correction for run in runs if run.summary.q_max_kw]
    in_ac = all(case.corrects_for_ac for case in cases if case.feeder)
    in_ac = in_ac and all(correction and correction.holds for correction in corrections)
    text = "Its voltages and ratings are kept"
    text += ", and losses allowed for." if in_ac else " in a linear model, without losses."
    return text + f" Only {count} of the {len(cases)} cases have one." * (count < len(cases))


def _of_window(run: Run) -> list[Block]:
    summary = run.summary
    low_kw, high_kw = summary.q_max_ci_kw
    reliable = (
        f"{rough_power(summary.q_max_kw)}, with a 95% interval of {rough_power(low_kw)} to "
        f"{rough_power(high_kw, up=True)}. The safe quantity allows for that sampling error."
    )
    usual = "on a usual day, by its history" if summary.history else "if every forecast comes true"
    limit = f"{summary.gains[0]}" if summary.gains else listed(summary.limits, 2)
    rows = [
        (f"Reliable at {percent(summary.reliability)}", reliable * (not summary.nothing_uncertain)),
        ("At the forecast", f"{rough_power(summary.forecast_kw)}, {usual}"),
        ("Limited by", "" if summary.zero_reason else limit),
    ]
    if run.priced and run.curve is not None and not run.curve.empty and summary.q_safe_kw > 0:
        held_kw = min(float(run.curve.quantity_kw.iloc[-1]), summary.q_safe_kw)
        costs = Costs.of(run.priced, run.case.settings.supply_curve.risk_quantile)
        marginal, at = rough(costs.at(held_kw)[0]), rough_power(held_kw)
        price = f"{marginal} {summary.currency} per MW and hour, at {at}"
        block = f"; {first_block_text(block_kw)}" if (block_kw := summary.first_block_kw) else ""
        rows.append(("Marginal price", price + block))
    return [Facts(rows)]


def _of_day(day: Day) -> list[Block]:
    text = f"Taken together, {day.summary.together}."
    if day.summary.feasible_share < 1:
        text += " The figures above are scaled down to that; those below are for each window alone."
    return [text]


def _directions(product: Product) -> str:
    apart = (
        "Separate up and down runs cannot both be bid: they count on the same devices and energy."
    )
    if product.direction != "symmetric":
        return f"{apart} To bid both, assess the direction symmetric, with a down_ratio."
    return f"Both directions are held at the same time. {apart}"
