"""The facts of a verification."""

import math
from collections import Counter

from vpp_reserve.outputs.facts.common import not_for_a_bid
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.runs.rounding import kw, percent
from vpp_reserve.runs.verification import Verification, WindowVerification


def verification_facts(found: Verification) -> FactSheet:
    if found.baseline != "adaptive":
        baseline = f"its {found.baseline} baseline"
    elif found.fixed_baseline:
        baseline = "a baseline fixed at the forecast"
    else:
        baseline = "a dispatch that adapts"
    subject = f"{found.direction} reserve at {percent(found.reliability)} reliability"
    subject += f", with {baseline}, in AC" if found.ac else f", with {baseline}"
    facts = _of_one(found) if len(found.windows) == 1 else _of_several(found)
    return FactSheet(found.name, subject, [*facts, not_for_a_bid(found.unfit_for_bid)])


def _of_one(found: Verification) -> list[Fact]:
    certified = f"{kw(found.certified_kw)}, the most that these draws prove at 95%"
    if found.ac:
        certified += "; in AC, no more than the quantity is tried"
    whole_day = "all windows at once; the figures are the strongest’s" if found.whole_day else ""
    return [
        Fact("Verdict", _verdict(found)),
        Fact("Whole day", whole_day),
        Fact("Draws", _draws(found)),
        Fact("Certified", certified),
    ]


def _of_several(found: Verification) -> list[Fact]:
    counts = Counter(window.verdict for window in found.windows)
    together: str = found.verdict
    if found.verdict == "undecided" and "fails" in counts:
        together += ": chance could explain each failure"
    facts = [
        Fact("All together", together),
        Fact("Windows", ", ".join(f"{verdict}: {n}" for verdict, n in counts.items())),
    ]
    for window in found.windows:
        draws = f"{_draws(window)}; certified {kw(window.certified_kw)}" if window.samples else ""
        label = f"{window.start:%H:%M} to {window.end:%H:%M}"
        detail = "" if window.verdict == "fails" else "the windows that do not fail"
        facts.append(Fact(label, [_verdict(window), draws], detail=detail))
    return facts


def _verdict(found: WindowVerification) -> str:
    is_open = found.verdict == "undecided"
    text = f"{kw(found.quantity_kw)} {'is undecided' if is_open else found.verdict}"
    if found.note:
        return f"{text}: {found.note}"
    if not is_open:
        return text
    needed = found.samples_to_decide
    draws = "no practical number of" if needed is None else f"about {needed:,}"
    return f"{text}; at this rate of shortfalls, {draws} draws would decide"


def _draws(found: WindowVerification) -> str:
    if not found.samples:
        return ""
    low, high = found.reliability_ci
    left_open = f" and {found.unresolved:,} stay unresolved" if found.unresolved else ""
    return (
        f"{found.shortfalls:,} of {found.samples:,} fall short{left_open}, so the reliability is "
        f"{math.floor(1e5 * low) / 1e3:g}% to {math.ceil(1e5 * high) / 1e3:g}%"
    )
