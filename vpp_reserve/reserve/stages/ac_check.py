"""Reports what AC makes of the linear model's solutions as they are, and margins that would hold.

This is the correction's own trial, with no round of tightening.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from vpp_reserve.ac.driver import AcDriver
from vpp_reserve.ac.trial import AcNetwork, ac_network
from vpp_reserve.arrays import Floats
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.estimate.response import Map
from vpp_reserve.runs.ac import AcCheck, AcCorrection, Margins, Violation
from vpp_reserve.runs.rounding import rough_percent
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.limits import of_member
from vpp_reserve.solve.sum import Sum
from vpp_reserve.warning_codes import Code, CodedWarning

_MARGIN_ROUNDS = 4
_V_MARGIN_STEP_PU = 0.0005
_RATING_MARGIN_STEP = 0.005
_TOLERATED_SHORTFALL = 0.01


class _Tried(NamedTuple):
    check: AcCheck
    reserve_kw: float  # summed over the draws
    feasible: bool  # in all of them


def check_members(
    window: Problem,
    draws: Sequence[Floats],
    map_: Map,
    passed: Sequence[AcCheck | None] | None = None,
) -> list[AcCheck | None]:
    """Check each member with a network in these draws, unless its correction has `passed` a check.

    `map_` runs on the window's sum, in which each member is a group.
    """
    checks = list(passed or [None] * len(window.members))
    left = [
        (place, window.only([place]), network)
        for place, case in enumerate(window.members)
        if checks[place] is None and draws and (network := ac_network(case))
    ]
    for (place, *_), check in zip(left, map_(partial(_check, draws=draws), left), strict=True):
        checks[place] = check
    return checks


def _check(g: Sum, item: tuple[int, Problem, AcNetwork], draws: Sequence[Floats]) -> AcCheck:
    """Try one member's operations, and look for margins if they break limits."""
    place, problem, network = item
    (case,), whole = problem.members, g.groups[place].whole
    own = [list(g.split(z))[place][1] for z in draws]
    first = latest = _tried(Driver(whole.program, whole.solver, 0), network, own)
    limits = case.settings.network
    assert limits is not None
    for _ in range(_MARGIN_ROUNDS if first.check.violations and first.feasible else 0):
        limits = _tighter(limits, latest.check.violations)
        if limits.rating_margin >= 1 or 2 * limits.v_margin_pu >= limits.v_max_pu - limits.v_min_pu:
            break
        tighter = replace(case, settings=case.settings.model_copy(update={"network": limits}))
        program = compile_problem(replace(problem, members=(tighter,)))
        if not (latest := _tried(Driver(program, whole.solver, 0), network, own)).feasible:
            break
        if not latest.check.violations:
            kept = latest.reserve_kw / first.reserve_kw if first.reserve_kw > 0 else 1
            margins = Margins(
                v_margin_pu=limits.v_margin_pu,
                rating_margin=limits.rating_margin,
                reserve_lost_share=max(0.0, 1 - kept),
            )
            return first.check.model_copy(update={"margins": margins})
    return first.check


def _tried(g: Driver, network: AcNetwork, draws: Sequence[Floats]) -> _Tried:
    in_ac, worst = AcDriver(g, [network]), dict[object, Violation]()
    (case,), error_pu, errors, total_kw, all_feasible = in_ac.cases, 0.0, [], 0.0, True
    for z in draws:
        (trial,), is_feasible = in_ac.untightened(z)
        reserve_kw = float(trial.x[g.program.reserve])
        total_kw, all_feasible = total_kw + reserve_kw, all_feasible and is_feasible
        error_pu = max(error_pu, case.voltage_error_pu(trial))
        if reserve_kw > 1e-6:
            errors.append((trial.error_share, trial.error_share * reserve_kw))
        for found in map(Violation.model_validate, case.broken(trial)):
            key = found.kind, found.subject, found.limit
            worst[key] = max(worst.get(key, found), found, key=lambda v: v.excess)
    error_share, error_kw = min(errors, default=(0.0, 0.0))
    check = AcCheck(
        realisations=len(draws),
        max_voltage_error_pu=round(error_pu, 7),
        reserve_error_kw=round(error_kw, 6),
        reserve_error_share=round(error_share, 7),
        violations=tuple(sorted(worst.values(), key=lambda v: (v.value is not None, -v.excess))),
    )
    return _Tried(check, total_kw, all_feasible)


