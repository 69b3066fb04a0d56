"""Tells numbers that mark a missing value, such as -999, from numbers that were measured."""

import numpy as np

from vpp_reserve.arrays import Bools, Floats

OUTDOOR_C = (-90.0, 60.0)

_NINES = [round(10**digits - last, 3) for digits in range(2, 10) for last in (1, 0.1, 0.01, 0.001)]
_MARKS = [*_NINES, 888, 8888, 7999, 9990, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]


def is_mark(written: Floats) -> Bools:
    """Find the numbers that loggers and publishers write for a missing value, with either sign."""
    return np.isin(np.abs(written), _MARKS) | (np.abs(written) >= 1e20)


def marked_missing(
    written: Floats, within: tuple[float, float], values: Floats | None = None
) -> Bools:
    """Find the marks that the column cannot hold, as its `values` lie `within` these limits.

    `values` are the numbers in the limits' unit, if `written` has another. Where ordinary numbers
    pass a limit too, the column has another unit or sign than we think, and nothing is marked.
    """
    values = written if values is None else values
    marks = is_mark(written)
    missing = np.zeros(len(written), dtype=bool)
    for beyond in (values < within[0], values > within[1]):
        if not (beyond & ~marks).any():
            missing |= beyond
    return missing


def missing_cause(written: Floats) -> str:
    """Word the warning about these marks, one for each cell that was taken as empty."""
    marks = " and ".join(f"{mark:.10g}" for mark in np.unique(written)[:3])
    return f"{marks} is taken to mark a missing value, in {len(written):,} of the rows"
