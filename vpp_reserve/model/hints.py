"""What the blocks tell the compiler beyond their algebra."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from vpp_reserve.arrays import Floats
from vpp_reserve.model.uncertainty import Realisation

Pyomo = Any  # a block, variable, constraint or expression; Pyomo has no usable types

# Lower and upper bounds in a realisation. Rules travel to workers, so they hold no Pyomo object.
BoundRule = Callable[[Realisation], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Label:
    """A limit in the user's words: `subject` is a line, a bus or a kind of device."""

    subject: str
    lower: str
    upper: str
    is_network: bool = False


@dataclass
class SolverHints:
    # Variables whose bounds follow z. Nothing else does.
    uncertain_bounds: list[tuple[list[Pyomo], BoundRule]] = field(default_factory=list)
    # Charging and discharging variables that a binary keeps apart.
    exclusive: list[tuple[Pyomo, Pyomo]] = field(default_factory=list)
    # Variables of lazy rows alone, which stay at zero until a solve shows that they would help.
    inactive_columns: list[Pyomo] = field(default_factory=list)
    # Variables that their equations fix completely, so a solver need not carry them.
    derived: list[tuple[Pyomo, Pyomo]] = field(default_factory=list)
    # Limits that seldom bind. Rows with the same key are alike: meeting one often meets the rest.
    lazy: list[tuple[Pyomo, Callable[[Any], Hashable]]] = field(default_factory=list)
    # The name of each limit, from its index.
    labels: list[tuple[Pyomo, Callable[[Any], Label]]] = field(default_factory=list)

    def name_limit(self, component: Pyomo, subject: str, lower: str, upper: str = "") -> None:
        label = Label(subject, lower, upper or lower)
        self.labels.append((component, lambda _: label))
