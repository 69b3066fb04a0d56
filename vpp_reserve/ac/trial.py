"""Tries a solution of the linear model in AC, and tightens the limits that it breaks there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.ac.power_flow import Complexes, Grid, grid_of
from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.correction import Correction, Margin, MarginKind
from vpp_reserve.model.connection import CONNECTION
from vpp_reserve.model.load_swings import demand_swings_kva
from vpp_reserve.solve.program import NO_ROW, Readout
from vpp_reserve.solve.relaxation import Relaxation

_V2_NOISE_PU = 2e-6
_LOADING_NOISE = 1e-5
_NOISE_KW = 1e-6
_CONNECTION_NOISE_KW = 1e-3


@dataclass(frozen=True, eq=False)
class AcNetwork:
    """A case's network, with the voltage band that must hold in AC."""

    grid: Grid
    v_min_pu: float
    v_max_pu: float
    branch_names: tuple[str, ...]
    # What the loads inject beyond each step's mean: by variant, step and node. The first is none.
    swings_kva: Complexes
    connection_kw: tuple[float, float]  # the lowest and the highest net export


def ac_network(case: Case) -> AcNetwork | None:
    """Prepare a case's network for power flows; None for a case without one."""
    text, limits = case.network_json, case.settings.network
    if text is None or limits is None or case.feeder is None or not case.feeder.branches:
        return None
    grid, names = grid_of(text, case.feeder), tuple(b.name for b in case.feeder.branches)
    band_kw = case.settings.connection.band_kw
    return AcNetwork(grid, limits.v_min_pu, limits.v_max_pu, names, _swings(case, grid), band_kw)


def _swings(case: Case, grid: Grid) -> Complexes:
    """Find the forecast's rows of most and of least load in each step, where its rows differ.

    The linear model keeps room for them. At the step's mean alone, AC would seem to have that room.
    """
    steps = case.steps_of(case.rows)
    by_row = np.zeros((len(steps), grid.nodes), dtype=complex)
    for bus, kva in demand_swings_kva(case).items():
        assert bus is not None
        by_row[:, grid.node_of[bus]] -= kva
    if np.abs(by_row).max() < _NOISE_KW:
        return np.zeros((1, 1, grid.nodes), dtype=complex)
    in_steps = np.split(by_row, np.flatnonzero(np.diff(steps)) + 1)
    extremes = [own[own.real.sum(axis=1).argsort()[[0, -1]]] for own in in_steps]
    return np.pad(np.stack(extremes, axis=1), ((1, 0), (0, 0), (0, 0)))


class Trial(NamedTuple):
    """One case's operation in AC. The arrays run over states, steps and branches."""

    x: Floats
    v2_pu: Floats  # with a first axis for the variants of the loads
    loading: Floats  # the highest of those
    beyond_kw: Floats  # how far the import, then the export, exceeds the connection's limit
    needed_kw: Floats  # the change in export that each shifted state owes in each step
    missing_kw: Floats  # the part of it that does not reach the external grid
    keeps_limits: bool

    @property
    def error_share(self) -> float:
        """By how much the reserve at the external grid exceeds that held, in the worst step."""
        owes = (self.needed_kw > _NOISE_KW) & ~np.isnan(self.missing_kw)
        return -float((self.missing_kw[owes] / self.needed_kw[owes]).max()) if owes.any() else 0.0

    @property
    def share(self) -> float:
        """The share of the reserve held that reaches the external grid, at most 1."""
        short = self.missing_kw > _NOISE_KW
        return max(0.0, 1 - float((self.missing_kw[short] / self.needed_kw[short]).max(initial=0)))


def _excesses(network: AcNetwork, v2_pu: Floats, loading: Floats) -> list[Floats]:
    """How far each voltage is too low and too high, and each branch overloaded; 0 if it is not."""
    each = (
        (network.v_min_pu**2 - v2_pu.min(axis=0), _V2_NOISE_PU),
        (v2_pu.max(axis=0) - network.v_max_pu**2, _V2_NOISE_PU),
        (loading - 1, _LOADING_NOISE),
    )
    return [np.where(excess > noise, excess, 0) for excess, noise in each]


