"""A few numbers for each draw, in which every Benders cut is linear.

Each shared error moves its own column bounds, and each absent session its own. So a bound is a
function of each error, plus a weight for each absent session, and a million draws can be bounded
by one product of matrices.

Errors that vary count as one for each step. The reference of a thermostat that is at a limit of its
power then follows several at once, so there the sum is only close to a bound.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.model.uncertainty import Uncertainty
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.program import Program

_REACH = 6.5  # standard deviations
_FAR = 9  # Φ(z) can round to 0 or 1
_GRID = np.linspace(-_REACH, _REACH, 131)
_MOST_SHAPES = 16  # for each error; one that moves its bounds in proportion needs a single one
_FAINT = 1e-4  # beside the strongest shape


@dataclass(frozen=True, eq=False)
class Features:
    """A draw's features: 1, a few basis functions of each error, and which sessions are absent."""

    uncertainty: Uncertainty
    shapes: tuple[Floats, ...]  # for each error and step, a row for each shape over the grid
    at_forecast: Floats
    effects: csr_array  # of each feature after the first on the uncertain bounds

    @classmethod
    def of(cls, program: Program) -> "Features":
        uncertainty = program.uncertainty
        at_forecast = program.uncertain_bounds(uncertainty.realise(np.zeros(uncertainty.dimension)))
        shapes, effects = [], []
        none_absent = np.zeros(len(uncertainty.session_ids), dtype=bool)
        for axis in np.eye(uncertainty.places.size).reshape(-1, *uncertainty.places.shape):
            realisations = (uncertainty.with_errors(z * axis, none_absent) for z in _GRID)
            moved = np.array([program.uncertain_bounds(one) for one in realisations])
            shape, effect = _principal_shapes(moved - at_forecast)
            shapes.append(shape)
            effects.append(csr_array(effect))
        effects.append(_session_effects(program, at_forecast))
        return cls(
            uncertainty, tuple(shapes), at_forecast, csr_array(vstack(effects, format="csr"))
        )

    def coefficients(self, bound: BendersCut) -> Floats:
        return np.concatenate(
            [[bound.constant + bound.slopes @ self.at_forecast], self.effects @ bound.slopes]
        )

    def __call__(self, uniform: Floats) -> NDArray[np.float32]:
        """The features of draws given as rows of Φ(z), with a column for each draw."""
        features = np.empty((1 + self.effects.shape[0], len(uniform)), dtype=np.float32)
        features[0], row = 1, 1
        steps = self.uncertainty.error_steps
        for error, places in enumerate(self.uncertainty.places):
            by_step = self.shapes[error * steps : (error + 1) * steps]
            if not any(map(len, by_step)):
                continue
            path = ndtri(uniform[:, places]).clip(-_FAR, _FAR)
            path = path @ self.uncertainty.autoregression if steps > 1 else path
            for z, shapes in zip(path.T, by_step, strict=True):
                features[row : row + len(shapes)] = _interpolated(shapes, z)
                row += len(shapes)
        features[row:] = self.uncertainty.absent(uniform).T
        return features


def _interpolated(shapes: Floats, z: Floats) -> Floats:
    place = (z.clip(-_REACH, _REACH) + _REACH) / (_GRID[1] - _GRID[0])
    left = np.minimum(place.astype(np.intp), len(_GRID) - 2)
    values: Floats = shapes.take(left, 1) + (place - left) * np.diff(shapes).take(left, 1)
    return values


def _session_effects(program: Program, at_forecast: Floats) -> csr_array:
    """How each absence moves the bounds. Each follows one session at most, found by bisection."""
    uncertainty = program.uncertainty
    sessions = np.arange(len(uncertainty.session_ids))

    def change(absent: Bools) -> Floats:
        realisation = uncertainty.with_errors(np.zeros(uncertainty.places.shape), absent)
        return program.uncertain_bounds(realisation) - at_forecast

    effect = change(sessions >= 0)
    moved, owner = np.flatnonzero(effect), np.zeros(np.count_nonzero(effect), dtype=np.int64)
    for bit in 2 ** np.arange(len(sessions).bit_length()):
        owner += bit * (change(sessions & bit > 0)[moved] != 0)
    return csr_array((effect[moved], (owner, moved)), shape=(len(sessions), len(effect)))


def _principal_shapes(changes: Floats) -> tuple[Floats, Floats]:
    """The principal components of `changes`, such that it is about shapes.T @ effects."""
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    strong = strengths > max(1e-18, _FAINT**2 * strengths[-1])
    shapes = vectors[:, strong].T[-_MOST_SHAPES:]
    return shapes, shapes @ changes