def pooled_ac(
    labels: Sequence[str], each: Sequence[AcCheck | None], q_max_kw: float
) -> AcCheck | None:
    """Join the members' checks, each at its worst, with the widest margins that any needs."""
    checks = {name: ac for name, ac in zip(labels, each, strict=True) if ac}
    if not checks or len(each) == 1:
        return each[0]
    violations = [
        violation.model_copy(update={"subject": of_member(violation.subject, name)})
        for name, ac in checks.items()
        for violation in ac.violations
    ]
    cures = [ac.margins for ac in checks.values() if ac.violations]
    margins = None
    if cures and all(cures):
        margins = Margins(**{k: max(getattr(c, k) for c in cures) for k in Margins.model_fields})
    error_kw = sum(ac.reserve_error_kw for ac in checks.values())
    return AcCheck(
        realisations=max(ac.realisations for ac in checks.values()),
        max_voltage_error_pu=max(ac.max_voltage_error_pu for ac in checks.values()),
        reserve_error_kw=round(error_kw, 6),
        reserve_error_share=round(error_kw / q_max_kw, 7) if q_max_kw else 0,
        violations=tuple(sorted(violations, key=lambda v: (v.value is not None, -v.excess))),
        margins=margins,
    )


def ac_warnings(
    found: AcCheck | None, promised_kw: float, correction: AcCorrection | None = None
) -> list[CodedWarning]:
    """Say why the promise does not hold in AC. Each reason forbids a bid."""
    if found is None or promised_kw == 0:
        return []
    warnings, margins = [], found.margins
    if correction and not correction.holds:
        warnings.append(
            Code.AC_UNCORRECTED.warning(
                "no correction was found under which the quantity holds in an AC power flow. Raise "
                "network.v_margin_pu and network.rating_margin, by 0.01 and 0.05 at first"
            )
        )
    setting = '. With ac = "correct" under [network], a run sees to that'
    if correction and not correction.holds:
        setting = ""
    if found.violations and not (margins and margins.are_free):
        more = f", and {len(found.violations) - 1} more" if len(found.violations) > 1 else ""
        cure = "No margin was found that cures it"
        if margins:
            lost = rough_percent(margins.reserve_lost_share)
            cure = f"{margins} cures it, for about {lost} of the reserve"
        warnings.append(
            Code.AC_VIOLATION.warning(
                f"the promise does not survive an AC power flow: {found.violations[0]}{more}. "
                f"{cure}{setting}"
            )
        )
    if found.reserve_error_share < -_TOLERATED_SHORTFALL:
        left_kw = max(0, math.floor(100 * promised_kw * (1 + found.reserve_error_share)) / 100)
        warnings.append(
            Code.AC_LOSSES.warning(
                f"the promise does not survive an AC power flow: the network's losses take up to "
                f"{-100 * found.reserve_error_share:.2g}% of the reserve, so promise no more than "
                f"{left_kw:.2f} kW{setting}"
            )
        )
    return warnings


def _tighter(limits: NetworkSettings, violations: Sequence[Violation]) -> NetworkSettings:
    def widened(margin: float, kind: str, step: float) -> float:
        excess = max((v.excess for v in violations if v.kind == kind), default=0)
        return round(margin + step * math.ceil(1.1 * excess / step), 6)

    margins = {
        "v_margin_pu": widened(limits.v_margin_pu, "voltage", _V_MARGIN_STEP_PU),
        "rating_margin": widened(limits.rating_margin, "loading", _RATING_MARGIN_STEP),
    }
    return limits.model_copy(update=margins)
