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

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.learnt import SCORES, LearntError, at_scores
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS

_DAY_S = 86_400
_CALM_H = 0.5  # typical errors of generation change little within this time
_DOUBT = 1e-3  # a correlation from far fewer pairs than this share of the past fades to none
# With this much of the normals and of the volatility, a score is near 1 at any degrees of freedom.
_OF_NORMALS, _OF_VOLATILITY = 0.85, 0.65


@dataclass(frozen=True, eq=False)
class Copula:
    """Turns normals, one for each source and step and last the volatility's, into the values."""

    errors: tuple[LearntError, ...] = ()
    step_s: float = 3600
    common_days: int = FEWEST_HISTORY_DAYS  # with fewer, two pasts cannot show how they differ
    members: tuple["Copula", ...] = ()  # in a pool: those of its cases

    @classmethod
    def joining(cls, members: Sequence["Copula"]) -> "Copula":
        if len(members) == 1:
            return members[0]
        errors = tuple(error for member in members for error in member.errors)
        return cls(errors, members[0].step_s, members[0].common_days, tuple(members))

    @property
    def steps(self) -> int:
        return len(self.errors[0].values) if self.errors else 0

    @property
    def size(self) -> int:
        return len(self.errors) * self.steps

    @property
    def dimension(self) -> int:
        return len(self.sources) * self.steps + bool(self.errors)

    @cached_property
    def sources(self) -> list[int]:
        """The places of the errors that have scores of their own.

        Nothing says that two sites' typical errors differ, so the first of a name stands for all.
        """
        return sorted(set(self._leaders))

    @cached_property
    def _leaders(self) -> list[int]:
        first: dict[str | int, int] = {}
        return [first.setdefault(error.typical or n, n) for n, error in enumerate(self.errors)]

    @cached_property
    def rows(self) -> Ints:
        """For each error and step, its place among the scores of the sources."""
        firsts = self.steps * np.searchsorted(self.sources, self._leaders)
        return np.asarray(firsts[:, None] + np.arange(self.steps)).ravel()

    @cached_property
    def tables(self) -> Floats:
        return np.vstack([np.zeros((0, len(SCORES))), *(error.values for error in self.errors)])

    @cached_property
    def medians(self) -> Floats:
        return self.values(np.zeros(self.dimension))

    @cached_property
    def root(self) -> Floats:
        """The matrix whose rows give each source's scores from the independent normals."""
        root = self._fitted_root.copy()
        for member, rows, map_ in zip(self.members, self._member_rows, self.maps, strict=True):
            if member.errors:
                root[rows] = member.root @ map_[:-1, :-1]
        return root

    @cached_property
    def maps(self) -> list[Floats]:
        """The matrices that give each member's independent normals from a pool's.

        Their rows are orthonormal, so each member keeps just the distribution that it has alone.
        All share the volatility.
        """
        maps = []
        for member, rows in zip(self.members, self._member_rows, strict=True):
            if not member.errors or np.array_equal(rows, np.arange(self.dimension - 1)):
                maps.append(np.eye(member.dimension, self.dimension))
            else:
                wanted = member.root.T @ self._fitted_root[rows]
                left, _, right = np.linalg.svd(wanted, full_matrices=False)
                maps.append(block_diag(left @ right, np.eye(1)))
        return maps

    @cached_property
    def _member_rows(self) -> list[Ints]:
        """For each member, the places of its sources' scores among those of the pool's."""
        by_error, first, found = self.rows.reshape(len(self.errors), self.steps), 0, []
        for member in self.members:
            found.append(by_error[first:][member.sources].ravel())
            first += len(member.errors)
        return found

    @cached_property
    def _fitted_root(self) -> Floats:
        sources = [self.errors[n] for n in self.sources]
        matrix = correlations(sources, self.step_s, self.steps)
        return _unit_root(_tied(matrix, sources, self.common_days)).round(9)

    def values(self, z: Floats) -> Floats:
        """Return the value of each error and step in turn, for one draw or several as rows."""
        return self.values_at(self.scores(z)[..., self.rows]) if self.errors else z

    def scores(self, z: Floats) -> Floats:
        """Return the normal score of each source and step likewise."""
        if not self.errors:
            return z
        freedom, log_scales, normal_scores = self._student
        scales = np.exp(at_scores(log_scales, z[..., -1:])).repeat(self.steps, axis=-1)
        t = scales * (z[..., :-1] @ self.root.T)
        nearly_normal = np.sign(t) * np.sqrt(freedom * np.log1p(t**2 / freedom))
        return at_scores(normal_scores, nearly_normal)

    @cached_property
    def _student(self) -> tuple[Floats, Floats, Floats]:
        """Tabulate the scale by the volatility, and the exact score by a nearly normal one.

        Student's own functions would be too slow for the millions of draws that are ranked.
        """
        freedom = np.array([[self.errors[n].degrees_of_freedom] for n in self.sources], float)
        log_scales = np.log(freedom / chdtri(freedom, ndtr(-SCORES))[:, ::-1]) / 2
        t = np.sqrt(freedom * np.expm1(SCORES**2 / freedom))
        scores = -np.sign(SCORES) * ndtri(stdtr(freedom, -t))
        return freedom.repeat(self.steps), log_scales, scores.repeat(self.steps, axis=0)

    def values_at(self, scores: Floats) -> Floats:
        return at_scores(self.tables, scores) if self.errors else scores

    def towards(self, weights: Floats) -> Floats:
        """For each row of weights on the sources' scores, find a likely z that adds about 1."""
        z = weights @ self.root
        z *= _OF_NORMALS / np.linalg.norm(z, axis=1, keepdims=True).clip(min=1e-9)
        return np.column_stack([z, np.full(len(z), _OF_VOLATILITY)])


