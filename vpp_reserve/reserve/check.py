"""The `check` command, which finds a case's faults and tries its solution in an AC power flow."""

import logging
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from vpp_reserve.ac.search import ac_network
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import SolverName
from vpp_reserve.described import Described
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource
from vpp_reserve.reserve.forecast import prepare
from vpp_reserve.reserve.run_time import run_time_warnings
from vpp_reserve.reserve.stages.ac_check import ac_warnings, check_ac
from vpp_reserve.reserve.stages.ac_correction import correct_at_forecast
from vpp_reserve.reserve.stages.explain import why_none_at_forecast
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.assumed import notes_on
from vpp_reserve.runs.history import History
from vpp_reserve.uncertainty.realisation import is_certain
from vpp_reserve.warning_codes import Code, Warnings, forbidding

log = logging.getLogger(__name__)


class CaseCheck(BaseModel, Described):
    """What `check_case` found. docs/check.md describes the fields."""

    facts_from: ClassVar[str] = "reserve.facts:check_facts"

    model_config = ConfigDict(frozen=True)

    name: str
    buses: int  # those that an external grid supplies; 1 without a network
    devices: dict[str, int]
    sessions_in_window: int
    reserve_kw: float  # at the forecast, without branch and bound
    feasible: bool
    ac: AcCheck | None  # None without a network
    warnings: Warnings
    ac_correction: AcCorrection | None = None  # under network.ac = "correct"
    history: History | None = None  # what was learnt from it
    notes: tuple[str, ...] = ()  # on what the uncertainty rests

    @property
    def unfit_for_bid(self) -> Warnings:
        return forbidding(self.warnings)


def check_case(
    case: CaseSource, *, overrides: Overrides = (), solver: SolverName = "auto"
) -> CaseCheck:
    """Check a case, and raise one `InputError` with every fault. Doubts come back as warnings."""
    loaded, g = prepare(case, overrides, solver)
    # This comes first, as the check's own solves take long in such a case.
    slow = [] if is_certain(loaded) else run_time_warnings(g, loaded.settings.supply_curve.samples)
    for warning in slow:
        log.warning("%s", warning)
    correction, passed = None, None
    if loaded.corrects_for_ac:
        corrector, correction = correct_at_forecast(Pool((loaded,)), g, nodes=0)
        (loaded,), (g,) = corrector.pool.members, corrector.g.members
        passed = corrector.checks()[0] if correction.holds else None
    z = g.program.uncertainty.forecast
    reserve, limits, *_ = g.explained(z)
    ac = (
        passed
        if passed and reserve.reserve_kw > 0
        else check_ac(loaded, ac_network(loaded), g, [z])
    )

    warnings = [
        *map(Code.UNPRICED.warning, loaded.price_faults),
        *ac_warnings(ac, reserve.reserve_kw, correction),
    ]
    if zero_reason := why_none_at_forecast(Pool.of(loaded), reserve, limits):
        warnings.append(Code.NO_RESERVE.warning(f"there is no reserve: {zero_reason}"))
    for warning in warnings:
        log.warning("%s", warning)
    return CaseCheck(
        name=loaded.settings.name,
        buses=len(loaded.feeder.buses) if loaded.feeder else 1,
        devices={table: sum(d.units for d in getattr(loaded.fleet, table)) for table in KINDS},
        sessions_in_window=len(loaded.sessions_in_window),
        reserve_kw=reserve.reserve_kw,
        feasible=reserve.feasible,
        ac=ac,
        warnings=(*loaded.warnings, *slow, *warnings),
        ac_correction=correction,
        history=History.of(Pool((loaded,))),
        notes=notes_on([Pool((loaded,))]),
    )
