"""The options that decide a window's numbers, and their checks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import cast, get_args

from vpp_reserve.case.assumptions import PAPER
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import Method, SolverName
from vpp_reserve.errors import Fault
from vpp_reserve.estimate.guided import FEWEST_STRATA
from vpp_reserve.estimate.interval import fewest_draws
from vpp_reserve.estimate.methods import GUIDED_SAMPLES, SUBSET_SAMPLES
from vpp_reserve.estimate.response import Space
from vpp_reserve.estimate.subset import FEWEST_SAMPLES, level_count
from vpp_reserve.findings import choice_faults, count_faults
from vpp_reserve.run_options import OPTIONS, fields_of
from vpp_reserve.runs.checkpoint import fingerprint
from vpp_reserve.uncertainty.realisation import Uncertainty

MAX_GUIDED_SAMPLES = 10_000
MAX_TOLERANCE = 0.1
MAX_SAMPLES = 2_000_000
MAX_COORDINATES = 50_000_000  # all draws are kept, at 8 bytes a coordinate


@dataclass(frozen=True)
class Options:
    """How a window is assessed. vpp_reserve/run_options.py describes the fields that users set."""

    method: Method = OPTIONS["method"].default
    samples: int | None = OPTIONS["samples"].default
    seed: int = OPTIONS["seed"].default
    solver: SolverName = OPTIONS["solver"].default
    curve: bool = OPTIONS["curve"].default
    branching: bool = OPTIONS["branching"].default
    tolerance: float = OPTIONS["tolerance"].default
    fewest_strata: int = FEWEST_STRATA  # that the guided method solves if it may stop early
    shared_coordinates: tuple[str, ...] = ()  # of all the windows that share their draws
    branch_serially: bool = False  # branch on one draw at a time, and only for the quantile
    confirms_few_samples: bool = False  # of subset simulation, as the case's defaults say

    @classmethod
    def of(cls, run_options: Mapping[str, object]) -> "Options":
        """Take from a command's run options those that decide the numbers."""
        return cls(**fields_of(cls, run_options))

    def space(self, uncertainty: Uncertainty) -> Space:
        return Space.within(self.shared_coordinates, uncertainty.coordinates)

    def shared_by(self, windows: Sequence[Pool]) -> "Options":
        """Return options under which all these windows get the same random draws."""
        names = (name for pool in windows for name in Uncertainty.of(pool).coordinates)
        risks = {1 - pool.settings.product.reliability for pool in windows}
        samples = max(map(self.sample_count, risks))
        return replace(self, samples=samples, shared_coordinates=tuple(dict.fromkeys(names)))

    @property
    def stops_early(self) -> bool:
        """Whether the tolerance decides the number of draws, and not `samples`."""
        return self.method == "guided" and self.samples is None and self.tolerance > 0

    def prices_fewer_draws(self, pool: Pool) -> bool:
        """Whether the tolerance decides the number of priced draws, and not the case."""
        is_unsaid = "supply_curve.samples" in pool.settings.defaulted
        return is_unsaid and self.tolerance > 0 and not self.shared_coordinates

    def quick(self) -> "Options":
        """Return the options of a rough estimate, such as a pilot's."""
        return replace(self, method="guided", samples=FEWEST_SAMPLES, branching=False)

    def for_a_baseline(self) -> "Options":
        """Replace subset simulation, whose chains do not lead to the draws that miss a baseline."""
        if self.method != "subset":
            return self
        samples = self.samples and min(self.samples, MAX_GUIDED_SAMPLES)
        return replace(self, method="guided", samples=samples)

    def sample_count(self, risk: float) -> int:
        """Return `samples`, or its default: for mc and lhs, ten draws below the quantile."""
        if self.samples is not None:
            return int(self.samples)
        if self.method in ("subset", "guided"):
            return SUBSET_SAMPLES if self.method == "subset" else GUIDED_SAMPLES
        return max(SUBSET_SAMPLES, round(10 / min(risk, 1 - risk)))

    def faults(self) -> list[Fault]:
        return [
            *choice_faults("method", self.method, get_args(Method)),
            *choice_faults("solver", self.solver, get_args(SolverName)),
            *_tolerance_faults(self.tolerance),
            *count_faults("seed", self.seed, 0, 2**63 - 1),
            *(
                []
                if self.samples is None
                else count_faults("samples", self.samples, 0, MAX_SAMPLES)
            ),
        ]

    def fingerprint(self, pool: Pool) -> dict[str, str]:
        """List all that decides the result, except the solver, which is stored apart."""
        samples = self.sample_count(1 - pool.settings.product.reliability)
        options: dict[str, object] = {"method": self.method, "samples": samples, "seed": self.seed}
        if self.tolerance:  # work from before there was a tolerance has no such entry
            options["tolerance"] = f"{self.tolerance:g}"
            options["what the tolerance decides"] = self.stops_early, self.prices_fewer_draws(pool)
        found = fingerprint(pool, options | {"curve": self.curve, "branching": self.branching})
        # A finished run keeps its reasons. Those of earlier releases have none, and must resume.
        if pool.unfit_for_bid and pool.settings.defaults is not PAPER:
            found["the reasons against a bid"] = str(len(pool.unfit_for_bid))
        return found

    def sample_faults(self, windows: Sequence[Pool]) -> list[Fault]:
        """Check that the samples are enough for the reliability, and fit in memory."""
        if self.faults() or not windows:
            return []
        dimension = len(self.shared_coordinates) or max(
            Uncertainty.of(pool).dimension for pool in windows
        )
        return self.faults_at(windows[0].settings.product.reliability, dimension)

    def faults_at(self, reliability: float, dimension: int) -> list[Fault]:
        """Check the samples against a reliability, and the length of z."""
        risk = 1 - reliability
        samples, levels, needed = self.sample_count(risk), 1, fewest_draws(risk)
        advice = ", or the method subset"
        if self.method == "subset":
            needed, advice = max(FEWEST_SAMPLES, needed if risk > 0.5 else 0), " a level"
            levels = level_count(risk, max(samples, needed))
        most = min(MAX_SAMPLES, math.floor(MAX_COORDINATES / dimension / levels))
        if self.method == "guided":
            needed, most, advice = FEWEST_SAMPLES, min(most, MAX_GUIDED_SAMPLES), ""
        if samples < needed:
            cause = f"is too few: {self.method} at a reliability of {reliability} needs at least "
            cause += f"{needed} samples{advice}"
        elif samples > most:
            cause = f"is too many: with {dimension} uncertain inputs, use at most {most}"
            cause += advice
        else:
            return []
        return [Fault(cause, column="samples", value=str(samples))]


def _tolerance_faults(tolerance: object) -> list[Fault]:
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if is_number and 0 <= cast(float, tolerance) <= MAX_TOLERANCE:
        return []
    cause = f"must be a share from 0 to {MAX_TOLERANCE:g}, such as 0.005 for 0.5%"
    return [Fault(cause, column="tolerance", value=str(tolerance))]
