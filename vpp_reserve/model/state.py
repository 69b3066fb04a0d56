"""One state of the plant: the dispatch, an activation up or down, or the reach of a buffer."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Controllable
from vpp_reserve.model.device_level import DeviceLevel
from vpp_reserve.model.hints import Pyomo, SolverHints

DISPATCH = "dispatch"

Terms = defaultdict[tuple[int | None, int], list[Pyomo]]


@dataclass(frozen=True)
class Output:
    """The power that one controllable device feeds in during one step."""

    table: str
    device: Controllable
    step: int
    p_kw: Pyomo


@dataclass(frozen=True)
class Window:
    """Steps in which one quantity is held: this share of the model's q."""

    steps: range
    share: float = 1
    sides: tuple[float, float] | None = None  # times that, up and down; by default the product's


@dataclass
class State:
    """Collects what the devices of one state feed in, store and cost, as their blocks are added."""

    name: str
    block: Pyomo
    case: Case
    hints: SolverHints
    windows: Sequence[Window]
    dispatch: "State | None" = None  # None in the dispatch itself
    is_buffer: bool = False  # then only power and network limits hold
    outputs: list[Output] = field(default_factory=list)
    p_kw: Terms = field(default_factory=lambda: defaultdict(list))  # by bus and step
    q_kvar: Terms = field(default_factory=lambda: defaultdict(list))
    reactive: dict[tuple[str, str, int], Pyomo] = field(default_factory=dict)  # by table, id, step
    v2_pu: dict[tuple[int, int], Pyomo] = field(default_factory=dict)  # by bus and step
    levels: dict[str, Mapping[str, DeviceLevel]] = field(default_factory=dict)  # by table and id
    held_kw: list[Pyomo] = field(default_factory=list)  # by step; empty in the dispatch
    # By step: the buffer that is not owed, as generators give part of the opposite bid.
    spared_kw: dict[int, Pyomo] = field(default_factory=dict)
    running_cost_milli: list[Pyomo] = field(default_factory=list)  # kWh × money per MWh

    @property
    def steps(self) -> range:
        return range(self.case.settings.product.steps)

    @property
    def step_h(self) -> float:
        return self.case.settings.product.step_h

    @property
    def drivers(self) -> Pyomo:
        """The block that has the case's uncertain quantities as variables."""
        return self.block.parent_block()

    @property
    def is_upward(self) -> bool:
        return self.name.startswith("up")

    @property
    def recovers_later(self) -> bool:
        """Whether this is an activation from which stores may recover after the window."""
        return self.name != DISPATCH and self.case.settings.product.recovery == "after-window"

    @property
    def has_own_levels(self) -> bool:
        """Whether levels run through this state. With an endurance, only the dispatch's do."""
        return self.dispatch is None or self.case.settings.product.endurance_min is None

    def holds_in(self, window: Window) -> bool:
        """Whether the window has a quantity in this state's direction."""
        is_down = self.name.startswith("down")
        return bool(window.share and (window.sides is None or window.sides[is_down]))

    @cached_property
    def unit_places(self) -> dict[tuple[str, str], int]:
        """Where in `Realisation.working` each row of units that can fail is, by table and id."""
        return {key: place for place, key in enumerate(self.drivers.working)}

    def working(self, table: str, name: str) -> Pyomo:
        """The variable for the share of a row's units that works, or None if they cannot fail."""
        return self.drivers.working[table, name] if (table, name) in self.unit_places else None

    def new_block(self, name: str) -> Pyomo:
        self.block.add_component(name, pyo.Block())
        return self.block.component(name)

    def in_dispatch(self, block: Pyomo) -> Pyomo:
        """The dispatch's block of the same name as this one."""
        return (self.dispatch or self).block.component(block.local_name)

    def control(self, block: Pyomo, device: Controllable, step: int, p_kw: Pyomo) -> None:
        """Say what a device of this block feeds in. That gives it a ramp limit and a schedule."""
        self.outputs.append(Output(block.local_name, device, step, p_kw))
        self.p_kw[device.bus, step].append(p_kw)
