"""One state of the plant: the dispatch, an activation up or down, or the reach of a buffer."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.case.activation import Shift, Sign
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Controllable, Load
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.device_level import DeviceLevel
from vpp_reserve.model.hints import Pyomo, SolverHints

DISPATCH = "dispatch"

Terms = defaultdict[tuple[int | None, int], list[Pyomo]]


@dataclass(frozen=True)
class Output:
    """The power that one controllable device feeds in during one step."""

    table: str
    device: Controllable | Load
    step: int
    p_kw: Pyomo


@dataclass
class State:
    """Collects what the devices of one state feed in, store and cost, as their blocks are added."""

    block: Pyomo
    problem: Problem
    case: Case
    hints: SolverHints
    dispatch: "State | None" = None  # None in the dispatch itself, like `shift`
    shift: Shift | None = None
    earlier: "State | None" = None  # the activation that this one goes on from, if any
    outputs: list[Output] = field(default_factory=list)
    p_kw: Terms = field(default_factory=lambda: defaultdict(list))  # by bus and step
    q_kvar: Terms = field(default_factory=lambda: defaultdict(list))
    reactive: dict[tuple[str, str, int], Pyomo] = field(default_factory=dict)  # by table, id, step
    v2_pu: dict[tuple[int, int], Pyomo] = field(default_factory=dict)  # by bus and step
    levels: dict[str, Mapping[str, DeviceLevel]] = field(default_factory=dict)  # by table and id
    # By step: how far its export must move on from that of the state `before`.
    owed_kw: list[Pyomo] = field(default_factory=list)
    # By step: the buffer that is not owed, as generators give part of the opposite bid.
    spared_kw: dict[int, Pyomo] = field(default_factory=dict)
    running_cost_milli: list[Pyomo] = field(default_factory=list)  # kWh × money per MWh
    # In a control room: by what it misses, a variable and its penalty.
    slacks: dict[tuple[object, ...], tuple[Pyomo, float]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.shift.name if self.shift else DISPATCH

    @property
    def is_buffer(self) -> bool:
        return bool(self.shift and self.shift.is_buffer)

    @property
    def before(self) -> "State":
        """The state from which this one shifts."""
        found = self.earlier or self.dispatch
        assert found is not None
        return found

    @property
    def chain(self) -> list["State"]:
        """The activations that lead from the dispatch to this state, which is the last of them."""
        return [*(self.earlier.chain if self.earlier else []), self]

    @property
    def windows(self) -> tuple[range, ...]:
        return self.problem.windows

    @cached_property
    def called_windows(self) -> list[range]:
        """The windows in which this state's products have a quantity; all for the dispatch."""
        if self.shift is None or self.problem.is_plan:
            return list(self.windows)
        per_kw = np.sum([state.shift.per_kw for state in self.chain if state.shift], axis=0)
        return list(compress(self.windows, per_kw @ self.problem.position))

    @property
    def steps(self) -> range:
        return range(self.case.settings.product.steps)

    @property
    def step_h(self) -> float:
        return self.case.settings.product.step_h

    @property
    def member(self) -> Pyomo:
        """The block of the whole case, which has its uncertain inputs as variables."""
        return self.block.parent_block()

    @property
    def is_upward(self) -> bool:
        return self.shift is not None and self.shift.sign == Sign.UP

    @property
    def recovers_later(self) -> bool:
        """Whether this is an activation from which stores may recover after the window."""
        return self.shift is not None and self.case.settings.product.recovery == "after-window"

    @property
    def has_own_levels(self) -> bool:
        """Whether levels run through this state. With an endurance, only the dispatch's do."""
        return self.shift is None or not self.problem.has_endurance

    @cached_property
    def unit_places(self) -> dict[tuple[str, str], int]:
        """Where in `Realisation.working` each row of units that can fail is, by table and id."""
        return {key: place for place, key in enumerate(self.member.working)}

    def working(self, table: str, name: str) -> Pyomo:
        """The variable for the share of a row's units that works, or None if they cannot fail."""
        return self.member.working[table, name] if (table, name) in self.unit_places else None

    def new_block(self, name: str) -> Pyomo:
        self.block.add_component(name, pyo.Block())
        return self.block.component(name)

    def in_dispatch(self, block: Pyomo) -> Pyomo:
        """The dispatch's block of the same name as this one."""
        return (self.dispatch or self).block.component(block.local_name)

    def control(self, block: Pyomo, device: Controllable | Load, step: int, p_kw: Pyomo) -> None:
        """Say what a device of this block feeds in. That gives it a ramp limit and a schedule."""
        self.outputs.append(Output(block.local_name, device, step, p_kw))
        self.p_kw[device.bus, step].append(p_kw)
