"""What a control room adds to the model: levels to steer for, and a schedule that it has traded.

All are targets, so there is an operation whatever state the calls have left. The penalties only
rank them. They are in thousandths of the currency, and lie far above any price of energy.
"""

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import DISPATCH, State

_PER_KW_OFF_THE_TRADE = 1e8
_PER_KW_NOT_HELD = 1e7
_PER_KWH_NOT_LASTING = 1e5
_PER_KWH_OFF_THE_PLAN = 2e3
_PER_KW_RECHARGED = 1e2
_LATER = 0.9  # a step counts this much of the one before, as it may yet turn out otherwise


def not_held_kw(state: State, step: int) -> Pyomo:
    """The reserve that a state may lack. Only a control room may lack any."""
    return _slack(state, ("reserve", step), _PER_KW_NOT_HELD * _LATER**step)


def not_lasting(state: State, table: str, name: str, step: int) -> Pyomo:
    """How far a call that ends in this step may take a device's level past its limits."""
    return _slack(state, (table, name, step), _PER_KWH_NOT_LASTING)


def add_steering(members: list[dict[str, State]]) -> None:
    """Add the targets of the members' dispatch, and let the cost include all penalties."""
    dispatches = [states[DISPATCH] for states in members]
    steering, first = dispatches[0].problem.steering, dispatches[0]
    assert steering is not None
    stores_kw: list[list[Pyomo]] = [[] for _ in first.steps]
    rows = first.member.targets = pyo.ConstraintList()

    def aim(value: Pyomo, target: float, key: tuple[object, ...], penalty_milli: float) -> None:
        above, below = (_slack(first, (*key, side), penalty_milli) for side in "+-")
        rows.add(value - above + below == target)

    for place, state in enumerate(dispatches):
        for output in state.outputs:
            key = place, output.table, output.device.id
            if key in steering.references_kw:
                stores_kw[output.step].append(output.p_kw - steering.references_kw[key])
            if key in steering.levels:
                level = state.block.component(output.table).level[output.device.id, output.step]
                target = float(steering.levels[key][output.step])
                aim(level, target, (*key, output.step), _PER_KWH_OFF_THE_PLAN)
    for step in first.steps:
        export_kw = sum(state.block.export_kw[step] for state in dispatches)
        baseline_kw, penalty_milli = (
            steering.baseline_kw[step],
            _PER_KW_OFF_THE_TRADE * _LATER**step,
        )
        traded_kw = sum(stores_kw[step]) if np.isnan(baseline_kw) else export_kw
        if step < len(steering.traded_kw):
            aim(traded_kw, steering.traded_kw[step], ("trade", step), penalty_milli)
        elif not np.isnan(baseline_kw):
            bought_kw, sold_kw = (_slack(first, (x, step), _PER_KW_RECHARGED) for x in "-+")
            bought_kw.setub(-steering.recharge_kw[0])
            sold_kw.setub(steering.recharge_kw[1])
            aim(export_kw + bought_kw - sold_kw, float(baseline_kw), ("trade", step), penalty_milli)
    slacks = (x for states in members for state in states.values() for x in state.slacks.values())
    first.member.cost.explicit_milli.expr += pyo.quicksum(milli * x for x, milli in slacks)


def _slack(state: State, key: tuple[object, ...], penalty_milli: float) -> Pyomo:
    if state.problem.steering is None:
        return 0
    if key not in state.slacks:
        if not state.slacks:
            state.block.slack = pyo.VarList(within=pyo.NonNegativeReals)
        state.slacks[key] = state.block.slack.add(), penalty_milli
    return state.slacks[key][0]
