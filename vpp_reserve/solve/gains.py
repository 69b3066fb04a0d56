"""Ranks limits by what they cost: the reserve that is gained when each is eased by 10%.

The duals only make the shortlist. One can be positive where nothing is gained, because the next
limit binds at once.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from vpp_reserve.model.devices.batteries import END_CHARGE
from vpp_reserve.model.devices.generators import MINIMUM_LOAD
from vpp_reserve.solve.easing import EASING, INVERTER, POWERS, EasedLp
from vpp_reserve.solve.limits import Limit, listed
from vpp_reserve.solve.relaxation import Relaxation

NO_GAIN = f"no limit gains when it is eased by {EASING:.0%}"

_NOTABLE_SHARE, _NOTABLE_KW = 0.002, 1e-4  # a gain below either is not named
_NEARLY_ALL = 0.9
_FAR_MORE = 1.5
_MOST_ROUNDS = 30  # each can find one more of several equal cables in a row


@dataclass(frozen=True)
class Gain:
    """The reserve that is gained when a limit is eased by 10%, or several limits together."""

    limits: tuple[Limit, ...]
    gain_kw: float

    @property
    def change(self) -> str:
        """What is eased, as in "10% more stored energy of the batteries"."""
        changes = [_change(limit) for limit in self.limits]
        if len(changes) > 3:
            changes[2:] = [f"the same for {len(changes) - 2} more limits"]
        return " together with ".join(filter(None, [changes[0], " and ".join(changes[1:])]))

    def __str__(self) -> str:
        return f"{self.change} gives about {about_kw(self.gain_kw)} more"


def about_kw(value_kw: float) -> str:
    return f"{float(f'{value_kw:.2g}'):.10g} kW"


def rank_limits(solved: Relaxation, reserve_kw: float) -> tuple[Gain, ...]:
    """List the limits that gain, in the realisation that `solved` has just solved."""
    if not solved.program.labels:
        return ()
    lp, notable_kw = EasedLp(solved), _notable_kw(reserve_kw)
    base_kw, most_kw = lp.solve([])
    shortlist = _shortlist(lp, most_kw, notable_kw)
    alone_kw = {limit: lp.solve([limit])[0] - base_kw for limit in shortlist}
    alone_kw = _power_or_inverter({x: kw for x, kw in alone_kw.items() if kw > notable_kw})
    gains = [Gain((limit,), gain_kw) for limit, gain_kw in alone_kw.items()]

    enough_kw = base_kw + max(_FAR_MORE * sum(alone_kw.values()), notable_kw)
    limits, together_kw = _binding_together(lp, shortlist, base_kw, enough_kw, notable_kw)
    if len(limits) > 1:
        gains.append(Gain(limits, together_kw - base_kw))
    return _in_order(gains)


def gains_of_quantile(
    draws: Sequence[Sequence[Gain]], tail_kw: float, case_kw: float
) -> tuple[Gain, ...]:
    """Estimate how far a quantile rises, from the gains of several draws that lie at it.

    Draws that gain nothing hold the quantile back. Near it, the chance of a shortfall grows by a
    factor of e with every `tail_kw`. So if each draw gains d, that chance is the same again at a
    quantity higher by −tail × log(mean(exp(−d / tail))). `case_kw` is the reserve of one case.
    """

    def rise_kw(limits: tuple[Limit, ...]) -> float:
        each_kw = [gain_within(gains, limits) for gains in draws]
        least_kw, scale_kw = min(each_kw), max(tail_kw, 1e-9)
        left = fmean(math.exp((least_kw - gain_kw) / scale_kw) for gain_kw in each_kw)
        return least_kw - scale_kw * math.log(left)

    named = dict.fromkeys(gain.limits for gains in draws for gain in gains)
    found = [Gain(x, kw) for x in named if (kw := rise_kw(x)) > _notable_kw(case_kw)]
    singles = [gain for gain in found if len(gain.limits) == 1]

    def is_worth_naming(gain: Gain) -> bool:
        alone_kw = sum(one.gain_kw for one in singles if one.limits[0] in gain.limits)
        smaller = [other for other in found if set(other.limits) < set(gain.limits)]
        return gain.gain_kw > max(_FAR_MORE * alone_kw, gain_within(smaller, gain.limits))

    return _in_order([*singles, *(x for x in found if len(x.limits) > 1 and is_worth_naming(x))])


def _notable_kw(reserve_kw: float) -> float:
    return max(_NOTABLE_SHARE * reserve_kw, _NOTABLE_KW)


def _in_order(gains: Iterable[Gain]) -> tuple[Gain, ...]:
    """Round the gains and sort them: single limits first, and the largest gain first."""
    rounded = (replace(gain, gain_kw=round(gain.gain_kw, 4)) for gain in gains)
    return tuple(sorted(rounded, key=lambda gain: (len(gain.limits) > 1, -gain.gain_kw)))


def summed(parts: Sequence[Sequence[Gain]]) -> tuple[Gain, ...]:
    """Add up the gains of a pool's members."""
    named = dict.fromkeys(gain.limits for part in parts for gain in part)
    return _in_order(Gain(x, sum(gain_within(part, x) for part in parts)) for x in named)


