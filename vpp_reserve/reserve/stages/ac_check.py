"""Trying the linear model's solutions in an AC power flow, and finding margins that hold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from vpp_reserve.ac.power_flow import Grid
from vpp_reserve.ac.search import AcNetwork, ac_network
from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.estimate.response import Map
from vpp_reserve.model.product import shifts
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.runs.ac import AcCheck, AcCorrection, Margins, Violation
from vpp_reserve.runs.rounding import rough_percent
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.operation import Operation
from vpp_reserve.solve.pooled import PooledReserve, of_member
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.warning_codes import Code, CodedWarning

_VOLTAGE_NOISE_PU = 1e-5
_LOADING_NOISE = 1e-4
_MARGIN_ROUNDS = 4
_V_MARGIN_STEP_PU = 0.0005
_RATING_MARGIN_STEP = 0.005
_TOLERATED_SHORTFALL = 0.01


class _Flow(NamedTuple):
    vm_pu: dict[int, float]  # by bus
    loading: dict[str, float]  # by branch: its current, as a share of the rated one
    export_kw: float


def check_ac(
    case: Case, network: AcNetwork | None, g: ReserveFunction, draws: Sequence[Floats]
) -> AcCheck | None:
    """Try the draws' operations in AC, and look for margins if they break limits there.

    None for a case without a network.
    """
    if network is None or case.settings.network is None:
        return None
    grid, operations = network.grid, [g.operation_at(z) for z in draws]
    found = _compare(case, grid, operations)
    if not found.violations or not all(operation.feasible for operation in operations):
        return found

    limits, latest = case.settings.network, found
    for _ in range(_MARGIN_ROUNDS):
        limits = _tighter(limits, latest.violations)
        if limits.rating_margin >= 1 or 2 * limits.v_margin_pu >= limits.v_max_pu - limits.v_min_pu:
            break
        tighter = replace(case, settings=case.settings.model_copy(update={"network": limits}))
        tighter_g = ReserveFunction(compile_case(tighter), g.solver, warm_starts=0)
        safer = [tighter_g.operation_at(z) for z in draws]
        if not all(operation.feasible for operation in safer):
            break
        if not (latest := _compare(case, grid, safer)).violations:
            before_kw, after_kw = (sum(o.reserve_kw for o in side) for side in (operations, safer))
            margins = Margins(
                v_margin_pu=limits.v_margin_pu,
                rating_margin=limits.rating_margin,
                reserve_lost_share=max(0.0, 1 - after_kw / before_kw) if before_kw > 0 else 0.0,
            )
            return found.model_copy(update={"margins": margins})
    return found


def check_members(
    pool: Pool, near: Sequence[Floats], map_: Map, passed: Sequence[AcCheck | None] | None = None
) -> list[AcCheck | None]:
    """Check each member in the pool's draws `near`, unless its correction has `passed` a check.

    `map_` runs on the pool's reserve function.
    """
    checks = list(passed or [None] * len(pool.members))
    left = [
        (place, case, ac_network(case))
        for place, case in enumerate(pool.members)
        if checks[place] is None and near
    ]
    for (place, *_), check in zip(left, map_(partial(_check_member, near=near), left), strict=True):
        checks[place] = check
    return checks


def _check_member(
    g: PooledReserve, item: tuple[int, Case, AcNetwork | None], near: Sequence[Floats]
) -> AcCheck | None:
    place, case, network = item
    draws = [list(g.split(z))[place][1] for z in near]
    return check_ac(case, network, g.members[place], draws)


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
        reserve_error_share=round(error_kw / q_max_kw, 7),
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


def _compare(case: Case, grid: Grid, operations: Sequence[Operation]) -> AcCheck:
    error_pu, errors_kw = 0.0, []
    worst: dict[tuple[str, str, float | None], Violation] = {}
    for operation in operations:
        flows = _flows(case, grid, operation)
        for (state, bus, step), v2_pu in operation.v2_pu.items():
            if flow := flows[state, step]:
                error_pu = max(error_pu, abs(math.sqrt(max(0.0, v2_pu)) - flow.vm_pu[bus]))
        for (state, step), flow in flows.items():
            for found in _violations(case, flow, state, step):
                key = found.kind, found.subject, found.limit
                worst[key] = max(worst.get(key, found), found, key=lambda v: v.excess)
        delivered_kw = _delivered_kw(case, flows, operation)
        if operation.reserve_kw > 1e-6 and delivered_kw is not None:
            error_kw = delivered_kw - operation.reserve_kw
            errors_kw.append((error_kw / operation.reserve_kw, error_kw))
    error_share, error_kw = min(errors_kw, default=(0.0, 0.0))
    return AcCheck(
        realisations=len(operations),
        max_voltage_error_pu=round(error_pu, 7),
        reserve_error_kw=round(error_kw, 6),
        reserve_error_share=round(error_share, 7),
        violations=tuple(sorted(worst.values(), key=lambda v: (v.value is not None, -v.excess))),
    )


def _flows(case: Case, grid: Grid, operation: Operation) -> dict[tuple[str, int], _Flow | None]:
    """Run a power flow for each state and step. One without a solution gives None."""
    assert case.feeder is not None
    states, steps = (DISPATCH, *shifts(case.settings.product)), range(case.settings.product.steps)
    rows = {key: row for row, key in enumerate(product(states, steps))}
    injected_kva = np.zeros((len(rows), grid.nodes), dtype=complex)
    for values, unit in ((operation.bus_p_kw, 1), (operation.bus_q_kvar, 1j)):
        for (state, bus, step), value in values.items():
            injected_kva[rows[state, step], grid.node_of[bus]] += unit * value
    buses, names = zip(*((b.child, b.name) for b in case.feeder.branches), strict=True)
    return {
        key: None
        if math.isnan(export_kw)
        else _Flow(
            dict(zip(buses, vm_pu, strict=True)), dict(zip(names, loading, strict=True)), export_kw
        )
        for key, vm_pu, loading, export_kw in zip(
            rows, *(v.tolist() for v in grid(injected_kva)), strict=True
        )
    }


def _violations(case: Case, flow: _Flow | None, state: str, step: int) -> Iterator[Violation]:
    limits = case.settings.network
    assert limits is not None
    when = {"state": state, "step": step}
    if flow is None:
        yield Violation.model_validate({"kind": "no solution", "subject": "the network"} | when)
        return
    found = [
        ("loading", name, share, 1.0)
        for name, share in flow.loading.items()
        if share > 1 + _LOADING_NOISE
    ]
    for bus, vm_pu in flow.vm_pu.items():
        nearest_pu = min(max(vm_pu, limits.v_min_pu), limits.v_max_pu)
        if abs(vm_pu - nearest_pu) > _VOLTAGE_NOISE_PU:
            found.append(("voltage", f"bus {bus}", vm_pu, nearest_pu))
    for kind, subject, value, limit in found:
        what = {"kind": kind, "subject": subject, "value": round(value, 6), "limit": limit}
        yield Violation.model_validate(what | when)


def _delivered_kw(
    case: Case, flows: dict[tuple[str, int], _Flow | None], operation: Operation
) -> float | None:
    changes_kw = []
    for state, per_kw in shifts(case.settings.product).items():
        for step in range(case.settings.product.steps):
            planned, activated = flows[DISPATCH, step], flows[state, step]
            if per_kw and planned and activated:
                spared_kw = operation.spared_kw.get((state, step), 0) / abs(per_kw)
                changes_kw.append((activated.export_kw - planned.export_kw) / per_kw + spared_kw)
    return min(changes_kw, default=None)


def _tighter(limits: NetworkSettings, violations: Sequence[Violation]) -> NetworkSettings:
    def widened(margin: float, kind: str, step: float) -> float:
        excess = max((v.excess for v in violations if v.kind == kind), default=0)
        return round(margin + step * math.ceil(1.1 * excess / step), 6)

    margins = {
        "v_margin_pu": widened(limits.v_margin_pu, "voltage", _V_MARGIN_STEP_PU),
        "rating_margin": widened(limits.rating_margin, "loading", _RATING_MARGIN_STEP),
    }
    return limits.model_copy(update=margins)
