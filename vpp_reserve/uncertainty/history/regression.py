"""Fits how the centre and the size of an error depend on what was known beforehand."""

from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Floats

_ROUNDS = 4
_OUTLYING = 2.0  # mean absolute deviations; beyond this, an error pulls no harder on the centre
_LARGEST = 6.0  # the same for the size
_TINY = 1e-6


@dataclass(frozen=True, eq=False)
class Regression:
    """Weights on the columns of a design matrix, the first of which is all ones."""

    centre: Floats
    log_size: Floats  # the size is the mean absolute deviation from the centre

    @classmethod
    def fitted(cls, design: Floats, errors: Floats, weights: Floats, ridge: float) -> "Regression":
        """Fit both in turn, by reweighted least squares.

        `ridge` pulls every effect towards none, as hard as that many errors would.
        """
        penalty = np.diag(np.where(np.arange(design.shape[1]), ridge, _TINY))

        def solved(targets: Floats, own: Floats) -> Floats:
            weighted = design.T * (own / own.mean())
            return np.asarray(np.linalg.solve(weighted @ design + penalty, weighted @ targets))

        centre, log_size = np.zeros((2, design.shape[1]))
        centre[0] = np.median(errors)
        log_size[0] = np.log(np.abs(errors - centre[0]).mean() + _TINY)
        for _ in range(_ROUNDS):
            size = np.exp(design @ log_size)
            off = np.abs(errors - design @ centre) / size
            centre = solved(errors, weights / size**2 / np.maximum(1, off / _OUTLYING))
            off = (np.abs(errors - design @ centre) + _TINY) / size
            log_size = solved(np.log(size) + np.minimum(off, _LARGEST) - 1, weights)
        return cls(centre, log_size)

    def at(self, design: Floats) -> tuple[Floats, Floats]:
        """Return the centre and the size for each row."""
        return design @ self.centre, np.exp(design @ self.log_size)


def hats(values: Floats, knots: Floats) -> Floats:
    """Return a basis for a broken line through the knots, which is flat beyond them."""
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])
