"""The summary that `verify` prints."""

import math
from collections import Counter

from vpp_reserve.cli.text import kw, percent, printable, table
from vpp_reserve.runs.verification import Verification, WindowVerification


def verify_summary(found: Verification) -> str:
    baseline = (
        "a baseline fixed at the forecast" if found.fixed_baseline else "a dispatch that adapts"
    )
    if found.baseline != "adaptive":
        baseline = f"its {found.baseline} baseline"
    title = (
        f"{printable(found.name)}: {found.direction} reserve at {percent(found.reliability)} "
        f"reliability, with {baseline}{', in AC' * found.ac}"
    )
    if len(found.windows) == 1:
        capped = "; in AC, no more than the quantity is tried" * found.ac
        rows = [
            ("Whole day", "all windows at once; the figures are the strongest’s" * found.whole_day),
            ("Verdict", _verdict(found)),
            ("Draws", _draws(found)),
            (
                "Certified",
                f"{kw(found.certified_kw)}, the most that these draws prove at 95%{capped}",
            ),
        ]
    else:
        rows = [
            (
                f"{w.start:%H:%M} to {w.end:%H:%M}",
                _verdict(w) + f"\n{_draws(w)}; certified {kw(w.certified_kw)}" * (w.samples > 0),
            )
            for w in found.windows
        ]
        counts = Counter(window.verdict for window in found.windows)
        rows.append(("Windows", ", ".join(f"{verdict}: {n}" for verdict, n in counts.items())))
        by_chance = found.verdict == "undecided" and "fails" in counts
        rows.append(
            ("All together", found.verdict + ": chance could explain each failure" * by_chance)
        )
    rows.append(("Not for a bid", "\n".join(found.unfit_for_bid)))
    return f"{title}\n\n{table(rows)}"


def _verdict(found: WindowVerification) -> str:
    text = f"{kw(found.quantity_kw)} {'is ' * (found.verdict == 'undecided')}{found.verdict}"
    if found.note:
        return f"{text}: {found.note}"
    if found.verdict != "undecided":
        return text
    if found.samples_to_decide is None:
        return f"{text}; at this rate of shortfalls, no practical number of draws would decide"
    return (
        f"{text}; at this rate of shortfalls, about {found.samples_to_decide:,} draws would decide"
    )


def _draws(found: WindowVerification) -> str:
    if not found.samples:
        return ""
    low, high = found.reliability_ci
    left_open = f" and {found.unresolved:,} stay unresolved" * (found.unresolved > 0)
    return (
        f"{found.shortfalls:,} of {found.samples:,} fall short{left_open}, so the reliability is "
        f"{math.floor(1e5 * low) / 1e3:g}% to {math.ceil(1e5 * high) / 1e3:g}%"
    )
