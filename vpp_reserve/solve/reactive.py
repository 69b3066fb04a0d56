"""Removes needless reactive power from a solution.

Reactive power costs nothing in the lossless model, so a solver leaves any amount. In an AC power
flow it would cause losses and currents that no operator would accept.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.program import Rows
from vpp_reserve.solve.relaxation import Relaxation

_SLACK = 1e-6  # x meets its rows only to the solver's tolerance


def with_least_reactive(lp: Relaxation, x: Floats) -> Floats:
    """Keep the active powers of x, with the least sum of reactive ones that keeps every limit."""
    reactive = np.concatenate([own["device_q_kvar"].matrix.indices for own in lp.program.readouts])
    if not x[reactive := np.unique(reactive)].any():
        return x
    active, count = x.copy(), len(reactive)
    active[reactive] = 0

    def split(rows: Rows) -> Rows:
        """Rewrite the rows over two sets of columns: reactive power fed in, and drawn."""
        part, fixed = rows.matrix[:, reactive], rows.matrix @ active
        matrix = csr_array(hstack([part, -part], format="csr"))
        return Rows(matrix, rows.lower - fixed - _SLACK, rows.upper - fixed + _SLACK)

    in_lp = np.zeros(len(lp.lazy.ids), dtype=bool)
    no_rows = split(lp.lazy.rewritten(np.flatnonzero(in_lp)))
    least = lp.solver.lp(
        np.ones(2 * count), np.zeros(2 * count), np.full(2 * count, np.inf), no_rows
    )
    while (found := least.solve()) is not None:
        candidate = active.copy()
        candidate[reactive] = found[:count] - found[count:]
        if not len(broken := lp.lazy.broken(candidate, in_lp)):
            return candidate
        in_lp[broken] = True
        least.add_rows(split(lp.lazy.rewritten(broken)))
    return x
