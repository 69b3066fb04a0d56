"""A few numbers for each draw, in which every dual bound is linear.

Each shared error moves its own column bounds, and each absent session its own. So a bound is a
function of each error, plus a weight for each absent session, and a million draws can be bounded
by one product of matrices.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.model.uncertainty import ERRORS, Uncertainty
from vpp_reserve.solve.duals import DualBound
from vpp_reserve.solve.program import Program

_REACH = 6.5  # standard deviations
_GRID = np.linspace(-_REACH, _REACH, 131)
_MOST_SHAPES = 16  # for each error; one that moves its bounds in proportion needs a single one
_FAINT = 1e-4  # beside the strongest shape


@dataclass(frozen=True, eq=False)
class Features:
    """The features are: 1, the shapes of each error, and whether each session is absent."""

    uncertainty: Uncertainty
    shapes: tuple[Floats, ...]  # for each error, a row for each shape over the grid
    at_forecast: Floats
    effects: csr_array  # of each feature after the first on the moving bounds

    @classmethod
    def of(cls, program: Program) -> "Features":
        uncertainty = program.uncertainty
        at_forecast = program.moving_limits(uncertainty.realise(np.zeros(uncertainty.dimension)))
        shapes, effects = [], []
        for axis in np.eye(len(ERRORS), uncertainty.dimension):
            moved = np.array([program.moving_limits(uncertainty.realise(z * axis)) for z in _GRID])
            shape, effect = _principal_shapes(moved - at_forecast)
            shapes.append(shape)
            effects.append(csr_array(effect))
        effects.append(_session_effects(program, at_forecast))
        return cls(
            uncertainty, tuple(shapes), at_forecast, csr_array(vstack(effects, format="csr"))
        )

    def coefficients(self, bound: DualBound) -> Floats:
        return np.concatenate(
            [[bound.constant + bound.slopes @ self.at_forecast], self.effects @ bound.slopes]
        )

    def __call__(self, uniform: Floats) -> NDArray[np.float32]:
        """A row for each draw, given as Φ(z). That spares the sessions a costly transform."""
        features = np.empty((len(uniform), 1 + self.effects.shape[0]), dtype=np.float32)
        features[:, 0], column = 1, 1
        for error, shapes in enumerate(self.shapes):
            if len(shapes):
                place = (ndtri(uniform[:, error]).clip(-_REACH, _REACH) + _REACH) / (
                    _GRID[1] - _GRID[0]
                )
                left = np.minimum(place.astype(np.intp), len(_GRID) - 2)
                on_grid, slopes = shapes.T, np.diff(shapes).T
                values = on_grid[left] + (place - left)[:, None] * slopes[left]
                features[:, column : column + len(shapes)] = values
                column += len(shapes)
        features[:, column:] = self.uncertainty.absent(uniform)
        return features


def _session_effects(program: Program, at_forecast: Floats) -> csr_array:
    """A bound follows one session at most, so halving the sessions finds which in a few steps."""
    uncertainty = program.uncertainty
    sessions = np.arange(len(uncertainty.session_ids))

    def change(absent: Bools) -> Floats:
        return program.moving_limits(uncertainty.forecast_without(absent)) - at_forecast

    effect = change(sessions >= 0)
    moved, owner = np.flatnonzero(effect), np.zeros(np.count_nonzero(effect), dtype=np.int64)
    for bit in 2 ** np.arange(len(sessions).bit_length()):
        owner += bit * (change(sessions & bit > 0)[moved] != 0)
    return csr_array((effect[moved], (owner, moved)), shape=(len(sessions), len(effect)))


def _principal_shapes(changes: Floats) -> tuple[Floats, Floats]:
    """`changes` ≈ shapes.T @ effects."""
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    strong = strengths > max(1e-18, _FAINT**2 * strengths[-1])
    shapes = vectors[:, strong].T[-_MOST_SHAPES:]
    return shapes, shapes @ changes
