"""The LP of one realisation, in which any named limit can be eased by 10% without a new model.

A limit is eased by giving it 10% more room. Its room is its distance from rest: from no power,
from 1 pu, and from the level that a device starts with. So a battery with 10% more room for energy
is one with 10% more kWh.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.model.connection import CONNECTION
from vpp_reserve.model.devices.batteries import END_CHARGE
from vpp_reserve.model.devices.generators import AVAILABLE, MINIMUM_LOAD
from vpp_reserve.model.hints import Label
from vpp_reserve.solve.backends.highs import Highs, HighsLp
from vpp_reserve.solve.diving import close_clashes
from vpp_reserve.solve.limits import Limit
from vpp_reserve.solve.program import NO_LABEL, Program, Rows
from vpp_reserve.solve.relaxation import Relaxation

EASING = 0.1
INVERTER = "inverter rating"
POWERS = ("rated power", AVAILABLE)  # these are eased with their inverter
DEMANDS = (MINIMUM_LOAD, END_CHARGE)  # these keep a device from rest, and are eased towards it

_EASED_AS = {
    "charging power": "rated power",
    "discharging power": "rated power",
    "indoor temperature": "comfort band",
}


class EasedLp:
    """The realisation that `solved` has just solved, with its stores' directions kept as they are.

    A new dive could land 1% higher or lower by chance. With the directions kept, the reserve
    changes only through the limits, and each gain is that of a feasible operation.

    Each limit has a switch: a column that eases its rows when it is pinned to 1.
    """

    def __init__(self, solved: Relaxation) -> None:
        program = solved.program
        sides = [[_eased_as(x, name) for name in (x.lower, x.upper)] for x in program.labels]
        self.limits = list(dict.fromkeys(limit for pair in sides for limit in pair))
        number = {limit: n for n, limit in enumerate(self.limits)}
        # For each label, the numbers of its lower and upper limit. The last row is for NO_LABEL.
        numbers = np.array([*([number[x] for x in pair] for pair in sides), [0, 0]])

        column_label = program.column_label[: program.continuous]
        self._bounds = np.array([solved.lower, solved.upper])
        self._column_limit = numbers[column_label].T
        is_pinned, origin = solved.lower == solved.upper, program.at_rest[: program.continuous]
        room = np.array([origin - solved.lower, solved.upper - origin])
        is_demand = np.array([x.limit in DEMANDS for x in self.limits])[self._column_limit]
        room, is_pinned = np.where(is_demand, -room, room), is_pinned & ~is_demand.all(axis=0)
        self._shifts = _shifts(room) * ((column_label != NO_LABEL) & ~is_pinned) * [[-1], [1]]

        at_rest = program.at_rest.copy()
        drivers = np.flatnonzero(is_pinned & (column_label == NO_LABEL))
        at_rest[drivers] = solved.lower[drivers]
        switched = _with_switches(program, at_rest, numbers, len(self.limits))
        self._closed = np.pad(solved.closed, (0, len(self.limits)))
        # HiGHS has no licence whose size the added rows could exceed.
        self._lp = Relaxation(switched, Highs(), switched.reserve_cost())
        # From cold, a fleet of thousands would take as long as dozens of draws.
        self._start = solved.solve()

    def solve(self, eased: Collection[Limit]) -> tuple[float, dict[Limit, float]]:
        """Return the reserve in kW, and the most that easing each other limit could add to it.

        The latter comes from the duals. The reserve is 0 if the dive finds no operation.
        """
        inverters = [replace(x, limit=INVERTER) for x in eased if x.limit in POWERS]
        chosen, lp = {*eased, *inverters}, self._lp
        is_on = np.array([limit in chosen for limit in self.limits])
        lower, upper = self._bounds + self._shifts * is_on[self._column_limit]
        lp.set_bounds(np.append(lower, is_on), np.append(upper, is_on))
        lp.close(self._closed)
        if self._start is not None and isinstance(lp.lp, HighsLp):
            lp.lp.start_at(np.append(self._start, is_on))
            self._start = None
        if (x := close_clashes(lp, lp.solve())) is None:
            return 0.0, {}
        costs = np.where(lp.closed, 0, lp.lp.reduced_costs())
        of_columns, of_switches = np.split(costs, [len(lower)])
        by_bound = (-of_columns * self._shifts).clip(min=0).ravel()
        most_kw = np.bincount(self._column_limit.ravel(), by_bound, len(is_on)) - of_switches
        return float(x[lp.program.reserve]), {
            self.limits[n]: float(most_kw[n]) for n in np.flatnonzero(~is_on & (most_kw > 0))
        }


def _eased_as(label: Label, name: str) -> Limit:
    if not label.is_network:
        return Limit("device", label.subject, _EASED_AS.get(name, name))
    if label.subject.startswith("bus "):
        return Limit("network", "the network", "voltage band")
    return Limit("network", label.subject, name)


def _shifts(room: Floats) -> Floats:
    """A limit that rest does not keep is a demand, such as a car's energy, and stays as it is."""
    return np.where(np.isfinite(room) & (room > 0), EASING * room, 0.0)


def _with_switches(program: Program, at_rest: Floats, numbers: Ints, count: int) -> Program:
    """Add `count` switches after the continuous columns, and split each named row in two."""
    rows, label, end = program.rows, program.row_label, program.continuous
    # A connection's rating is eased from no power at all, as a line's is, and not from the loads'.
    is_connection = np.array([x.subject == CONNECTION for x in program.labels] + [False])[label]
    centre = np.where(is_connection, 0, rows.matrix @ at_rest)
    plain = np.flatnonzero(label == NO_LABEL)
    low, high = (
        np.flatnonzero((label != NO_LABEL) & np.isfinite(side)) for side in (rows.lower, rows.upper)
    )
    origins = np.concatenate([plain, low, high])
    shifts = [_shifts((centre - rows.lower)[low]), -_shifts((rows.upper - centre)[high])]
    limits = np.concatenate([numbers[label[low], 0], numbers[label[high], 1]])
    places = np.arange(len(plain), len(origins)), limits
    switches = csr_array((np.concatenate(shifts), places), shape=(len(origins), count))
    taken = rows.matrix[origins]
    split = Rows(
        csr_array(hstack([taken[:, :end], switches, taken[:, end:]], format="csr")),
        np.concatenate([rows.lower[plain], rows.lower[low], np.full(len(high), -np.inf)]),
        np.concatenate([rows.upper[plain], np.full(len(low), np.inf), rows.upper[high]]),
    )
    lower, upper = (np.insert(b, end, np.zeros(count)) for b in (program.lower, program.upper))
    return replace(
        program.with_rows(split, origins), lower=lower, upper=upper, continuous=end + count
    )