class AcCase:
    """Tries one case's part of a solution in AC, and tightens the program's limits that it breaks.

    The program must come from `with_lazy_reserve_rows`.
    """

    def __init__(self, lp: Relaxation, place: int, network: AcNetwork) -> None:
        rows = lp.program.networks[place]
        assert rows is not None
        self._lp, self._network, self._rows = lp, network, rows
        self.place, self._owed = place, rows.owed[:, : lp.program.continuous]
        self._voltage, self._rating, self._reserve, self._connection = (
            np.searchsorted(lp.lazy.ids, ids)
            for ids in (rows.voltage, rows.rating, rows.reserve, rows.connection)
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
        exports_kw, (lowest_kw, highest_kw) = (
            flows.export_kw.reshape(-1, *shape[:2]),
            network.connection_kw,
        )
        beyond_kw = np.array(
            [lowest_kw - exports_kw.min(axis=0), exports_kw.max(axis=0) - highest_kw]
        )
        beyond_kw = np.where(beyond_kw > _CONNECTION_NOISE_KW, beyond_kw, 0)
        export_kw, needed_kw = exports_kw[0], self._needed_kw(x)
        moved_kw = export_kw[1:] - export_kw[self._rows.before]
        missing_kw = needed_kw - self._rows.signs[:, None] * moved_kw
        missing_kw[self._spared_at] -= self._spared @ x
        v2_pu = flows.vm_pu.reshape(-1, *shape) ** 2
        loading = flows.loading.reshape(-1, *shape).max(axis=0)
        is_broken = any(excess.any() for excess in _excesses(network, v2_pu, loading))
        keeps_limits = not (is_broken or beyond_kw.any() or np.isnan(loading).any())
        missing_kw[needed_kw <= _NOISE_KW] = 0
        return Trial(x, v2_pu, loading, beyond_kw, needed_kw, missing_kw, keeps_limits)

    def tighten(self, trial: Trial, overshoot: float) -> bool:
        """Move each limit that AC breaks past its value in the trial. Say if there was any."""
        values, moved = self._lp.lazy.values(trial.x), False

        def move(rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
            nonlocal moved
            self._lp.tighten(rows, lower, upper)
            moved |= rows.size > 0

        too_low, too_high, overloaded = _excesses(self._network, trial.v2_pu, trial.loading)
        rows = self._voltage[broken := too_low > 0]
        move(rows, values[rows] + overshoot * too_low[broken], math.inf)
        rows = self._voltage[broken := too_high > 0]
        move(rows, -math.inf, values[rows] - overshoot * too_high[broken])

        if trial.beyond_kw.any():
            imported_kw, exported_kw = overshoot * trial.beyond_kw
            rows = self._connection[broken := imported_kw > 0]
            move(rows, values[rows] + imported_kw[broken], math.inf)
            rows = self._connection[broken := exported_kw > 0]
            move(rows, -math.inf, values[rows] - exported_kw[broken])

        rows = self._rating[broken := self._is_rated & (overloaded > 0)]
        lower, upper = self._lp.lazy.bounds(rows)
        slack = np.minimum(upper - values[rows], values[rows] - lower).min(axis=1)
        too_much = np.abs(values[rows]).max(axis=1) * (1 - trial.loading[broken] ** -overshoot)
        narrower = (slack + too_much)[:, None]
        move(rows, lower + narrower, upper - narrower)
        rows = self._reserve[broken := trial.missing_kw > _NOISE_KW]
        move(rows, values[rows] + overshoot * trial.missing_kw[broken] + 10 * _NOISE_KW, math.inf)
        return moved

    def margins(self, x: Floats) -> Correction:
        """List how far the limits have been tightened, for a draw that holds what x does."""
        raised, lowered = self._lp.lazy.margins()
        needed_kw = self._needed_kw(x)
        lost = raised[self._reserve] / np.where(needed_kw > _NOISE_KW, needed_kw, math.inf)
        return (
            *self._listed("low voltage", raised[self._voltage]),
            *self._listed("high voltage", lowered[self._voltage]),
            *self._listed("rating", raised[self._rating[..., 0]] * self._is_rated),
            *self._listed("import", raised[self._connection]),
            *self._listed("export", lowered[self._connection]),
            *self._listed("losses", np.vstack([0 * lost[:1], lost])),
        )

    def voltage_error_pu(self, trial: Trial) -> float:
        linear_pu = np.sqrt(self._lp.lazy.values(trial.x)[self._voltage].clip(min=0))
        return float(np.nan_to_num(np.abs(linear_pu - np.sqrt(trial.v2_pu[0]))).max())

    def broken(self, trial: Trial) -> Iterator[dict[str, object]]:
        """Yield each limit that AC breaks, where it is worst, as the fields of a `Violation`."""
        network, rows = self._network, self._rows
        for state, step in np.argwhere(np.isnan(trial.loading[..., 0]))[:1].tolist():
            when = {"state": rows.states[state], "step": step}
            yield {"kind": "no solution", "subject": "the network", **when}
        for beyond_kw, limit_kw in zip(trial.beyond_kw, np.abs(network.connection_kw), strict=True):
            if beyond_kw.any():
                state, step = map(int, np.unravel_index(beyond_kw.argmax(), beyond_kw.shape))
                value = round(float(limit_kw + beyond_kw.max()), 6)
                what = {"kind": "connection", "subject": CONNECTION, "limit": float(limit_kw)}
                yield {**what, "value": value, "state": rows.states[state], "step": step}
        buses = [f"bus {bus}" for bus in rows.buses]
        lowest, highest = trial.v2_pu.min(axis=0), trial.v2_pu.max(axis=0)
        too_low, too_high, overloaded = _excesses(network, trial.v2_pu, trial.loading)
        for kind, subjects, values, limit, excess in (
            ("loading", network.branch_names, trial.loading, 1.0, overloaded),
            ("voltage", buses, np.sqrt(lowest), network.v_min_pu, too_low),
            ("voltage", buses, np.sqrt(highest), network.v_max_pu, too_high),
        ):
            for branch in np.flatnonzero(excess.any(axis=(0, 1))).tolist():
                worst = excess[..., branch].argmax()
                state, step = map(int, np.unravel_index(worst, excess.shape[:2]))
                value = round(float(values[state, step, branch]), 6)
                what = {"kind": kind, "subject": subjects[branch], "value": value, "limit": limit}
                yield {**what, "state": rows.states[state], "step": step}

    def _needed_kw(self, x: Floats) -> Floats:
        return np.reshape(self._owed @ x, self._reserve.shape)

    def _listed(self, kind: MarginKind, sizes: Floats) -> Iterator[Margin]:
        rows = self._rows
        for state, step, *branch in np.argwhere(sizes > 0).tolist():
            bus, size = rows.buses[branch[0]] if branch else None, sizes[state, step, *branch]
            yield Margin(kind, rows.states[state], step, bus, float(size))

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
