"""A pool: cases that bid as one. A single case is assessed as a pool of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.settings import ConnectionSettings, Settings
from vpp_reserve.warning_codes import Warnings, forbidding

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Pool:
    """Cases with the same product, forecast errors and supply-curve settings."""

    members: tuple[Case, ...]

    @classmethod
    def of(cls, case: Case) -> "Pool":
        """Make a pool of one case, or of the members of a `PoolOverview`."""
        return cls(case.members if isinstance(case, PoolOverview) else (case,))

    @property
    def baselines_kw(self) -> list[Floats]:
        """The members' baselines. All of them have one, or else none has."""
        return [own for case in self.members if (own := case.baseline_kw) is not None]

    def with_baselines(self, baselines_kw: Sequence[Floats | None]) -> "Pool":
        each = zip(self.members, baselines_kw, strict=True)
        return Pool(tuple(case.with_baseline(own) for case, own in each))

    @cached_property
    def settings(self) -> Settings:
        """The settings that the members share, under the pool's name."""
        first = self.members[0].settings
        if len(self.members) == 1:
            return first
        # Sorted, because the ids of bids follow from the name, and must not from the cases' order.
        names = sorted({member.settings.name for member in self.members})
        name = " + ".join(names)
        if len(names) > _MOST_NAMED:
            name = f"{names[0]} and {len(names) - 1} more"
        return first.model_copy(
            update={"name": name, "network": None, "connection": ConnectionSettings()}
        )

    @property
    def window(self) -> tuple[datetime, datetime]:
        return self.members[0].window

    @property
    def warnings(self) -> Warnings:
        return tuple(dict.fromkeys(text for member in self.members for text in member.warnings))

    @property
    def unfit_for_bid(self) -> Warnings:
        return forbidding(self.warnings)

    @cached_property
    def labels(self) -> list[str]:
        """The members' names. Where any repeats, all get their place in the pool."""
        names = [member.settings.name for member in self.members]
        if len(set(names)) == len(names):
            return names
        return [f"{name} #{place}" for place, name in enumerate(names, 1)]

    def qualified(self, place: int, name: str) -> str:
        """Make the name of a member's device or forecast column unique in the pool."""
        return name if len(self.members) == 1 else f"{self.labels[place]}: {name}"

    @cached_property
    def overview(self) -> Case:
        """Merge the members' devices and forecasts into one case, for `Run.case` and reports."""
        if len(self.members) == 1:
            return self.members[0]
        devices = {
            table: [
                device.model_copy(update={"id": self.qualified(place, device.id)})
                for place, member in enumerate(self.members)
                for device in member.devices.get(table, ())
            ]
            for table in KINDS
        }
        columns = {
            self.qualified(place, name): member.per_step(name)
            for place, member in enumerate(self.members)
            for name in member.forecast.columns
        }
        edges_s = self.members[0].edges_s
        return PoolOverview(
            self.settings,
            Fleet.model_validate(devices),
            Forecast(edges_s[:-1], edges_s[1:], columns),
            warnings=self.warnings,
            members=self.members,
        )


@dataclass(frozen=True, eq=False)
class PoolOverview(Case):
    """A pool shown as one case in `Run.case`. It keeps its members, to be assessed again."""

    members: tuple[Case, ...] = field(default=(), repr=False)

    @property
    def has_prices(self) -> bool:
        return all(member.has_prices for member in self.members)
