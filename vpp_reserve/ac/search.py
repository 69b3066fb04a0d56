"""Searches for an operation that holds in AC, by tightening the limits that a solution breaks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.ac.power_flow import Complexes, Grid, grid_of
from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.correction import Correction, Margin, MarginKind
from vpp_reserve.model.load_swings import profile_swings
from vpp_reserve.model.product import shifts
from vpp_reserve.solve.diving import Solution
from vpp_reserve.solve.program import NO_ROW, Program, Readout
from vpp_reserve.solve.reactive import with_least_reactive
from vpp_reserve.solve.relaxation import Relaxation

_V2_NOISE_PU = 2e-6
_LOADING_NOISE = 1e-5
_NOISE_KW = 1e-6
# A limit is tightened by this multiple of its excess, round by round. The solver answers with
# another operation, whose error may be larger, so a multiple of 1 would only creep up on the limit.
_OVERSHOOT = (1.02, 1.5, 2.0, 3.0)


@dataclass(frozen=True, eq=False)
class AcNetwork:
    """A case's network, with the voltage band that must hold in AC."""

    grid: Grid
    v_min_pu: float
    v_max_pu: float
    # The change in export for each kW of reserve, with a row for each state but the dispatch, and
    # one column or one for each step.
    shifts: Floats
    # What the loads inject beyond each step's mean: by variant, step and node. The first is none.
    swings_kva: Complexes


def ac_network(case: Case) -> AcNetwork | None:
    """Prepare a case's network for power flows; None for a case without one."""
    text, limits = case.network_json, case.settings.network
    if text is None or limits is None or case.feeder is None or not case.feeder.branches:
        return None
    per_kw = np.array(list(shifts(case.settings.product).values()), dtype=float)
    grid = grid_of(text, case.feeder)
    return AcNetwork(grid, limits.v_min_pu, limits.v_max_pu, per_kw[:, None], _swings(case, grid))


def _swings(case: Case, grid: Grid) -> Complexes:
    """Find the forecast's rows of most and of least load in each step, where its rows differ.

    The linear model keeps room for them. At the step's mean alone, AC would seem to have that room.
    """
    steps, swings = case.steps_of(case.rows), profile_swings(case)
    by_row = np.zeros((len(steps), grid.nodes), dtype=complex)
    for load in case.fleet.loads:
        if load.profile and load.bus is not None:
            kva = load.units * complex(load.p_kw, load.q_kvar)
            by_row[:, grid.node_of[load.bus]] -= kva * swings[load.profile]
    if np.abs(by_row).max() < _NOISE_KW:
        return np.zeros((1, 1, grid.nodes), dtype=complex)
    in_steps = np.split(by_row, np.flatnonzero(np.diff(steps)) + 1)
    extremes = [own[own.real.sum(axis=1).argsort()[[0, -1]]] for own in in_steps]
    return np.pad(np.stack(extremes, axis=1), ((1, 0), (0, 0), (0, 0)))


def networks_to_correct(cases: Sequence[Case]) -> tuple[AcNetwork | None, ...]:
    return tuple(ac_network(case) if case.corrects_for_ac else None for case in cases)


class Trial(NamedTuple):
    """One case's operation in AC. The arrays run over states, steps and branches."""

    v2_pu: Floats  # with a first axis for the variants of the loads
    loading: Floats  # the highest of those
    needed_kw: Floats  # the change in export that each shifted state owes in each step
    missing_kw: Floats  # the part of it that does not reach the external grid
    keeps_limits: bool

    @property
    def share(self) -> float:
        """The share of the reserve held that reaches the external grid, at most 1."""
        short = self.missing_kw > _NOISE_KW
        return max(0.0, 1 - float((self.missing_kw[short] / self.needed_kw[short]).max(initial=0)))


class Found(NamedTuple):
    """The best operation found that keeps the limits in AC. Without one, `x` is None."""

    x: Floats | None
    reserve_kw: float  # that reaches the external grid
    is_whole: bool  # whether that is all that x holds in the linear model


