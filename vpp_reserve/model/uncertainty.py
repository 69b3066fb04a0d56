"""From a vector z of standard normals to a realisation."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.settings import UncertaintySettings

ERRORS = ("generation", "temperature", "load")
SHARED_COORDINATES = (*ERRORS, "disruption")


@dataclass(frozen=True)
class Realisation:
    generation_factor: float
    temperature_shift_k: float
    load_factor: float
    present: Bools  # for each session that touches the window


@dataclass(frozen=True)
class Uncertainty:
    """z holds the shared coordinates, then one for each session. z = 0 is the forecast."""

    settings: UncertaintySettings
    session_ids: tuple[str, ...]

    @classmethod
    def of(cls, case: Case) -> "Uncertainty":
        return cls(case.settings.uncertainty, tuple(s.id for s in case.sessions_in_window))

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*SHARED_COORDINATES, *(f"session {name}" for name in self.session_ids))

    @property
    def dimension(self) -> int:
        return len(SHARED_COORDINATES) + len(self.session_ids)

    def realise(self, z: Floats) -> Realisation:
        generation, temperature, load = z[: len(ERRORS)]
        return Realisation(
            generation_factor=1 + self.settings.generation_sd * generation,
            temperature_shift_k=self.settings.temperature_sd_k * temperature,
            load_factor=max(0.0, 1 + self.settings.load_sd * load),
            present=~self.absent(ndtr(z)),
        )

    def absent(self, uniform: Floats) -> Bools:
        """From Φ(z), of one draw or of a row for each."""
        share = self.settings.ev_disruption_max * uniform[..., len(ERRORS), None]
        return np.asarray(uniform[..., len(SHARED_COORDINATES) :] < share)

    def forecast_without(self, absent: Bools) -> Realisation:
        return Realisation(1, 0, 1, ~absent)

    def outliers(self, count: int, reach: float, rng: np.random.Generator) -> Floats:
        """Draws whose errors lie `reach` from the forecast, with any share of sessions absent."""
        directions = np.array(
            [d for d in product((0, -1, 1), repeat=len(ERRORS)) if any(d)], dtype=float
        )
        errors = np.vstack([directions, rng.standard_normal((count, len(ERRORS)))])[:count]
        errors *= reach / np.linalg.norm(errors, axis=1, keepdims=True)
        errors[len(directions) :] *= rng.uniform(0.4, 1, (max(0, count - len(directions)), 1))
        shares = rng.choice([0, 0.2, 0.5, 0.8, 1], (count, 1), p=[0.3, 0.2, 0.25, 0.15, 0.1])
        shares[: len(directions)] = 0
        absent = rng.uniform(size=(count, len(self.session_ids))) < shares
        return np.hstack([errors, np.full((count, 1), 3.0), np.where(absent, -8.0, 3.0)])
