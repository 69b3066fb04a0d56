"""What the blocks tell the compiler beyond their algebra."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.uncertainty.realisation import Realisation, Uncertainty

Pyomo = Any  # a block, variable, constraint or expression; Pyomo has no usable types

# Lower and upper bounds in a realisation. Rules travel to workers, so they hold no Pyomo object.
BoundRule = Callable[[Realisation], tuple[Floats, Floats]]

NO_STORE = -1


@dataclass(frozen=True, eq=False)
class PathBounds:
    """A bound rule that follows the temperature error of several steps at once.

    Each bound is one of the quantities that `follow` gives, clipped. They rise with the error.
    """

    follow: Callable[[Floats], Floats]  # of the error by step; it also takes several as rows
    places: Ints  # among those quantities: of the lower bounds, then of the upper ones
    least: Floats
    most: Floats

    def __call__(self, realisation: Realisation) -> tuple[Floats, Floats]:
        lower, upper = self.at(realisation.temperature_shift_k).reshape(2, -1)
        return lower, upper

    def shift_k(self, uncertainty: Uncertainty, stated: Floats, learnt: Floats) -> Floats:
        """The error that it follows, given the stated one and the copula's values."""
        return uncertainty.temperature_shift_k(stated, learnt)

    def at(self, shift_k: Floats) -> Floats:
        return self.follow(shift_k)[..., self.places].clip(self.least, self.most)


@dataclass(frozen=True, eq=False)
class VisitBounds:
    """A bound rule that adds up what each drawn visit gives, by variable (row) and visit."""

    lower: csr_array
    upper: csr_array
    # The store of each variable, whose duals other stores may borrow for a cut; or NO_STORE.
    stores: Ints

    def __call__(self, realisation: Realisation) -> tuple[Floats, Floats]:
        return self.lower @ realisation.visits, self.upper @ realisation.visits


@dataclass(frozen=True)
class Label:
    """A limit in the user's words: `subject` is a line, a bus or a kind of device."""

    subject: str
    lower: str
    upper: str
    is_network: bool = False


@dataclass
class SolverHints:
    """The structure of the model, which lets the solver leave most of it out."""

    # Variables whose bounds follow z, with the rule that gives them. Nothing else may follow z.
    uncertain_bounds: list[tuple[list[Pyomo], BoundRule]] = field(default_factory=list)
    # Charging and discharging variables that a binary keeps apart.
    exclusive: list[tuple[Pyomo, Pyomo]] = field(default_factory=list)
    # Variables that stay at zero until column generation shows that they would help. They may
    # appear in lazy constraints only.
    inactive_columns: list[Pyomo] = field(default_factory=list)
    # Flows and voltages, with the equations that fix them. They appear in lazy constraints only.
    derived: list[tuple[Pyomo, Pyomo]] = field(default_factory=list)
    # Lazy constraints. Of the broken rows whose index gives the same key, only the worst is added.
    lazy: list[tuple[Pyomo, Callable[[Any], Hashable]]] = field(default_factory=list)
    # Of the lazy constraints, those that the binaries imply. The LP is valid without them.
    implied: list[Pyomo] = field(default_factory=list)
    # The name of each limit, from its index.
    labels: list[tuple[Pyomo, Callable[[Any], Label]]] = field(default_factory=list)
    # Variables that are not 0 when all devices are off, with that value. A limit's room, which
    # the sensitivities widen by 10%, is measured from there.
    at_rest: list[tuple[Pyomo, float]] = field(default_factory=list)

    def name_limit(self, component: Pyomo, lower: str, upper: str = "", table: str = "") -> None:
        """Name a device's lower and upper limit for users. The table is that of the block."""
        label = Label(table or component.parent_block().local_name, lower, upper or lower)
        self.labels.append((component, lambda _: label))
