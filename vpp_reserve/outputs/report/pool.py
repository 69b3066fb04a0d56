"""The report's sections on a pool of cases: what pooling gains, and each member's network."""

from collections.abc import Sequence
from dataclasses import replace

from vpp_reserve.outputs.facts.run import window_labels
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report import network
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.rounding import from_to, gain, kw
from vpp_reserve.runs.run import Run, Summary
from vpp_reserve.solve.limits import Limit, of_member

_MOST_DRAWN = 3


def gains(summaries: Sequence[Summary]) -> list[Block]:
    if not summaries[0].members:
        return []
    by_window = [
        (label, kw(s.q_max_kw), kw(s.separate_kw or 0), gain(s.q_max_kw, s.separate_kw or 0))
        for label, s in zip(window_labels(summaries), summaries, strict=True)
    ]
    by_member = []
    for own in zip(*(s.members for s in summaries), strict=True):
        columns_kw = [m.q_max_kw for m in own], [m.forecast_kw for m in own]
        by_member.append((own[0].name, *(from_to(kw(min(c)), kw(max(c))) for c in columns_kw)))
    text = (
        "The cases share their forecast errors, so the pool gains only where their bad outcomes "
        "differ, as with absent cars. The separate figures are rough, and without branch and "
        "bound: a difference of a percent or so says nothing."
    )
    return [
        text,
        Table(("Window", "Reliable as a pool", "Sum of separate bids", "Gain"), by_window),
        Table(("Each case by itself", "Reliable", "At the forecast"), by_member),
    ]


def limits(run: Run, summaries: Sequence[Summary]) -> list[Block]:
    """Show the limits that bind: for a pool its devices', then the most constrained feeders'."""
    blocks = network.limits(run.case, summaries)
    if len(run.cases) == 1:
        return blocks
    feeders = [
        (name, case, [_limits_of(summary, name) for summary in summaries])
        for name, case in zip(run.pool.labels, run.cases, strict=True)
        if case.feeder
    ]
    if not feeders:
        return blocks
    feeders.sort(key=lambda feeder: -sum(len(s.limits + s.unmet_limits) for s in feeder[2]))
    text = f"Cases with a network: {len(feeders)} of {len(run.cases)}."
    if len(feeders) > _MOST_DRAWN:
        text += f" The {_MOST_DRAWN} in which most limits bind are drawn; summary.json has all."
    drawn = [
        block
        for name, case, own in feeders[:_MOST_DRAWN]
        for block in (f"The network of {name}:", *network.limits(case, own))
    ]
    of_devices = [_limits_of(summary, None) for summary in summaries]
    return [text, *network.limits(run.case, of_devices)[1:], *drawn]


def _limits_of(summary: Summary, name: str | None) -> Summary:
    """Keep only the limits of one member's network; for None, the devices' and the AC check."""

    def kept(found: tuple[Limit, ...]) -> tuple[Limit, ...]:
        if name is None:
            return tuple(limit for limit in found if limit.kind == "device")
        suffix = of_member("", name)
        return tuple(
            replace(limit, subject=limit.subject.removesuffix(suffix))
            for limit in found
            if limit.subject.endswith(suffix)
        )

    update = {field: kept(getattr(summary, field)) for field in network.LIMIT_FIELDS}
    return summary.model_copy(update=update | ({} if name is None else {"ac": None}))
