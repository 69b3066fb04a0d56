"""Estimates the reliable quantity of any problem: a window, a whole day or a nomination."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from vpp_reserve.case.problem import Problem
from vpp_reserve.estimate.interval import Quantile
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.response import Map
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.prototypes.choose import MOST_LOSS
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import Corrector, sample_corrected
from vpp_reserve.reserve.stages.programs import Programs, shortcuts
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.sum import Sum


class Estimate(NamedTuple):
    problem: Problem  # with the margins that were found for AC
    g: Sum
    map_: Map  # runs on g
    found: Sampled
    correction: AcCorrection | None
    passed: Sequence[AcCheck | None] | None  # the members' checks, if the correction holds

    @property
    def quantile(self) -> Quantile:
        return self.found.quantile(self.problem.risk)

    @property
    def fails_in_ac(self) -> bool:
        return self.correction is not None and not self.correction.holds


def estimate(
    problem: Problem,
    solver: Solver,
    options: Options,
    executor: Executor,
    progress: Progress,
    programs: Programs | None = None,
) -> Estimate:
    """Sample the problem's reserve, corrected for AC if a member asks for that."""
    with progress.doing("building the model"):
        programs = programs or Programs.of(problem)
    if any(program.is_large for program in programs.programs):
        executor.expect_much_work()
    with progress.doing("trying the model in parts"):
        g = programs.on(solver)
    for shortcut in shortcuts(g):
        progress.say(shortcut)

    confirms = problem.pool.settings.defaults.confirms_few_samples
    options = replace(options, confirms_few_samples=confirms)
    if g.has_prototypes:
        options = replace(options, tolerance=(1 - MOST_LOSS) * options.tolerance)
    if problem.has_baseline:
        options = options.for_a_baseline()
    is_quick = all(one.has_few_binaries and not one.is_large for one in programs.programs)
    if len(problem.windows) > 1 and not is_quick:
        options = replace(options, branching=False)

    corrector = Corrector(problem, g, executor, progress)
    if not problem.corrects_for_ac:
        map_ = corrector.share()
        found = sample_reserve(map_, g.uncertainty, problem.risk, options, progress)
        return Estimate(problem, g, map_, found, None, None)
    found, correction = sample_corrected(corrector, options)
    passed = corrector.checks() if correction.holds else None
    return Estimate(corrector.problem, corrector.g, corrector.share(), found, correction, passed)