class AcCase:
    """Tries one case's part of a solution in AC, and tightens the program's limits that it breaks.

    The program must come from `with_lazy_reserve_rows`.
    """

    def __init__(self, lp: Relaxation, place: int, network: AcNetwork) -> None:
        rows = lp.program.networks[place]
        assert rows is not None
        self._lp, self._network, self._rows = lp, network, rows
        self._voltage, self._rating, self._reserve = (
            np.searchsorted(lp.lazy.ids, ids) for ids in (rows.voltage, rows.rating, rows.reserve)
        )
        self._is_rated = rows.rating[..., 0] != NO_ROW
        readouts = lp.program.readouts[place]
        p_kw, q_kvar = (self._by_node(readouts[name]) for name in ("bus_p_kw", "bus_q_kvar"))
        self._injections, self._constants = p_kw[0] + 1j * q_kvar[0], p_kw[1] + 1j * q_kvar[1]
        spared = readouts["spared_kw"]
        self._spared = spared.matrix[:, : lp.program.continuous]
        places = [(rows.states.index(state) - 1, step) for state, step in spared.keys]
        self._spared_at = tuple(np.array(places, dtype=np.int64).reshape(-1, 2).T)

    def trial(self, x: Floats) -> Trial:
        network, shape = self._network, self._voltage.shape
        injected_kva = self._injections @ x + self._constants
        injected_kva = injected_kva.reshape(*shape[:2], -1) + network.swings_kva[:, None]
        flows = network.grid(injected_kva.reshape(-1, network.grid.nodes))
        export_kw, per_kw = flows.export_kw.reshape(-1, *shape[:2])[0], network.shifts
        needed_kw = np.abs(per_kw) * x[self._rows.held]
        missing_kw = needed_kw - np.sign(per_kw) * (export_kw[1:] - export_kw[0])
        missing_kw[self._spared_at] -= self._spared @ x
        v2_pu = flows.vm_pu.reshape(-1, *shape) ** 2
        loading = flows.loading.reshape(-1, *shape).max(axis=0)
        keeps_limits = bool(  # NaN keeps none
            v2_pu.min() >= network.v_min_pu**2 - _V2_NOISE_PU
            and v2_pu.max() <= network.v_max_pu**2 + _V2_NOISE_PU
            and loading.max() <= 1 + _LOADING_NOISE
        )
        missing_kw[needed_kw <= _NOISE_KW] = 0
        return Trial(v2_pu, loading, needed_kw, missing_kw, keeps_limits)

    def tighten(self, x: Floats, trial: Trial, overshoot: float) -> bool:
        """Move each limit that AC breaks past its value at x, and say whether there was any."""
        values, moved = self._lp.lazy.values(x), False

        def move(rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
            nonlocal moved
            self._lp.tighten(rows, lower, upper)
            moved |= rows.size > 0

        excess = self._network.v_min_pu**2 - trial.v2_pu.min(axis=0)
        rows = self._voltage[broken := excess > _V2_NOISE_PU]
        move(rows, values[rows] + overshoot * excess[broken], math.inf)
        excess = trial.v2_pu.max(axis=0) - self._network.v_max_pu**2
        rows = self._voltage[broken := excess > _V2_NOISE_PU]
        move(rows, -math.inf, values[rows] - overshoot * excess[broken])
        rows = self._rating[broken := self._is_rated & (trial.loading > 1 + _LOADING_NOISE)]
        lower, upper = self._lp.lazy.bounds(rows)
        slack = np.minimum(upper - values[rows], values[rows] - lower).min(axis=1)
        too_much = np.abs(values[rows]).max(axis=1) * (1 - trial.loading[broken] ** -overshoot)
        narrower = (slack + too_much)[:, None]
        move(rows, lower + narrower, upper - narrower)
        rows = self._reserve[broken := trial.missing_kw > _NOISE_KW]
        move(rows, values[rows] + overshoot * trial.missing_kw[broken] + 10 * _NOISE_KW, math.inf)
        return moved

    def margins(self, reserve_kw: float) -> Correction:
        """List how far the limits have been tightened, for a draw that holds this reserve."""
        raised, lowered = self._lp.lazy.margins()
        needed_kw = np.abs(self._network.shifts) * reserve_kw
        lost = raised[self._reserve] / np.where(needed_kw > _NOISE_KW, needed_kw, math.inf)
        states = self._rows.states
        return (
            *self._listed("low voltage", raised[self._voltage]),
            *self._listed("high voltage", lowered[self._voltage]),
            *self._listed("rating", raised[self._rating[..., 0]] * self._is_rated),
            *(
                Margin("losses", states[state + 1], step, None, float(lost[state, step]))
                for state, step in np.argwhere(lost > 0).tolist()
            ),
        )

    def voltage_error_pu(self, x: Floats, trial: Trial) -> float:
        linear_pu = np.sqrt(self._lp.lazy.values(x)[self._voltage].clip(min=0))
        return float(np.abs(linear_pu - np.sqrt(trial.v2_pu[0])).max())

    def _listed(self, kind: MarginKind, sizes: Floats) -> Iterator[Margin]:
        rows = self._rows
        for state, step, branch in np.argwhere(sizes > 0).tolist():
            size = float(sizes[state, step, branch])
            yield Margin(kind, rows.states[state], step, rows.buses[branch], size)

    def _by_node(self, readout: Readout) -> tuple[csr_array, Floats]:
        """Sum a readout by state, bus and step into one by state, step and node."""
        grid, (states, steps, _) = self._network.grid, self._voltage.shape
        places = [
            (self._rows.states.index(state) * steps + step) * grid.nodes + grid.node_of[bus]
            for state, bus, step in readout.keys
        ]
        cells = np.array(places, dtype=np.int64), np.arange(len(places))
        shape = states * steps * grid.nodes, len(places)
        total = csr_array((np.ones(len(places)), cells), shape=shape)
        own = readout.matrix[:, : self._lp.program.continuous]
        return csr_array(total @ own), np.asarray(total @ readout.constants)


def ac_cases(lp: Relaxation, networks: Sequence[AcNetwork | None]) -> list[AcCase]:
    return [AcCase(lp, place, network) for place, network in enumerate(networks) if network]


def search(
    lp: Relaxation,
    cases: Sequence[AcCase],
    start: Solution,
    solve_again: Callable[[], Solution],
    *,
    rounds: int,
    any_reactive: bool = False,
) -> Found:
    """Try `start` in AC, and then the solutions of up to `rounds` rounds of tightening.

    Each is tried with the least reactive power. With `any_reactive`, the solver's own comes first,
    which is quicker. `lp` is left with the tightened limits.
    """
    best, x = Found(None, 0.0, False), start.x
    for done in range(rounds + 1):
        if x is None:
            break
        for candidate in _candidates(lp, x, any_reactive):
            trials = [case.trial(candidate) for case in cases]
            if all(trial.keeps_limits for trial in trials):
                share = min((trial.share for trial in trials), default=1.0)
                reserve_kw = share * _reserve_kw(lp.program, candidate)
                if share == 1:
                    return Found(candidate, reserve_kw, True)
                if best.x is None or reserve_kw > best.reserve_kw:
                    best = Found(candidate, reserve_kw, False)
        overshoot = _OVERSHOOT[min(done, len(_OVERSHOOT) - 1)]
        moved = [c.tighten(candidate, t, overshoot) for c, t in zip(cases, trials, strict=True)]
        x = solve_again().x if any(moved) and done < rounds else None
    return best


def _candidates(lp: Relaxation, x: Floats, any_reactive: bool) -> Iterator[Floats]:
    if any_reactive:
        yield x
    if (least := with_least_reactive(lp, x)) is not x or not any_reactive:
        yield least


def _reserve_kw(program: Program, x: Floats) -> float:
    return max(0.0, float(x[program.reserve]))