def mean_gains(windows: Sequence[Sequence[Gain]]) -> tuple[Gain, ...]:
    """Average the gains over a day's windows."""
    return _in_order(replace(gain, gain_kw=gain.gain_kw / len(windows)) for gain in summed(windows))


def gain_within(gains: Sequence[Gain], limits: tuple[Limit, ...]) -> float:
    """Return the kW that easing all these limits gains at least: the most that any of them do."""
    return max((gain.gain_kw for gain in gains if set(gain.limits) <= set(limits)), default=0)


def limiting(gains: Sequence[Gain], binding: Sequence[Limit]) -> list[str]:
    """Say what limits a reserve, a line for each gain. If nothing gains, say what binds."""
    return [*map(str, gains)] or [
        NO_GAIN + (f". What binds is {listed(binding)}" if binding else "")
    ]


def _shortlist(lp: EasedLp, most_kw: dict[Limit, float], notable_kw: float) -> list[Limit]:
    """List the limits whose duals promise a gain. An inverter's also speaks for its power."""
    promised_kw = dict(most_kw)
    for limit in lp.limits:
        if limit.limit in POWERS:
            inverter_kw = most_kw.get(replace(limit, limit=INVERTER), 0)
            promised_kw[limit] = most_kw.get(limit, 0) + inverter_kw
    return [limit for limit in lp.limits if promised_kw.get(limit, 0) > notable_kw]


def _power_or_inverter(gains_kw: dict[Limit, float]) -> dict[Limit, float]:
    """Name the inverter in place of the power that is eased with it, if it is enough by itself."""
    kept = dict(gains_kw)
    for limit, gain_kw in gains_kw.items():
        if limit.limit in POWERS and (inverter := replace(limit, limit=INVERTER)) in kept:
            del kept[limit if kept[inverter] >= _NEARLY_ALL * gain_kw else inverter]
    return kept


def _binding_together(
    lp: EasedLp, shortlist: list[Limit], base_kw: float, enough_kw: float, notable_kw: float
) -> tuple[tuple[Limit, ...], float]:
    """Find a few limits that together give a reserve above `enough_kw`, and that reserve."""
    limits = list(shortlist)
    for _ in range(_MOST_ROUNDS):
        reserve_kw, most_kw = lp.solve(limits)
        hidden = [x for x in _shortlist(lp, most_kw, notable_kw) if x not in limits]
        if not hidden:
            break
        limits += hidden
    if reserve_kw <= enough_kw:
        return (), base_kw
    needed_kw = max(enough_kw, base_kw + _NEARLY_ALL * (reserve_kw - base_kw))
    for limit in limits[::-1]:
        fewer = [other for other in limits if other != limit]
        if (without_kw := lp.solve(fewer)[0]) >= needed_kw:
            limits, reserve_kw = fewer, without_kw
    return tuple(sorted(limits, key=str)), reserve_kw


def _change(limit: Limit) -> str:
    name = str(limit).removeprefix("the ")
    if limit.limit == MINIMUM_LOAD:
        return f"a {EASING:.0%} lower {name}"
    if limit.limit == END_CHARGE:
        return f"an {name} {EASING:.0%} nearer to their start"
    if limit.limit.endswith(" band"):
        return f"a {EASING:.0%} wider {name}"
    return f"{EASING:.0%} more {('than the ' if limit.kind == 'network' else '')}{name}"
