"""The Gaussian copula that joins learnt errors, over a window's steps and between columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import LearntError, at_scores

_DOUBT = 1e-3  # a correlation from far fewer pairs than this share of the past fades to none


@dataclass(frozen=True, eq=False)
class Copula:
    """Turns independent normals, one for each error and step, into the columns' values."""

    errors: tuple[LearntError, ...] = ()
    step_s: float = 3600

    @property
    def steps(self) -> int:
        return len(self.errors[0].values) if self.errors else 0

    @property
    def size(self) -> int:
        return len(self.errors) * self.steps

    @cached_property
    def tables(self) -> Floats:
        return np.vstack([error.values for error in self.errors])

    @cached_property
    def medians(self) -> Floats:
        return self.values(np.zeros(self.size))

    @cached_property
    def root(self) -> Floats:
        """The matrix whose rows give each score from the independent normals."""
        strengths, vectors = np.linalg.eigh(correlations(self.errors, self.step_s, self.steps))
        # Correlations that are found pair by pair need not quite fit together.
        root = (vectors * np.sqrt(np.where(strengths > 1e-9, strengths, 0))) @ vectors.T
        return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True)).round(9)

    def values(self, z: Floats) -> Floats:
        """Return the value of each error and step in turn, for one draw or several as rows."""
        return self.values_at(z @ self.root.T) if self.errors else z

    def values_at(self, scores: Floats) -> Floats:
        return at_scores(self.tables, scores) if self.errors else scores

    def towards(self, weights: Floats) -> Floats:
        """For each row of weights on the scores, find the z of length 1 that raises them most."""
        z = weights @ self.root
        return np.asarray(z / np.linalg.norm(z, axis=1, keepdims=True).clip(min=1e-9))


def member_maps(members: Sequence[Copula]) -> list[Floats]:
    """Return the matrices that give each member's independent normals from a pool's.

    Their rows are orthonormal, so each member keeps just the distribution that it has alone.
    """
    joint = Copula(tuple(error for one in members for error in one.errors), members[0].step_s)
    maps, first = [], 0
    for member in members:
        if member.size in (0, joint.size):
            maps.append(np.eye(member.size, joint.size))
        else:
            wanted = member.root.T @ joint.root[first : first + member.size]
            left, _, right = np.linalg.svd(wanted, full_matrices=False)
            maps.append(left @ right)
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
