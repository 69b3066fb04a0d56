"""From a vector z of standard normals to a realisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.learnt import OTHER_LOADS, LearntError
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS, UncertaintySettings
from vpp_reserve.uncertainty.copula import Copula
from vpp_reserve.uncertainty.failures import (
    ALL_WORKING,
    Units,
    absent_shares,
    units_that_can_fail,
    working_shares,
)
from vpp_reserve.uncertainty.visits import Visits

ERRORS = ("generation", "temperature", "load")
DISRUPTION = len(ERRORS)  # its place in z


@dataclass(frozen=True)
class Realisation:
    """One outcome of the errors and absences. An error has one value, or one for each step."""

    generation_factor: Floats
    temperature_shift_k: Floats
    load_factor: Floats
    working: Floats  # for each row with units that can fail: the share of them that works
    learnt: Floats  # the value of each column with a learnt error (a row) in each step
    # 1 for each visit that takes place, else 0: first the listed sessions that touch the window,
    # which are one visit each, then the past visits of the chargers that are learnt.
    visits: Floats
    stated_temperature: Floats  # that error in standard deviations, for a pool's cases that use it


@dataclass(frozen=True)
class Uncertainty:
    """The meaning of z, a vector of independent standard normals.

    z holds the errors of the first step, the disruption, the errors' changes in each later step
    if they vary, a coordinate for each session, and one for each row of units that can fail.
    What is learnt from history comes last: one for each charger, then those of the `Copula`.
    """

    settings: UncertaintySettings
    session_ids: tuple[str, ...]
    error_steps: int = 1
    step_h: float = 1
    sessions_per_member: tuple[int, ...] = ()
    units: tuple[Units, ...] = ()
    chargers: tuple[str, ...] = ()
    visits: tuple[Visits, ...] = ()  # of each member whose sessions are learnt
    learnt_columns: tuple[str, ...] = ()
    copula: Copula = Copula()  # noqa: RUF009
    cars: tuple[Units, ...] = ()  # those of each listed session, if any is a prototype
    is_limited: bool = True  # whether a network, a connection or a baseline can leave no operation

    @classmethod
    def of(cls, pool: Pool) -> "Uncertainty":
        settings, window = pool.settings.uncertainty, pool.settings.product
        sessions = [() if m.learnt.sessions else m.sessions_in_window for m in pool.members]
        units = [units_that_can_fail(member) for member in pool.members]
        drawn = {n: m.learnt.sessions for n, m in enumerate(pool.members) if m.learnt.sessions}
        errors = [(n, error) for n, m in enumerate(pool.members) for error in m.learnt.errors]
        common_days = FEWEST_HISTORY_DAYS if pool.settings.defaults.mends_history else 0
        step_s, table = 60 * window.step_min, "ev_sessions"
        cars = tuple(
            Units(table, s.id, s.units, 1, member.size_spreads.get((table, s.id), 0))
            for member, own in zip(pool.members, sessions, strict=True)
            for s in own
        )
        return cls(
            settings,
            tuple(pool.qualified(place, s.id) for place, own in enumerate(sessions) for s in own),
            window.steps if settings.autocorrelation < 1 else 1,
            window.step_h,
            tuple(map(len, sessions)),
            tuple(
                row._replace(id=pool.qualified(place, row.id))
                for place, own in enumerate(units)
                for row in own
            ),
            tuple(pool.qualified(n, name) for n, own in drawn.items() for name in own.chargers),
            tuple(map(Visits, drawn.values())),
            tuple(pool.qualified(place, error.column) for place, error in errors),
            Copula.joining([Copula(m.learnt.errors, step_s, common_days) for m in pool.members]),
            cars if any(row.number > 1 for row in cars) else (),
            any(map(_is_limited, pool.members)),
        )

    @staticmethod
    def coordinate(table: str, name: str) -> str:
        """Name the coordinate that says whether a listed session comes, or a row's units work."""
        return f"session {name}" if table == "ev_sessions" else f"working {table} {name}"

    @property
    def is_learnt(self) -> bool:
        """Whether any of it comes from the case's own history."""
        return bool(self.chargers) or not all(error.typical for error in self.copula.errors)

    @property
    def coordinates(self) -> tuple[str, ...]:
        later = (f"{name}, step {t + 1}" for t in range(1, self.error_steps) for name in ERRORS)
        sessions = (self.coordinate("ev_sessions", name) for name in self.session_ids)
        units = (self.coordinate(row.table, row.id) for row in self.units)
        chargers = (f"charger {name}" for name in self.chargers)
        steps = range(1, self.copula.steps + 1)
        sources = (self.learnt_columns[place] for place in self.copula.sources)
        learnt = (f"error of {name}, step {t}" for name in sources for t in steps)
        volatility = ["volatility of the learnt errors"] if self.learnt_columns else []
        return (*ERRORS, "disruption", *later, *sessions, *units, *chargers, *learnt, *volatility)

    @property
    def shared(self) -> int:
        """The number of coordinates before those of the sessions."""
        return len(ERRORS) * self.error_steps + 1

    @property
    def first_unit(self) -> int:
        """The number of coordinates before those of the units."""
        return self.shared + len(self.session_ids)

    @property
    def first_charger(self) -> int:
        return self.first_unit + len(self.units)

    @property
    def first_learnt(self) -> int:
        """The number of coordinates before those of the learnt errors."""
        return self.first_charger + len(self.chargers)

    @property
    def past_visits(self) -> int:
        """The number of visits that the learnt chargers can repeat."""
        return sum(len(own.learnt.visit_charger) for own in self.visits)

    @property
    def dimension(self) -> int:
        return self.first_learnt + self.copula.dimension

    @cached_property
    def learnt_temperature(self) -> int | None:
        """The temperature's row in `Realisation.learnt`, if its error is learnt."""
        kinds = [error.kind for error in self.copula.errors]
        return kinds.index("temperature") if "temperature" in kinds else None

    @property
    def temperature_steps(self) -> int:
        return self.error_steps if self.learnt_temperature is None else self.copula.steps

    @property
    def forecast(self) -> Floats:
        """The z of the forecast: no error, every session present, and every unit working.

        Learnt errors are at their medians, and chargers repeat the typical day.
        """
        stated = np.where(np.arange(self.first_charger) < self.first_unit, 0, ALL_WORKING)
        stated[self.shared + np.flatnonzero([row.number > 1 for row in self.cars])] = ALL_WORKING
        typical = [visits.typical_z for visits in self.visits]
        return np.concatenate([stated, *typical, np.zeros(self.copula.dimension)])

    @cached_property
    def places(self) -> Ints:
        """Where in z the coordinates of each error (a row) and step (a column) are."""
        return np.delete(np.arange(self.shared), DISRUPTION).reshape(-1, len(ERRORS)).T

    @cached_property
    def autoregression(self) -> Floats:
        """The matrix that turns independent normals into an AR(1) series of standard normals."""
        kept = self.settings.autocorrelation**self.step_h
        steps = np.arange(self.error_steps)
        fresh = np.where(steps == 0, 1, np.sqrt(1 - kept**2))
        return np.asarray(np.triu(fresh[:, None] * kept ** np.abs(steps - steps[:, None])))

    def realise(self, z: Floats) -> Realisation:
        """Turn z into a realisation. In a pool's, `member_bounds.py` finds each case's part."""
        errors, uniform = z[self.places] @ self.autoregression, ndtr(z)
        learnt = self.copula.values(z[self.first_learnt :])
        return self.with_errors(errors, self.working(uniform), learnt, self._visits_at(uniform))

    def with_errors(
        self,
        errors: Floats,
        working: Floats,
        learnt: Floats | None = None,
        visits: Floats | None = None,
    ) -> Realisation:
        """The realisation with these errors, in standard deviations, by error (row) and step.

        `learnt` and `visits` are by default those of the forecast.
        """
        generation, temperature, load = errors
        learnt = self.copula.medians if learnt is None else learnt
        return Realisation(
            generation_factor=1 + self.settings.generation_sd * generation,
            temperature_shift_k=self.temperature_shift_k(temperature, learnt),
            load_factor=np.maximum(0.0, 1 + self.settings.load_sd * load),
            working=working,
            learnt=learnt.reshape(len(self.copula.errors), self.copula.steps),
            visits=self.forecast_visits if visits is None else visits,
            stated_temperature=temperature,
        )

    def temperature_shift_k(self, stated: Floats, learnt: Floats) -> Floats:
        """The temperature's error by step, given the stated one and the copula's values."""
        if (row := self.learnt_temperature) is None:
            return self.settings.temperature_sd_k * stated
        steps = slice(row * self.copula.steps, (row + 1) * self.copula.steps)
        return learnt[..., steps] - self.copula.medians[steps]

    @cached_property
    def forecast_visits(self) -> Floats:
        return self._visits_at(ndtr(self.forecast))

    def _visits_at(self, uniform: Floats) -> Floats:
        if not self.visits:
            return np.asarray(1.0 - self.absent(uniform))
        marks = np.zeros((self.past_visits, 1))
        self.mark_past_visits(uniform[None], marks)
        return np.concatenate([1 - self.absent(uniform), marks[:, 0]])

    def mark_past_visits(self, uniform: Floats, marks: NDArray[Any]) -> None:
        """Set `marks[visit, draw]` to 1 where a past visit is repeated, given rows of Φ(z)."""
        first_visit, first = 0, self.first_charger
        marks[:] = 0
        for own in self.visits:
            chargers = uniform[:, first : (first := first + len(own.learnt.chargers))]
            rows = slice(first_visit, first_visit := first_visit + len(own.learnt.visit_charger))
            own.mark(ndtri(uniform[:, DISRUPTION, None]), chargers, marks[rows])

    def absent(self, uniform: Floats) -> Bools | Floats:
        """Which listed sessions are absent, given Φ(z) of one draw, or of several draws as rows.

        Of a prototype, it is a share.
        """
        share = self.settings.ev_disruption_max * uniform[..., DISRUPTION, None]
        sessions = uniform[..., self.shared : self.first_unit]
        if self.cars:
            return absent_shares(self.cars, share, sessions)
        if self.settings.ev_disruption_rule == "independent":
            return np.asarray(sessions < share)
        members = _split(sessions, self.sessions_per_member)
        return np.concatenate([_lowest(own, share) for own in members], axis=-1)

    def working(self, uniform: Floats) -> Floats:
        """The share of each row of units that works, given Φ(z) as for `absent`."""
        return working_shares(self.units, uniform[..., self.first_unit : self.first_charger])


