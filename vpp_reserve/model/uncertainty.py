"""From a vector z of standard normals to a realisation."""

from dataclasses import dataclass

from scipy.special import ndtr

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.settings import UncertaintySettings

SHARED_COORDINATES = ("generation", "temperature", "load", "disruption")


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
        generation, temperature, load, disruption = z[: len(SHARED_COORDINATES)]
        absent_share = self.settings.ev_disruption_max * ndtr(disruption)
        return Realisation(
            generation_factor=1 + self.settings.generation_sd * generation,
            temperature_shift_k=self.settings.temperature_sd_k * temperature,
            load_factor=max(0.0, 1 + self.settings.load_sd * load),
            present=ndtr(z[len(SHARED_COORDINATES) :]) >= absent_share,
        )
