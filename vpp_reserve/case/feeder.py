"""A radial network, reduced to what LinDistFlow needs."""

from pydantic import BaseModel, ConfigDict


class Branch(BaseModel):
    """A line, transformer or switch, from the bus nearer the external grid to the one it feeds.

    v²[child] = `v2_ratio` × v²[parent] − 2 (r P + x Q), with P and Q flowing to the child.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    parent: int
    child: int
    r_pu_per_kw: float
    x_pu_per_kvar: float
    v2_ratio: float
    rating_kva: float | None


class Root(BaseModel):
    model_config = ConfigDict(frozen=True)

    bus: int
    vm_pu: float


class Feeder(BaseModel):
    """A network as one tree below each external grid, with every branch after its parent's."""

    model_config = ConfigDict(frozen=True)

    roots: tuple[Root, ...]
    branches: tuple[Branch, ...]

    @property
    def buses(self) -> frozenset[int]:
        return frozenset([*(root.bus for root in self.roots), *(b.child for b in self.branches)])