def is_certain(case: Case) -> bool:
    """Whether no error, absence or failure that is drawn for this case can change its reserve."""
    learnt = case.learnt
    return not (
        stated_in_use(case)
        or learnt_in_use(case)
        or (learnt.sessions and learnt.sessions.sessions)
        or units_that_can_fail(case)
    )


def learnt_in_use(case: Case) -> list[LearntError]:
    """List the learnt and typical errors that can change the case's reserve."""
    errors = (error for error in case.learnt.errors if error.kind != "load" or loads_act(case))
    return [error for error in errors if np.ptp(error.values, axis=1).any()]


def stated_in_use(case: Case) -> list[str]:
    """List the keys of [uncertainty] whose stated sizes can change the case's reserve."""

    def stated(table: str) -> set[str | None]:
        profiles = {device.profile for device in case.devices.get(table, ())}
        return {name for name in profiles if not case.learnt.error_of(name)}

    needs_temperature = any(TEMPERATURE in kind.forecast_columns for kind in case.kinds)
    acts = {
        "generation_sd": any(case.per_step(name).any() for name in stated("generators") - {None}),
        "temperature_sd_k": needs_temperature and not case.learnt.error_of(TEMPERATURE),
        "load_sd": stated("loads") and loads_act(case) and not case.learnt.error_of(OTHER_LOADS),
        "soc_sd": any(x.typical == "charge" and not x.has_band for x in case.learnt.errors),
        "ev_disruption_max": case.sessions_in_window and not case.learnt.sessions,
    }
    return [key for key in acts if acts[key] and getattr(case.settings.uncertainty, key)]


def loads_act(case: Case) -> bool:
    """Whether loads can change the reserve: through a limit on them, or as they are shed."""
    return _is_limited(case) or any(load.shed_kw for load in case.fleet.loads)


def _is_limited(case: Case) -> bool:
    has_baseline = case.settings.product.baseline != "adaptive"
    return bool(case.feeder) or case.settings.connection.has_limits or has_baseline


def _split(values: NDArray[Any], lengths: tuple[int, ...]) -> list[NDArray[Any]]:
    return np.split(values, np.cumsum(lengths)[:-1], axis=-1)


def _lowest(uniform: Floats, share: Floats) -> Bools:
    """Mark the lowest `share` of each row. At the forecast all values tie, and none is marked."""
    count = np.rint(share * uniform.shape[-1]).astype(np.intp)
    ordered = np.concatenate([np.sort(uniform), np.full(share.shape, np.inf)], axis=-1)
    return np.asarray(uniform < np.take_along_axis(ordered, count, axis=-1))
