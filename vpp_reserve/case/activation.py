"""What a product asks of the fleet when it is called, and the states that follow from that."""

from collections.abc import Iterator, Sequence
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
    activation_share: float | None = None  # of the time; by default the case's
    name: str = ""  # tells its state from those of other products

    @classmethod
    def of(cls, product: Product) -> "Activation":
        keys = (field.name for field in fields(cls) if field.name in Product.model_fields)
        return cls(**{key: getattr(product, key) for key in keys})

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
    # By product: how far the net export moves on from the state `before`, for each kW held.
    per_kw: tuple[float, ...]
    is_buffer: bool = False  # then only power and network limits hold
    before: str | None = None  # the activation of the products that last longer; else the dispatch
    ramp_min: float = 0
    endurance_min: float | None = None
    one_way_endurance_min: float | None = None
    buffer_share: float = 0
    activation_share: float | None = None

    @property
    def calls_all(self) -> bool:
        """Whether all products of its direction are called in this state."""
        return self.name == self.sign.name.lower()

    def lasts_min(self, *, is_one_way: bool) -> float:
        """How long a device must last. One that cannot reverse its power may owe more."""
        return max(self.endurance_min or 0, (is_one_way and self.one_way_endurance_min) or 0)


def shifts_of(products: Sequence[Activation]) -> tuple[Shift, ...]:
    """List the states that holding these products needs: the activations, then the buffers."""
    activations, buffers = [shift for sign in Sign for shift in _activations(products, sign)], []
    for sign in Sign:
        if any(one.buffer_kw(sign) for one in products):
            reach_kw = tuple(one.called_kw(sign) + one.buffer_kw(sign) for one in products)
            buffers.append(Shift(f"{sign.name.lower()}_buffer", sign, reach_kw, is_buffer=True))
    return (*activations, *buffers)


def _activations(products: Sequence[Activation], sign: Sign) -> Iterator[Shift]:
    """Call one direction's products one after another, beginning with those that last longest."""

    def terms(one: Activation) -> tuple[float, ...]:
        return one.endurance_min or 0, one.ramp_min, one.buffer_share, one.activation_share or 0

    called = [one for one in products if sign in one.signs]
    one_way_min = max(filter(None, (one.one_way_endurance_min for one in called)), default=None)
    distinct, before = {terms(one): one for one in called}, None
    for key, joining in sorted(distinct.items(), reverse=True):
        name = sign.name.lower()
        if key != min(distinct):
            name += f"_{joining.name or products.index(joining)}"
        yield Shift(
            name,
            sign,
            tuple(one.called_kw(sign) if terms(one) == key else 0 for one in products),
            before=before,
            ramp_min=joining.ramp_min,
            endurance_min=joining.endurance_min,
            one_way_endurance_min=one_way_min,
            buffer_share=joining.buffer_share,
            activation_share=joining.activation_share,
        )
        before = name
