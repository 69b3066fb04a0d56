"""The result of checking the linear model's solutions with AC power flows."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel


class Violation(BaseModel, frozen=True):
    """A limit at the state and step where AC breaks it most. Steps count from 0."""

    kind: Literal["voltage", "loading", "connection", "no solution"]
    subject: str
    state: str
    step: int
    value: float | None = None  # in pu, as a share of the rated current, or in kW
    limit: float | None = None

    @property
    def excess(self) -> float:
        return 0.0 if self.value is None or self.limit is None else abs(self.value - self.limit)

    def __str__(self) -> str:
        when = f"({self.state}, step {self.step})"
        if self.value is None:
            return f"the power flow finds no solution {when}"
        if self.kind == "connection":
            return f"{self.subject} carries {self.value:.6g} kW, past {self.limit:g} {when}"
        if self.kind == "voltage":
            return f"{self.subject} is at {self.value:.4f} pu, past {self.limit:g} {when}"
        return f"{self.subject} carries {100 * self.value:.1f}% of its rated current {when}"


class Margins(BaseModel, frozen=True):
    """Settings under which AC broke no limit, and the share of the reserve that they cost."""

    v_margin_pu: float
    rating_margin: float
    reserve_lost_share: float

    @property
    def are_free(self) -> bool:
        """Whether the margins cost no reserve, as when a solution touched a limit needlessly."""
        return self.reserve_lost_share < 0.001

    def __str__(self) -> str:
        values = {"v_margin_pu": self.v_margin_pu, "rating_margin": self.rating_margin}
        return " ".join(
            f"--set network.{name}={value:g}" for name, value in values.items() if value
        )


class AcCheck(BaseModel, frozen=True):
    """The linear model's worst errors against AC, over all states, steps and realisations."""

    realisations: int
    max_voltage_error_pu: float
    reserve_error_kw: float  # delivered in AC, less the linear model's: negative is a shortfall
    reserve_error_share: float
    violations: tuple[Violation, ...]
    margins: Margins | None = None  # None if none are needed, or none were found


class AcCorrection(BaseModel, frozen=True):
    """What `network.ac = "correct"` did to make the quantity hold in AC, and what that cost."""

    holds: bool  # False if AC still gives less in too many of the draws that were tried
    cost_kw: float
    cost_share: float  # of the uncorrected quantity
    tightened_limits: int
    loss_share: float  # the most that the devices give on top of the reserve, as a share of it

    def __str__(self) -> str:
        done = []
        if count := self.tightened_limits:
            done.append(f"tightening {count} limit{('s' if count > 1 else '')}")
        if self.loss_share:
            done.append(f"allowing up to {100 * self.loss_share:.2g}% for losses")
        verdict = "holds" if self.holds else "no correction was found that holds"
        if not done:
            return verdict + (", and needs no correction" if self.holds else "")
        cost = f"about {100 * self.cost_share:.1f}% ({self.cost_kw:.2f} kW)"
        after = " after" if self.holds else ", even after"
        return f"{verdict}{after} {' and '.join(done)}, which costs {cost}"


def corrections_in_words(of_windows: Sequence[AcCorrection | None]) -> str:
    """Say whether the windows' quantities hold in AC, and what correcting them cost."""
    corrections = [correction for correction in of_windows if correction]
    if len(corrections) <= 1:
        return "".join(map(str, corrections))
    holding, shares = sum(c.holds for c in corrections), [c.cost_share for c in corrections]
    text = f"holds in {holding} of {len(corrections)} windows"
    if not any(c.tightened_limits or c.loss_share for c in corrections):
        return text + (", and needs no correction" if holding == len(corrections) else "")
    return f"{text}, after corrections that cost {min(shares):.1%} to {max(shares):.1%}"
