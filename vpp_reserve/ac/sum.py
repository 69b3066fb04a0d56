"""Finds how much of a quantity a whole problem delivers in AC, in one draw."""

from collections.abc import Callable

from vpp_reserve.ac.driver import NOISE_KW, AcDriver, Delivered
from vpp_reserve.ac.trial import AcNetwork, ac_network
from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.sum import Sum


def network_to_correct(case: Case) -> AcNetwork | None:
    return ac_network(case) if case.corrects_for_ac else None


class AcSum:
    """A sum in AC. A group in which `network_of` finds no network gives its linear reserve."""

    def __init__(self, g: Sum, network_of: Callable[[Case], AcNetwork | None]) -> None:
        self.g, self._alone = g, [g.alone(number) for number in range(len(g.groups))]
        distinct: dict[Group, AcDriver] = {}
        for group, problem in zip(g.groups, g.grouping.problems, strict=True):
            if group not in distinct and any(networks := list(map(network_of, problem.members))):
                distinct[group] = AcDriver(group.whole, networks)
        self.drivers = [distinct.get(group) for group in g.groups]

    def total_kw(self, each_kw: list[float]) -> float:
        return float(self.g.grouping.total_kw(each_kw))

    def hold(
        self, z: Floats, quantity_kw: float, effort: Effort, *, explain: bool = False
    ) -> list[Delivered]:
        """Share the quantity as the linear reserves do, then let each make up for the rest."""
        draws = [own for _, own in self.g.split(z)]

        def ask(number: int, asked_kw: float, effort: Effort) -> Delivered:
            if in_ac := self.drivers[number]:
                return in_ac.hold(draws[number], asked_kw, effort, explain=explain)
            g, own = self._alone[number], draws[number]
            held_kw = min(asked_kw, (g.decide(own, asked_kw) if effort.branches else g(own))[0])
            return Delivered(held_kw, held_kw)

        if len(draws) == 1:
            return [ask(0, quantity_kw, effort)]
        linear_kw = [g(own).reserve_kw for g, own in zip(self._alone, draws, strict=True)]
        if self.g.needs_every_group and not self.g(z).feasible:
            return [Delivered(0, 0)] * len(draws)
        share = quantity_kw / max(self.total_kw(linear_kw), quantity_kw, NOISE_KW)
        found = [ask(number, share * own_kw, DIVE) for number, own_kw in enumerate(linear_kw)]
        for allowed in dict.fromkeys([DIVE, effort]):
            for number, scales in enumerate(self.g.grouping.scales.T):
                missing_kw = quantity_kw - self.total_kw([one.ac_kw for one in found])
                if missing_kw <= NOISE_KW:
                    return found
                if scales.any():
                    had_kw = found[number].ac_kw
                    more = ask(number, had_kw + missing_kw / scales[scales > 0].min(), allowed)
                    found[number] = more if more.ac_kw > had_kw + NOISE_KW / 10 else found[number]
        return found
