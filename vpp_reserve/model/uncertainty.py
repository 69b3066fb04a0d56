"""From a vector z of standard normals to a realisation."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import UncertaintySettings
from vpp_reserve.model.failures import ALL_WORKING, Units, units_that_can_fail, working_shares

ERRORS = ("generation", "temperature", "load")
_DISRUPTION = len(ERRORS)  # its place in z
# Each error alone, and generation against load, which strains a network most.
_STEP_DIRECTIONS = np.vstack([np.eye(3), [0.5**0.5, 0, -(0.5**0.5)]])


@dataclass(frozen=True)
class Realisation:
    """One outcome of the errors and absences. An error has one value, or one for each step."""

    generation_factor: Floats
    temperature_shift_k: Floats
    load_factor: Floats
    present: Bools  # for each session that touches the window
    working: Floats  # for each row with units that can fail: the share of them that works


@dataclass(frozen=True)
class Uncertainty:
    """The meaning of z, a vector of independent standard normals.

    z holds the errors of the first step, the disruption, the errors' changes in each later step
    if they vary, a coordinate for each session, and one for each row of units that can fail.
    """

    settings: UncertaintySettings
    session_ids: tuple[str, ...]
    error_steps: int = 1
    step_h: float = 1
    sessions_per_member: tuple[int, ...] = ()
    units: tuple[Units, ...] = ()
    units_per_member: tuple[int, ...] = ()

    @classmethod
    def of(cls, pool: Pool) -> "Uncertainty":
        settings, window = pool.settings.uncertainty, pool.settings.product
        sessions = [member.sessions_in_window for member in pool.members]
        units = [units_that_can_fail(member) for member in pool.members]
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
            tuple(map(len, units)),
        )

    @property
    def coordinates(self) -> tuple[str, ...]:
        later = (f"{name}, step {t + 1}" for t in range(1, self.error_steps) for name in ERRORS)
        sessions = (f"session {name}" for name in self.session_ids)
        units = (f"working {row.table} {row.id}" for row in self.units)
        return (*ERRORS, "disruption", *later, *sessions, *units)

    @property
    def shared(self) -> int:
        """The number of coordinates before those of the sessions."""
        return len(ERRORS) * self.error_steps + 1

    @property
    def first_unit(self) -> int:
        """The number of coordinates before those of the units."""
        return self.shared + len(self.session_ids)

    @property
    def dimension(self) -> int:
        return self.first_unit + len(self.units)

    @property
    def forecast(self) -> Floats:
        """The z of the forecast: no error, every session present, and every unit working."""
        return np.where(np.arange(self.dimension) < self.first_unit, 0, ALL_WORKING)

    @cached_property
    def places(self) -> Ints:
        """Where in z the coordinates of each error (a row) and step (a column) are."""
        return np.delete(np.arange(self.shared), _DISRUPTION).reshape(-1, len(ERRORS)).T

    @cached_property
    def autoregression(self) -> Floats:
        """The matrix that turns independent normals into an AR(1) series of standard normals."""
        kept = self.settings.autocorrelation**self.step_h
        steps = np.arange(self.error_steps)
        fresh = np.where(steps == 0, 1, np.sqrt(1 - kept**2))
        return np.asarray(np.triu(fresh[:, None] * kept ** np.abs(steps - steps[:, None])))

    def realise(self, z: Floats) -> Realisation:
        errors, uniform = z[self.places] @ self.autoregression, ndtr(z)
        return self.with_errors(errors, self.absent(uniform), self.working(uniform))

    def with_errors(self, errors: Floats, absent: Bools, working: Floats) -> Realisation:
        """The realisation with these errors, in standard deviations, by error (row) and step."""
        generation, temperature, load = errors
        return Realisation(
            generation_factor=1 + self.settings.generation_sd * generation,
            temperature_shift_k=self.settings.temperature_sd_k * temperature,
            load_factor=np.maximum(0.0, 1 + self.settings.load_sd * load),
            present=~absent,
            working=working,
        )

    def absent(self, uniform: Floats) -> Bools:
        """Which sessions are absent, given Φ(z) of one draw, or of several draws as rows."""
        share = self.settings.ev_disruption_max * uniform[..., _DISRUPTION, None]
        sessions = uniform[..., self.shared : self.first_unit]
        if self.settings.ev_disruption_rule == "independent":
            return np.asarray(sessions < share)
        members = _split(sessions, self.sessions_per_member)
        return np.concatenate([_lowest(own, share) for own in members], axis=-1)

    def working(self, uniform: Floats) -> Floats:
        """The share of each row of units that works, given Φ(z) as for `absent`."""
        return working_shares(self.units, uniform[..., self.first_unit :])

    def of_member(self, realisation: Realisation, place: int) -> Realisation:
        """The part of a pool's realisation that concerns one of its cases."""
        return replace(
            realisation,
            present=_split(realisation.present, self.sessions_per_member)[place],
            working=_split(realisation.working, self.units_per_member)[place],
        )

    def outliers(self, count: int, reach: float, rng: np.random.Generator) -> Floats:
        """Draws whose errors lie `reach` from the forecast, with any share of sessions absent.

        Errors that vary add a few draws for each step, since a limit can bind in that step alone.
        """
        directions = np.array(
            [d for d in product((0, -1, 1), repeat=len(ERRORS)) if any(d)], dtype=float
        )
        errors = np.vstack([directions, rng.standard_normal((count, len(ERRORS)))])[:count]
        errors *= reach / np.linalg.norm(errors, axis=1, keepdims=True)
        errors[len(directions) :] *= rng.uniform(0.4, 1, (max(0, count - len(directions)), 1))
        shares = rng.choice([0, 0.2, 0.5, 0.8, 1], (count, 1), p=[0.3, 0.2, 0.25, 0.15, 0.1])
        shares[: len(directions)] = 0
        absent = rng.uniform(size=(count, len(self.session_ids))) < shares
        sessions = np.where(absent, -8.0, 3.0)
        if self.settings.ev_disruption_rule == "exact":
            sessions += absent * rng.uniform(size=absent.shape)  # of those that tie, none is absent

        lasting = np.linalg.solve(self.autoregression.T, np.ones(self.error_steps))
        paths = errors[:, :, None] * lasting
        if self.error_steps > 1:
            peaks = reach * np.vstack([_STEP_DIRECTIONS, -_STEP_DIRECTIONS])
            paths = np.concatenate(
                [paths, *(peaks[:, :, None] * peak for peak in self.autoregression.T)]
            )
        z = np.full((len(paths), self.dimension), 3.0)
        # Rows lose their units in as many of the draws as sessions are absent.
        units = np.where(rng.uniform(size=(count, len(self.units))) < shares, -8.0, 1.0)
        z[:, self.places], z[:count, self.shared :] = paths, np.hstack([sessions, units])
        return z


def is_certain(case: Case) -> bool:
    """Whether no error, absence or failure that is drawn for this case can change its reserve."""
    errors, devices = case.settings.uncertainty, case.devices
    profiles = {generator.profile for generator in devices.get("generators", ())} - {None}
    return not (
        (errors.generation_sd and any(case.per_step(name).any() for name in profiles))
        or (errors.temperature_sd_k and any(TEMPERATURE in k.forecast_columns for k in case.kinds))
        or (errors.load_sd and "loads" in devices and case.feeder)  # they act through its limits
        or (errors.ev_disruption_max and case.sessions_in_window)
        or units_that_can_fail(case)
    )


def _split(values: NDArray[Any], lengths: tuple[int, ...]) -> list[NDArray[Any]]:
    return np.split(values, np.cumsum(lengths)[:-1], axis=-1)


def _lowest(uniform: Floats, share: Floats) -> Bools:
    """Mark the lowest `share` of each row. At the forecast all values tie, and none is marked."""
    count = np.rint(share * uniform.shape[-1]).astype(np.intp)
    ordered = np.concatenate([np.sort(uniform), np.full(share.shape, np.inf)], axis=-1)
    return np.asarray(uniform < np.take_along_axis(ordered, count, axis=-1))