def correlations(errors: Sequence[LearntError], step_s: float, steps: int) -> Floats:
    """Find the correlation matrix of all errors and steps, as far as it is known."""
    matrix = np.zeros((len(errors), steps, len(errors), steps))
    if own := [n for n, error in enumerate(errors) if not error.typical]:
        seen = _past_correlations([errors[n] for n in own], step_s, steps)
        matrix[np.ix_(own, range(steps), own, range(steps))] = seen.reshape((len(own), steps) * 2)
    apart_h = np.abs(np.arange(steps) - np.arange(steps)[:, None]) * step_s / 3600
    for n, error in enumerate(errors):
        if error.autocorrelation is not None:
            calm_h = _CALM_H if error.kind == "generation" else 0
            hours = (np.hypot(apart_h, calm_h) - calm_h) / (math.hypot(1, calm_h) - calm_h)
            matrix[n, :, n] = error.autocorrelation**hours
        if error.foretold is not None:  # what the latest errors foretell no longer scatters
            left = matrix[n, :, n] - error.foretold @ error.foretold.T
            matrix[n, :, n] = left / np.sqrt(np.outer(left.diagonal(), left.diagonal()))
    return matrix.reshape(len(errors) * steps, -1)


def _tied(matrix: Floats, errors: Sequence[LearntError], fewest_days: int) -> Floats:
    """Let errors of one kind come together, unless enough common days show how they differ."""
    kinds = np.array([error.kind for error in errors])
    is_typical = np.array([bool(error.typical) for error in errors])
    is_unknown = (_common_days(errors) < fewest_days) | is_typical | is_typical[:, None]
    tied = is_unknown & (kinds == kinds[:, None]) & ~np.eye(len(errors), dtype=bool)
    if not tied.any():
        return matrix
    blocks = matrix.reshape((len(errors), len(matrix) // len(errors)) * 2)
    # From the same normals, each keeps its own course over the steps.
    roots = np.vstack([_unit_root(blocks[n, :, n]) for n in range(len(errors))])
    together = (roots @ roots.T).reshape(blocks.shape)
    return np.where(tied[:, None, :, None], together, blocks).reshape(matrix.shape)


def _unit_root(matrix: Floats) -> Floats:
    strengths, vectors = np.linalg.eigh(matrix)
    # Correlations that are found pair by pair need not quite fit together.
    root = (vectors * np.sqrt(np.where(strengths > 1e-9, strengths, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _common_days(errors: Sequence[LearntError]) -> Floats:
    """Count the days on which both of a pair of errors were seen."""
    days = np.zeros((len(errors), 1 + max(int(_ago_days(e).max(initial=0)) for e in errors)))
    for seen, error in zip(days, errors, strict=True):
        seen[_ago_days(error)] = 1
    return days @ days.T


def _ago_days(error: LearntError) -> Ints:
    ago_s = (np.flatnonzero(np.isfinite(error.past_scores[::-1])) + 0.5) * error.spacing_s
    return (ago_s // _DAY_S).astype(np.int64)


def _past_correlations(errors: Sequence[LearntError], step_s: float, steps: int) -> Floats:
    """Find the correlations of the past's scores at each lag."""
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
