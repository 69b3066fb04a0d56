"""One state of the plant: the dispatch, or an activation up or down."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Controllable
from vpp_reserve.model.hints import Pyomo, SolverHints

DISPATCH = "dispatch"

Terms = defaultdict[tuple[int | None, int], list[Pyomo]]


@dataclass(frozen=True)
class Output:
    """The power that one controllable device feeds in during one step."""

    kind: str
    device: Controllable
    step: int
    p_kw: Pyomo


@dataclass(frozen=True)
class Window:
    """A part of the horizon that has a quantity of its own."""

    steps: range
    is_bid: bool


@dataclass
class State:
    """Devices add their blocks here, and say what they feed in and what that costs."""

    name: str
    block: Pyomo
    case: Case
    hints: SolverHints
    windows: Sequence[Window] = ()
    dispatch: "State | None" = None  # of an activated state
    outputs: list[Output] = field(default_factory=list)
    p_kw: Terms = field(default_factory=lambda: defaultdict(list))  # by bus and step
    q_kvar: Terms = field(default_factory=lambda: defaultdict(list))
    reactive: dict[tuple[str, str, int], Pyomo] = field(default_factory=dict)  # by kind, id, step
    v2_pu: dict[tuple[int, int], Pyomo] = field(default_factory=dict)  # by bus and step
    running_cost_milli: list[Pyomo] = field(default_factory=list)  # kWh × money per MWh

    @property
    def steps(self) -> range:
        return range(self.case.settings.product.steps)

    @property
    def step_h(self) -> float:
        return self.case.settings.product.step_h

    @property
    def recovers_later(self) -> bool:
        """Whether the end conditions are eased in this state."""
        return self.name != DISPATCH and self.case.settings.product.recovery == "after-window"

    @property
    def ends_freely(self) -> bool:
        """Whether its stores' ends are left to `add_window_ends`."""
        return self.dispatch is not None and len(self.windows) > 1

    def window_start(self, step: int) -> int:
        return next((w.steps.start for w in self.windows if step in w.steps), 0)

    def before(self, step: int) -> Pyomo:
        """The block whose stores a step starts from: each window starts from the dispatch's."""
        return (self.dispatch or self).block if step == self.window_start(step) else self.block

    def new_block(self, name: str) -> Pyomo:
        self.block.add_component(name, pyo.Block())
        return self.block.component(name)

    def control(self, kind: str, device: Controllable, step: int, p_kw: Pyomo) -> None:
        self.outputs.append(Output(kind, device, step, p_kw))
        self.p_kw[device.bus, step].append(p_kw)

    def export_kw(self) -> list[Pyomo]:
        """The net export in each step. The network is lossless, so it is the sum over the buses."""
        terms: list[list[Pyomo]] = [[] for _ in self.steps]
        for (_, step), at_bus in self.p_kw.items():
            terms[step] += at_bus
        return [pyo.quicksum(in_step) for in_step in terms]
