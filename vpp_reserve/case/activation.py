"""What a product asks of the fleet when it is called, and the states that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

from vpp_reserve.case.settings import Direction, Product


class Sign(IntEnum):
    """The way in which a call moves the net export."""

    UP = 1
    DOWN = -1


@dataclass(frozen=True)
class Activation:
    """The terms of one product. They have the names and meanings of the keys of [product]."""

    direction: Direction
    down_ratio: float
    ramp_min: float
    endurance_min: float | None
    one_way_endurance_min: float | None
    buffer_share: float

    @classmethod
    def of(cls, product: Product) -> "Activation":
        return cls(**{field.name: getattr(product, field.name) for field in fields(cls)})

    @property
    def signs(self) -> tuple[Sign, ...]:
        if self.direction == "symmetric":
            return Sign.UP, Sign.DOWN
        return (Sign.UP if self.direction == "up" else Sign.DOWN,)

    def called_kw(self, sign: Sign) -> float:
        """The power that a call in this direction asks for, for each kW that is held."""
        if sign not in self.signs:
            return 0
        return self.down_ratio if self.direction == "symmetric" and sign == Sign.DOWN else 1

    @property
    def sides_kw(self) -> tuple[float, float]:
        return self.called_kw(Sign.UP), self.called_kw(Sign.DOWN)

    def buffer_kw(self, sign: Sign) -> float:
        """The power that stores keep free on top, to recover from a call the other way."""
        return self.buffer_share * self.called_kw(Sign(-sign))

    def only(self, sign: Sign) -> "Activation":
        """One side of the product, as a product of its own."""
        return replace(self, direction="up" if sign == Sign.UP else "down")


@dataclass(frozen=True)
class Shift:
    """A state of the fleet that differs from the dispatch: an activation, or a buffer's reach."""

    name: str
    sign: Sign
    per_kw: tuple[float, ...]  # how far the net export moves for each kW held, by product
    is_buffer: bool = False  # then only power and network limits hold
    ramp_min: float = 0
    endurance_min: float | None = None
    one_way_endurance_min: float | None = None

    def lasts_min(self, *, is_one_way: bool) -> float:
        """How long a device must last. One that cannot reverse its power may owe more."""
        return max(self.endurance_min or 0, (is_one_way and self.one_way_endurance_min) or 0)


def shifts_of(products: Sequence[Activation]) -> tuple[Shift, ...]:
    """List the states that holding these products needs: the activations, then the buffers.

    Products that are called in one direction share its state, on the strictest terms of any.
    """
    activations, buffers = [], []
    for sign in Sign:
        name, called_kw = sign.name.lower(), tuple(one.called_kw(sign) for one in products)
        if called := [one for one in products if sign in one.signs]:
            terms = (
                min(one.ramp_min for one in called),
                _longest([one.endurance_min for one in called]),
                _longest([one.one_way_endurance_min for one in called]),
            )
            activations.append(Shift(name, sign, called_kw, False, *terms))
        if any(one.buffer_kw(sign) for one in products):
            reach_kw = tuple(one.called_kw(sign) + one.buffer_kw(sign) for one in products)
            buffers.append(Shift(f"{name}_buffer", sign, reach_kw, is_buffer=True))
    return (*activations, *buffers)


def _longest(minutes: Sequence[float | None]) -> float | None:
    return max(filter(None, minutes), default=None)
