"""Finds how much of a reserve rests on stores that burn energy against each other.

A store that must end where it began has no net energy to give or take. But if one charges while
another discharges, their losses are a load that the model can switch on and off.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import KINDS
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.relaxation import Relaxation

_IDLE_KW = 1e-6


def burning_kw(solved: Relaxation, x: Floats) -> float:
    """Return the reserve of the solution x that is lost if no round trip loses any energy."""
    program = solved.program
    if not (len(program.charge) and _stores_oppose(program, x)):
        return 0.0
    # Without losses a clash gains nothing, so the LP is exact.
    lp = Relaxation(_lossless(program), solved.solver, program.reserve_cost())
    lp.set_bounds(solved.lower, solved.upper)
    lossless = lp.solve()
    lossless_kw = 0.0 if lossless is None else lossless[program.reserve]
    return max(0.0, round(float(x[program.reserve] - lossless_kw), 4))


def _stores_oppose(program: Program, x: Floats) -> bool:
    """Tell whether, in some state and step, one store feeds in while another draws."""
    feeding: set[tuple[str, int]] = set()
    drawing: set[tuple[str, int]] = set()
    for (state, table, _, step), p_kw in program.readouts[0]["device_p_kw"].at(x).items():
        if KINDS[table].has_level and abs(p_kw) > _IDLE_KW:
            (feeding if p_kw > 0 else drawing).add((state, step))
    return bool(feeding & drawing)


def _lossless(program: Program) -> Program:
    """Let discharging undo charging in every row, as with eta_discharge = 1 / eta_charge."""
    matrix, count = program.rows.matrix, len(program.discharge)
    charge, discharge = matrix[:, program.charge], matrix[:, program.discharge]
    losses = (charge + discharge).multiply(charge.multiply(discharge) < 0)
    places = np.arange(count), program.discharge
    to_columns = csr_array((np.ones(count), places), shape=(count, matrix.shape[1]))
    rows = replace(program.rows, matrix=csr_array(matrix - losses @ to_columns))
    # The rows with discharging alone only keep it apart from charging.
    kept = np.flatnonzero((np.diff(discharge.indptr) == 0) | (np.diff(charge.indptr) > 0))
    return program.with_rows(rows.take(kept), kept)
