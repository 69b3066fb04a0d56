"""Short names for the array types used throughout, and sums over stretches of time."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sums_between(edges: Floats, starts: Floats, ends: Floats, amounts: Floats) -> Floats:
    """Spread each amount evenly from its start to its end, and sum between neighbouring edges."""
    totals = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
    return np.asarray(np.diff(np.interp(edges, np.column_stack([starts, ends]).ravel(), totals)))
