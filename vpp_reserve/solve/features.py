"""A few numbers for each draw, in which every Benders cut is linear.

Each shared error moves its own column bounds, and each absent session its own. So a bound is a
function of each error, plus a weight for each absent session, and a million draws can be bounded
by one product of matrices. Units that fail take their share of the bounds with them. As a
generator's bound also follows the weather, that adds products of its failed share with the error.

Errors that vary count as one for each step. The reference of a thermostat that is at a limit of its
power then follows several at once, so the bounds that it moves are features of their own. Bounds
are linear in the values of learnt columns, and in the marks of the visits that chargers repeat.
Only home batteries clip a learnt value to their limits, so their bounds need shapes of its score.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.learnt import HOME_KINDS, SCORES, at_scores
from vpp_reserve.model.hints import PathBounds, VisitBounds
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.program import BASELINE_SLACK_KW, Program
from vpp_reserve.uncertainty.copula import Copula
from vpp_reserve.uncertainty.realisation import ERRORS, Uncertainty

Rule = TypeVar("Rule")

_REACH = 6.5  # standard deviations
_FAR = 9  # Φ(z) can round to 0 or 1
_GRID = SCORES
_MOST_SHAPES = 16  # for each error; one that moves its bounds in proportion needs a single one
_MANY_SESSIONS = 100
_STEEP_KW = 1e9
_LEAST_SLOPE = 1e-5  # scales the cut of a network limit that no baseline can mend
_FAINT = 1e-4  # beside the strongest shape


@dataclass(frozen=True, eq=False)
class Features:
    """The features of a draw.

    They are: 1; a few shapes of each stated error; the learnt columns' distances from their
    medians; which listed sessions are absent; the failed share of each row of units; the `products`
    of an error's feature and a failed share; the moves of the `paths`; and which past visits are
    repeated.
    """

    uncertainty: Uncertainty
    shapes: tuple[Floats, ...]  # for each error and step, a row for each shape over the grid
    at_origin: Floats  # the bounds at the forecast, but without any past visit
    effects: csr_array  # of each feature after the first on the uncertain bounds
    products: Ints  # the numbers of the two features that each multiplies, as two rows
    paths: tuple[PathBounds, ...]
    single: Ints  # the learnt values that are features themselves
    shared: dict[int, Floats]  # for each other score: the shapes that replace its values

    @classmethod
    def of(cls, program: Program) -> "Features":
        uncertainty = program.uncertainty
        at_forecast = program.uncertain_bounds(uncertainty.realise(uncertainty.forecast))
        paths, of_paths = _path_effects(program)
        is_free = np.diff(of_paths.tocsc().indptr) == 0
        is_free &= np.tile(
            program.in_rows[program.uncertain_columns], 2
        )  # no cut weighs the others
        shapes, effects = [], []
        sizes = [
            len(rule(uncertainty.realise(program.forecast))[0]) for rule in program.bound_rules
        ]
        rule_of = np.tile(np.repeat(np.arange(len(sizes)), sizes), 2)
        whole = np.ones(len(uncertainty.units))

        def moves(errors: Floats, learnt: Floats | None = None) -> Floats:
            realisation = uncertainty.with_errors(errors, whole, learnt)
            return np.asarray((program.uncertain_bounds(realisation) - at_forecast) * is_free)

        for axis in np.eye(uncertainty.places.size).reshape(-1, *uncertainty.places.shape):
            acts = (moves(-_REACH * axis) != 0) | (moves(_REACH * axis) != 0)
            places = np.flatnonzero(np.isin(rule_of, rules := np.unique(rule_of[acts])))
            # Only the few rules that follow this error are asked again.
            few = replace(program, bound_rules=tuple(program.bound_rules[n] for n in rules))
            moved = [csr_array((1, len(at_forecast)))]
            if len(rules):
                drawn = (uncertainty.with_errors(z * axis, whole) for z in _GRID)
                bounds = (few.uncertain_bounds(one) - at_forecast[places] for one in drawn)
                moved = [_row_of(x * is_free[places], places, len(at_forecast)) for x in bounds]
            shape, effect = _principal_shapes(moved)
            shapes.append(shape)
            effects.append(effect)
        no_errors = np.zeros(uncertainty.places.shape)
        single, shared, of_learnt = _learnt_shapes(uncertainty.copula, partial(moves, no_errors))
        effects += of_learnt
        of_errors = csr_array(vstack(effects, format="csr"))
        of_visits, listed = _visit_effects(program), len(uncertainty.session_ids)
        # Few listed sessions are absent, so a sum over the absent ones rounds less.
        of_absences, of_past = -of_visits[:listed], of_visits[listed:]
        of_failures, owner = _failure_effects(program, at_forecast)
        products, of_products = _product_effects(of_errors, owner, listed)
        each = [of_errors, of_absences, of_failures, of_products, of_paths, of_past]
        at_origin = at_forecast - uncertainty.forecast_visits[listed:] @ of_past
        return cls(
            uncertainty,
            tuple(shapes),
            at_origin,
            csr_array(vstack(each, format="csr")),
            products,
            paths,
            single,
            shared,
        )

    @property
    def count(self) -> int:
        return 1 + int(self.effects.shape[0])

    def coefficients(self, cut: BendersCut) -> Floats:
        """Rewrite a cut on the limits as one on the features."""
        found = np.append(cut.constant + cut.slopes @ self.at_origin, self.effects @ cut.slopes)
        if cut.visit_gains is not None:
            found[len(found) - len(cut.visit_gains) :] += cut.visit_gains
        return found

    def row(self, cut: BendersCut) -> Floats:
        """Write a cut for any baseline b as one row: the weight, the slopes and the coefficients in

            weight × q ≤ slopes @ b + coefficients @ features(z)

        The weight is 1, or 0 in a feasibility cut, which says whether b can be kept at all.
        """
        coefficients, slopes = self.coefficients(cut), cut.baseline_slopes
        if not cut.is_feasibility:
            return np.concatenate([[1], -slopes, -coefficients])
        steepness = np.abs(slopes).sum()
        coefficients[0] += BASELINE_SLACK_KW * steepness  # that is left for the rounding
        scale = max(float(steepness), _LEAST_SLOPE)
        return np.concatenate([[0], -slopes / scale, -coefficients / scale])

    def bound_on_reserve(self, cut: BendersCut, program: Program) -> Floats:
        """Turn a cut into an upper bound on q, on the program's own baseline.

        A feasibility cut is made so steep that it is negative where it is broken, and else huge.
        """
        on_baseline = replace(cut, constant=cut.constant_on(program.lower[program.baseline]))
        return -self.coefficients(on_baseline) * (_STEEP_KW if cut.is_feasibility else 1)

    def __call__(self, uniform: Floats, weighed: Bools | None = None) -> NDArray[np.float32]:
        """The features of draws given as rows of Φ(z), with a column for each draw.

        A stated error of which no feature is `weighed` is not worked out, and left at 0.
        """
        uncertainty, steps = self.uncertainty, self.uncertainty.error_steps
        # Many sessions are quicker to fill in draw by draw, as they lie in `uniform`.
        is_by_draw = len(uncertainty.session_ids) > _MANY_SESSIONS and not uncertainty.visits
        order: Literal["C", "F"] = "F" if is_by_draw else "C"
        features = np.empty((1 + self.effects.shape[0], len(uniform)), np.float32, order)
        features[0], row = 1, 1
        needed = np.ones(len(features), dtype=bool) if weighed is None else weighed.copy()
        needed[self.products] = True
        for error in range(len(uncertainty.places)):
            by_step = self.shapes[error * steps : (error + 1) * steps]
            end = row + sum(map(len, by_step))
            if not needed[row:end].any():
                features[row:end], row = 0, end
                continue
            for z, shapes in zip(self._stated(error, uniform).T.copy(), by_step, strict=True):
                features[row : (row := row + len(shapes))] = _interpolated(shapes, z)
        z = ndtri(uniform[:, uncertainty.first_learnt :]).clip(-_FAR, _FAR)
        copula, single = uncertainty.copula, self.single
        scores = copula.scores(z)
        learnt = at_scores(copula.tables[single], scores[:, copula.rows[single]])
        of_shared = (_interpolated(x, scores[:, place]).T for place, x in self.shared.items())
        absent, failed = uncertainty.absent(uniform), 1 - uncertainty.working(uniform)
        for part in (learnt - copula.medians[single], *of_shared, absent, failed):
            features[row : (row := row + part.shape[1])] = part.T
        products = features[self.products[0]] * features[self.products[1]]
        features[row : (row := row + len(products))] = products
        for part in self._path_moves(uniform, learnt):
            features[row : (row := row + part.shape[1])] = part.T
        uncertainty.mark_past_visits(uniform, features[row:])
        return features

    def _stated(self, error: int, uniform: Floats) -> Floats:
        path = ndtri(uniform[:, self.uncertainty.places[error]]).clip(-_FAR, _FAR)
        return np.asarray(path @ self.uncertainty.autoregression if path.shape[1] > 1 else path)

    def _path_moves(self, uniform: Floats, learnt: Floats) -> list[Floats]:
        if not self.paths:
            return []
        if self.shared:  # a temperature is never among those
            single, learnt = learnt, np.zeros((len(learnt), self.uncertainty.copula.size))
            learnt[:, self.single] = single
        stated = self._stated(ERRORS.index("temperature"), uniform).clip(-_REACH, _REACH)
        shifts_k = (path.shift_k(self.uncertainty, stated, learnt) for path in self.paths)
        each = zip(self.paths, shifts_k, strict=True)
        return [path.at(shift_k) - path.at(np.zeros(shift_k.shape[1])) for path, shift_k in each]


def rules_of(program: Program, kind: type[Rule]) -> list[tuple[Rule, Ints]]:
    """List the bound rules of this kind, each with its places among the uncertain columns."""
    forecast, found, first = program.uncertainty.realise(program.uncertainty.forecast), [], 0
    for rule in program.bound_rules:
        places = np.arange(first, first := first + len(rule(forecast)[0]))
        if isinstance(rule, kind):
            found.append((rule, places))
    return found


def _learnt_shapes(
    copula: Copula, moves: Callable[[Floats], Floats]
) -> tuple[Ints, dict[int, Floats], list[csr_array]]:
    """Where very many columns follow one score, or it is clipped, put a few shapes of it instead.

    `moves` gives the change in the bounds for other learnt values.
    """

    def effect_of(row: int) -> csr_array:
        return csr_array(moves(copula.medians + (np.arange(copula.size) == row))[None])

    is_clipped = np.repeat([error.kind in HOME_KINDS for error in copula.errors], copula.steps) > 0
    counts = np.bincount(copula.rows, ~is_clipped)
    single = np.flatnonzero((counts[copula.rows] <= _MOST_SHAPES) & ~is_clipped)
    shared, kept = {}, list(map(effect_of, single.tolist()))
    for place in np.flatnonzero(counts > _MOST_SHAPES).tolist():
        rows = np.flatnonzero(copula.rows == place)
        values = csr_array(copula.tables[rows].T - copula.medians[rows])
        shared[place], effect = _principal_shapes(
            [values @ vstack(list(map(effect_of, rows.tolist())))]
        )
        kept.append(effect)
    if is_clipped.any():
        # A bound follows one score at most, so all scores can run over the grid at once.
        each = (moves(np.where(is_clipped, values, copula.medians)) for values in copula.tables.T)
        on_grid = vstack([csr_array(moved[None]) for moved in each], format="csc")
        for place in np.unique(copula.rows[is_clipped]).tolist():
            ends = np.where(copula.rows == place, copula.tables[:, [0, -1]].T, copula.medians)
            is_own = (moves(ends[0]) != 0) | (moves(ends[1]) != 0)
            shared[place], effect = _principal_shapes([csr_array(on_grid.multiply(is_own))])
            kept.append(effect)
    return single, shared, kept


def _path_effects(program: Program) -> tuple[tuple[PathBounds, ...], csr_array]:
    """Find the distinct bounds that a varying temperature error can move through a thermostat."""
    uncertainty, count = program.uncertainty, len(program.uncertain_columns)
    paths, effects = [], [csr_array((0, 2 * count))]
    far = np.array([[-_REACH], [_REACH]])
    learnt = uncertainty.copula.values_at(far * np.ones(uncertainty.copula.size))
    for rule, places in rules_of(program, PathBounds):
        extremes_k = rule.shift_k(uncertainty, far * np.ones(uncertainty.error_steps), learnt)
        if extremes_k.shape[1] > 1:
            moved = np.flatnonzero(np.ptp(rule.at(extremes_k), axis=0))
            keys = np.array([rule.places, rule.least, rule.most])[:, moved]
            distinct, rows = np.unique(keys, axis=1, return_inverse=True)
            own, least, most = distinct
            paths.append(replace(rule, places=own.astype(np.int64), least=least, most=most))
            cells = rows.ravel(), np.concatenate([places, count + places])[moved]
            shape = distinct.shape[1], 2 * count
            effects.append(csr_array((np.ones(len(moved)), cells), shape=shape))
    return tuple(path for path in paths if len(path.places)), csr_array(vstack(effects))


def _visit_effects(program: Program) -> csr_array:
    """How each visit, listed or past, moves the bounds."""
    count = len(program.uncertain_columns)
    effects = csr_array((len(program.uncertainty.forecast_visits), 2 * count))
    for rule, places in rules_of(program, VisitBounds):
        for side, first in ((rule.lower.tocoo(), 0), (rule.upper.tocoo(), count)):
            cells = side.col, first + places[side.row]
            effects = effects + csr_array((side.data, cells), shape=effects.shape)
    return effects


def _interpolated(shapes: Floats, z: Floats) -> Floats:
    place = (z.clip(-_REACH, _REACH) + _REACH) / (_GRID[1] - _GRID[0])
    left = np.minimum(place.astype(np.intp), len(_GRID) - 2)
    values: Floats = shapes.take(left, 1) + (place - left) * np.diff(shapes).take(left, 1)
    return values


def _failure_effects(program: Program, at_forecast: Floats) -> tuple[csr_array, Ints]:
    """How the failure of each whole row of units moves the bounds, and which row each follows.

    A bound follows one row at most, so bisection finds which in a few evaluations. One that is 0 at
    the forecast, as that of an empty home battery, shows its row only under an error.
    """
    uncertainty, copula = program.uncertainty, program.uncertainty.copula
    rows, no_errors = np.arange(len(uncertainty.units)), np.zeros(uncertainty.places.shape)

    def bounds(failed: Bools, learnt: Floats) -> Floats:
        realisation = uncertainty.with_errors(no_errors, np.where(failed, 0.0, 1.0), learnt)
        return program.uncertain_bounds(realisation)

    owner = np.full(len(at_forecast), -1)
    for learnt in [copula.medians, *(copula.tables[:, [0, -1]].T if copula.errors else ())]:
        whole = bounds(rows < 0, learnt)
        moved = np.flatnonzero(bounds(rows >= 0, learnt) != whole)
        owner[moved] = 0
        for bit in 2 ** np.arange(len(rows).bit_length()):
            owner[moved] += bit * (bounds(rows & bit > 0, learnt) != whole)[moved]
    effect = bounds(rows >= 0, copula.medians) - at_forecast
    moved = np.flatnonzero(effect)
    return csr_array((effect[moved], (owner[moved], moved)), shape=(len(rows), len(effect))), owner


def _product_effects(of_errors: csr_array, owner: Ints, sessions: int) -> tuple[Ints, csr_array]:
    """A failed unit no longer follows the errors: its share of their effect is taken back."""
    by_shape = of_errors.tocoo()
    shared = owner[by_shape.col] >= 0
    bounds = by_shape.col[shared]
    first_unit = 1 + of_errors.shape[0] + sessions  # their features follow the sessions'
    factors = np.array([1 + by_shape.row[shared], first_unit + owner[bounds]])
    products, rows = np.unique(factors, axis=1, return_inverse=True)
    shape = products.shape[1], of_errors.shape[1]
    return products, csr_array((-by_shape.data[shared], (rows.ravel(), bounds)), shape=shape)


def _row_of(values: Floats, places: Ints, width: int) -> csr_array:
    kept = values != 0
    return csr_array((values[kept], places[kept], [0, kept.sum()]), shape=(1, width))


def _principal_shapes(rows: list[csr_array]) -> tuple[Floats, csr_array]:
    """The principal components of the rows, such that they are about shapes.T @ effects."""
    every = csr_array(vstack(rows, format="csr"))
    moved = np.unique(every.indices)  # in a large fleet, an error moves few of the bounds
    changes = every[:, moved].toarray()
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    strong = strengths > max(1e-18, _FAINT**2 * strengths[-1])
    shapes = vectors[:, strong].T[-_MOST_SHAPES:]
    effects = np.zeros((len(shapes), every.shape[1]))
    effects[:, moved] = shapes @ changes
    return shapes, csr_array(effects)
