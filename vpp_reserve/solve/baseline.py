"""Holds a program's dispatch to a baseline: a net export for each step, the same for every z."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.model.hints import Label
from vpp_reserve.solve.program import Program, Rows

SLACK_KW = 1e-6  # by which the dispatch may miss a baseline, as that is rounded to six decimals
LABEL = Label("the connection point", "baseline", "baseline", is_network=True)


def held_to(program: Program, baseline_kw: Floats) -> Program:
    """Pin the net export of a program that was compiled `with_baseline`. NaN leaves a step free."""
    is_kept = ~np.isnan(baseline_kw)
    program = with_named_baseline(program, is_kept)
    return program.with_bounds(program.baseline, baseline_kw[is_kept], baseline_kw[is_kept])


def export_rows(program: Program) -> csr_array:
    """Return a row for each step of the baseline, which gives how far the dispatch is below it."""
    rows = np.flatnonzero(program.row_label == program.labels.index(LABEL))
    return program.rows.take(rows, program.continuous).matrix


def with_named_baseline(program: Program, is_kept: Bools) -> Program:
    """Make the baseline of these steps a named limit, which a realisation may be unable to meet.

    The export's column then stands for the baseline, and the reserve is measured from that.
    """
    rows, columns = program.rows, program.baseline[is_kept]
    has_export = np.diff(rows.matrix[:, columns].indptr) > 0
    defines = has_export & (rows.lower == rows.upper)
    # A reserve row gets the slack only if that cannot pass for a reserve of its own.
    is_eased = has_export & (np.diff(rows.matrix[:, [program.reserve]].indptr) == 0)
    return replace(
        program,
        rows=Rows(rows.matrix, rows.lower - SLACK_KW * is_eased, rows.upper + SLACK_KW * is_eased),
        baseline=columns,
        labels=(*program.labels, LABEL),
        row_label=np.where(defines, len(program.labels), program.row_label),
    )
