"""A few numbers for each draw, in which every Benders cut is linear.

Each shared error moves its own column bounds, and each absent session its own. So a bound is a
function of each error, plus a weight for each absent session, and a million draws can be bounded
by one product of matrices. Units that fail take their share of the bounds with them. As a
generator's bound also follows the weather, that adds products of its failed share with the error.

Errors that vary count as one for each step. The reference of a thermostat that is at a limit of its
power then follows several at once, so there the sum is only close to a bound.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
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
    """The features of a draw.

    They are: 1; a few shapes of each error; which sessions are absent; the failed share of each row
    of units; and the `products` of a shape and a failed share.
    """

    uncertainty: Uncertainty
    shapes: tuple[Floats, ...]  # for each error and step, a row for each shape over the grid
    at_forecast: Floats
    effects: csr_array  # of each feature after the first on the uncertain bounds
    products: Ints  # the numbers of the two features that each multiplies, as two rows

    @classmethod
    def of(cls, program: Program) -> "Features":
        uncertainty = program.uncertainty
        at_forecast = program.uncertain_bounds(uncertainty.realise(uncertainty.forecast))
        shapes, effects = [], []
        none_absent = np.zeros(len(uncertainty.session_ids), dtype=bool)
        whole = np.ones(len(uncertainty.units))
        for axis in np.eye(uncertainty.places.size).reshape(-1, *uncertainty.places.shape):
            realisations = (uncertainty.with_errors(z * axis, none_absent, whole) for z in _GRID)
            moved = np.array([program.uncertain_bounds(one) for one in realisations])
            shape, effect = _principal_shapes(moved - at_forecast)
            shapes.append(shape)
            effects.append(csr_array(effect))
        of_errors = csr_array(vstack(effects, format="csr"))
        of_losses = _loss_effects(program, at_forecast)
        products, of_products = _product_effects(of_errors, of_losses, len(none_absent))
        of_all = csr_array(vstack([of_errors, of_losses, of_products], format="csr"))
        return cls(uncertainty, tuple(shapes), at_forecast, of_all, products)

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
        for lost in (self.uncertainty.absent(uniform), 1 - self.uncertainty.working(uniform)):
            features[row : (row := row + lost.shape[1])] = lost.T
        features[row:] = features[self.products[0]] * features[self.products[1]]
        return features


def _interpolated(shapes: Floats, z: Floats) -> Floats:
    place = (z.clip(-_REACH, _REACH) + _REACH) / (_GRID[1] - _GRID[0])
    left = np.minimum(place.astype(np.intp), len(_GRID) - 2)
    values: Floats = shapes.take(left, 1) + (place - left) * np.diff(shapes).take(left, 1)
    return values


def _loss_effects(program: Program, at_forecast: Floats) -> csr_array:
    """How the loss of each session, then of each whole row of units, moves the bounds.

    A bound follows one of them at most, so bisection finds which in a few evaluations.
    """
    uncertainty = program.uncertainty
    losses = np.arange(uncertainty.dimension - uncertainty.shared)

    def change(lost: Bools) -> Floats:
        absent, failed = np.split(lost, [len(uncertainty.session_ids)])
        no_errors = np.zeros(uncertainty.places.shape)
        realisation = uncertainty.with_errors(no_errors, absent, np.where(failed, 0.0, 1.0))
        return program.uncertain_bounds(realisation) - at_forecast

    effect = change(losses >= 0)
    moved, owner = np.flatnonzero(effect), np.zeros(np.count_nonzero(effect), dtype=np.int64)
    for bit in 2 ** np.arange(len(losses).bit_length()):
        owner += bit * (change(losses & bit > 0)[moved] != 0)
    return csr_array((effect[moved], (owner, moved)), shape=(len(losses), len(effect)))


def _product_effects(
    of_errors: csr_array, of_losses: csr_array, sessions: int
) -> tuple[Ints, csr_array]:
    """A failed unit no longer follows the errors: its share of their effect is taken back."""
    owner = np.full(of_errors.shape[1], -1)
    by_loss, by_shape = of_losses.tocoo(), of_errors.tocoo()
    owner[by_loss.col] = by_loss.row
    shared = owner[by_shape.col] >= sessions
    bounds = by_shape.col[shared]
    factors = np.array([1 + by_shape.row[shared], 1 + of_errors.shape[0] + owner[bounds]])
    products, rows = np.unique(factors, axis=1, return_inverse=True)
    shape = products.shape[1], of_errors.shape[1]
    return products, csr_array((-by_shape.data[shared], (rows.ravel(), bounds)), shape=shape)


def _principal_shapes(changes: Floats) -> tuple[Floats, Floats]:
    """The principal components of `changes`, such that it is about shapes.T @ effects."""
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    strong = strengths > max(1e-18, _FAINT**2 * strengths[-1])
    shapes = vectors[:, strong].T[-_MOST_SHAPES:]
    return shapes, shapes @ changes
