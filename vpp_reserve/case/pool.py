"""Several cases that bid as one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import TABLES, Fleet
from vpp_reserve.case.forecast import Forecast

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class PooledCase(Case):
    """Only `members` can be solved. The rest lists their devices and forecasts side by side."""

    members: tuple[Case, ...] = field(default=(), repr=False)

    @property
    def has_prices(self) -> bool:
        return all(member.has_prices for member in self.members)


def members_of(case: Case) -> tuple[Case, ...]:
    return case.members if isinstance(case, PooledCase) else (case,)


def labels(members: Sequence[Case]) -> list[str]:
    """The members' names. Where any repeats, all get their place in the pool."""
    names = [member.settings.name for member in members]
    if max(Counter(names).values()) == 1:
        return names
    return [f"{name} #{place}" for place, name in enumerate(names, 1)]


def pooled(members: Sequence[Case]) -> Case:
    """`members` have no `mismatches`. A pool of one is that case."""
    if len(members) == 1:
        return members[0]
    first, labelled = members[0], list(zip(labels(members), members, strict=True))
    devices = {
        table: tuple(
            device.model_copy(update={"id": f"{label}: {device.id}"})
            for label, member in labelled
            for device in (
                member.sessions_in_window
                if table == "ev_sessions"
                else getattr(member.fleet, table)
            )
        )
        for table in TABLES
    }
    columns = {
        f"{label}: {name}": member.per_step(name)
        for label, member in labelled
        for name in member.forecast.columns
    }
    return PooledCase(
        first.settings.model_copy(update={"name": _name(members), "network": None}),
        Fleet.model_validate(devices),
        Forecast(first.edges_s[:-1], first.edges_s[1:], columns),
        warnings=tuple(dict.fromkeys(text for member in members for text in member.warnings)),
        members=tuple(members),
    )


def _name(members: Sequence[Case]) -> str:
    """The order of the cases does not change it, as the ids of bids follow from it."""
    names = sorted({member.settings.name for member in members})
    if len(names) <= _MOST_NAMED:
        return " + ".join(names)
    return f"{names[0]} and {len(names) - 1} more"
