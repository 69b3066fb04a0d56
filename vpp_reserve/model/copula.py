"""The Student t copula that joins learnt errors, over a window's steps and between columns.

A forecast that is far off in one hour is usually far off in the next, more so than a correlation
alone can say. So the correlated normals are all scaled by one more draw, the *volatility*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri, ndtr, ndtri, stdtr

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import SCORES, LearntError, at_scores

_DOUBT = 1e-3  # a correlation from far fewer pairs than this share of the past fades to none
# With this much of the normals and of the volatility, a score is near 1 at any degrees of freedom.
_OF_NORMALS, _OF_VOLATILITY = 0.85, 0.65


@dataclass(frozen=True, eq=False)
class Copula:
    """Turns normals, one for each error and step and last the volatility's, into the values."""

    errors: tuple[LearntError, ...] = ()
    step_s: float = 3600

    @property
    def steps(self) -> int:
        return len(self.errors[0].values) if self.errors else 0

    @property
    def size(self) -> int:
        return len(self.errors) * self.steps

    @property
    def dimension(self) -> int:
        return self.size + bool(self.errors)

    @cached_property
    def tables(self) -> Floats:
        return np.vstack([error.values for error in self.errors])

    @cached_property
    def medians(self) -> Floats:
        return self.values(np.zeros(self.dimension))

    @cached_property
    def root(self) -> Floats:
        """The matrix whose rows give each score from the independent normals."""
        strengths, vectors = np.linalg.eigh(correlations(self.errors, self.step_s, self.steps))
        # Correlations that are found pair by pair need not quite fit together.
        root = (vectors * np.sqrt(np.where(strengths > 1e-9, strengths, 0))) @ vectors.T
        return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True)).round(9)

    def values(self, z: Floats) -> Floats:
        """Return the value of each error and step in turn, for one draw or several as rows."""
        if not self.errors:
            return z
        freedom, log_scales, normal_scores = self._student
        scales = np.exp(at_scores(log_scales, z[..., -1:])).repeat(self.steps, axis=-1)
        t = scales * (z[..., :-1] @ self.root.T)
        nearly_normal = np.sign(t) * np.sqrt(freedom * np.log1p(t**2 / freedom))
        return self.values_at(at_scores(normal_scores, nearly_normal))

    @cached_property
    def _student(self) -> tuple[Floats, Floats, Floats]:
        """Tabulate the scale by the volatility, and the exact score by a nearly normal one.

        Student's own functions would be too slow for the millions of draws that are ranked.
        """
        freedom = np.array([[error.degrees_of_freedom] for error in self.errors], dtype=float)
        log_scales = np.log(freedom / chdtri(freedom, ndtr(-SCORES))[:, ::-1]) / 2
        t = np.sqrt(freedom * np.expm1(SCORES**2 / freedom))
        scores = -np.sign(SCORES) * ndtri(stdtr(freedom, -t))
        return freedom.repeat(self.steps), log_scales, scores.repeat(self.steps, axis=0)

    def values_at(self, scores: Floats) -> Floats:
        return at_scores(self.tables, scores) if self.errors else scores

    def towards(self, weights: Floats) -> Floats:
        """For each row of weights on the scores, find a likely z that raises them by about 1."""
        z = weights @ self.root
        z *= _OF_NORMALS / np.linalg.norm(z, axis=1, keepdims=True).clip(min=1e-9)
        return np.column_stack([z, np.full(len(z), _OF_VOLATILITY)])


def member_maps(members: Sequence[Copula]) -> list[Floats]:
    """Return the matrices that give each member's independent normals from a pool's.

    Their rows are orthonormal, so each member keeps just the distribution that it has alone.
    All share the volatility.
    """
    joint = Copula(tuple(error for one in members for error in one.errors), members[0].step_s)
    maps, first = [], 0
    for member in members:
        if member.size in (0, joint.size):
            maps.append(np.eye(member.dimension, joint.dimension))
        else:
            wanted = member.root.T @ joint.root[first : first + member.size]
            left, _, right = np.linalg.svd(wanted, full_matrices=False)
            maps.append(block_diag(left @ right, np.eye(1)))
        first += member.size
    return maps


def correlations(errors: Sequence[LearntError], step_s: float, steps: int) -> Floats:
    """Find the correlation matrix of all errors and steps, from the past's scores at each lag."""
    spacing_s = min(error.spacing_s for error in errors)
    lags = np.arange(steps) * step_s / spacing_s
    scores = _aligned(errors, spacing_s, math.ceil(lags[-1]) + 2)
    known, scores = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    squares, by_lag = scores**2, []
    doubt = _DOUBT * np.sqrt(np.outer(squares.sum(axis=1), squares.sum(axis=1))) + 1e-9
    for lag in range(math.ceil(lags[-1]) + 2):
        early, late = np.s_[:, : scores.shape[1] - lag], np.s_[:, lag:]
        sizes = np.sqrt((squares[early] @ known[late].T) * (known[early] @ squares[late].T))
        by_lag.append(scores[early] @ scores[late].T / np.maximum(sizes, doubt))
    np.fill_diagonal(by_lag[0], 1)
    left, part = lags.astype(int), (lags % 1)[:, None, None]
    ahead = (1 - part) * np.array(by_lag)[left] + part * np.array(by_lag)[left + 1]
    both_ways = np.concatenate([ahead[:0:-1].transpose(0, 2, 1), ahead])
    blocks = both_ways[np.arange(steps) - np.arange(steps)[:, None] + steps - 1]
    return np.asarray(blocks.transpose(2, 0, 3, 1).reshape(len(errors) * steps, -1))


def _aligned(errors: Sequence[LearntError], spacing_s: float, shortest: int) -> Floats:
    """Put the errors' past scores, which all end at the cut-off, on one grid as rows."""
    span_s = max(len(error.past_scores) * error.spacing_s for error in errors)
    ago_s = (np.arange(max(shortest, round(span_s / spacing_s)))[::-1] + 0.5) * spacing_s
    rows = []
    for error in errors:
        newest_first = np.append(error.past_scores[::-1], np.nan)
        rows.append(newest_first.take((ago_s // error.spacing_s).astype(np.intp), mode="clip"))
    return np.array(rows)
