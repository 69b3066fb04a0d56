"""Tightens a Benders cut for the past visits that were not drawn.

A store's own duals suit the session that it drew: its power binds, or else its energy. For its
other sessions they give a loose bound, and a sum of loose bounds ranks draws badly. But any duals
of its own rows give a valid bound, and the other stores have just been solved at the same prices.
So each session takes the best of all the stores' duals.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.model.hints import NO_STORE, VisitBounds
from vpp_reserve.solve.features import rules_of
from vpp_reserve.solve.program import Program, Rows
from vpp_reserve.solve.relaxation import Relaxation

_MOST_TRIED = 48


@dataclass(frozen=True, eq=False)
class AlikeStores:
    """Stores with as many columns, and as many rows that have no other columns."""

    columns: Ints  # by store
    rows: Ints  # by store
    matrix: Floats  # by store, row and column
    row_bounds: Floats  # lower and upper, by store and row
    store: Ints  # of each session that can be drawn
    visit: Ints
    bounds: Floats  # lower and upper, by session and column

    def gains(self, row_duals: Floats, reduced_costs: Floats) -> Floats:
        """Find how far the cut on the LP's optimum can be raised, for each session."""
        own = row_duals[self.rows]
        costs = reduced_costs[self.columns] + np.einsum("sr,src->sc", own, self.matrix)
        tried = np.unique(own.round(9), axis=0)
        tried = tried[:: -(-len(tried) // _MOST_TRIED)]
        duals = np.concatenate([own[:, None], np.broadcast_to(tried, (len(own), *tried.shape))], 1)
        # A dual of the wrong sign for its row would prove nothing.
        lower, upper = self.row_bounds[:, :, None]
        sides = np.where(duals > 0, lower, upper)
        duals = np.where(np.isfinite(sides), duals, 0)
        of_rows = (duals * np.where(np.isfinite(sides), sides, 0)).sum(axis=2)
        reduced = costs[:, None] - duals @ self.matrix
        slopes = np.concatenate([reduced.clip(min=0), reduced.clip(max=0)], axis=2)
        values = of_rows[self.store] + (slopes[self.store] @ self.bounds[:, :, None])[:, :, 0]
        return np.asarray(values.max(axis=1) - values[:, 0])


class VisitCuts:
    """Tightens the cuts of one LP."""

    def __init__(self, lp: Relaxation) -> None:
        self._lp, program = lp, lp.program
        self._groups = _alike_stores(program, program.rows.take(lp.fixed_rows, program.continuous))

    def gains(self) -> Floats:
        """Find how far each past visit raises the cut of the LP's last solve."""
        uncertainty = self._lp.program.uncertainty
        listed, gains = len(uncertainty.session_ids), np.zeros(uncertainty.past_visits)
        if self._groups:
            duals = self._lp.lp.row_duals(), self._lp.lp.reduced_costs()
            for group in self._groups:
                gains += np.bincount(group.visit - listed, group.gains(*duals), len(gains))
        return gains


def _alike_stores(program: Program, rows: Rows) -> list[AlikeStores]:
    if not program.uncertainty.past_visits:
        return []
    rules = rules_of(program, VisitBounds)
    columns = program.rule_columns[np.concatenate([places for _, places in rules])]
    stores = np.where(columns < 0, NO_STORE, np.concatenate([rule.stores for rule, _ in rules]))
    lower = csr_array(vstack([rule.lower for rule, _ in rules], format="csr"))
    upper = csr_array(vstack([rule.upper for rule, _ in rules], format="csr"))
    owner = np.full(rows.matrix.shape[1], NO_STORE)
    owner[columns[columns >= 0]] = stores[columns >= 0]
    filled = np.flatnonzero(np.diff(rows.matrix.indptr))
    owners, starts = owner[rows.matrix.indices], rows.matrix.indptr[filled]
    least, most = np.minimum.reduceat(owners, starts), np.maximum.reduceat(owners, starts)
    row_owner = np.where(least == most, least, NO_STORE)

    groups = defaultdict(list)
    for store in np.unique(stores[stores != NO_STORE]):
        places, own_rows = np.flatnonzero(stores == store), filled[row_owner == store]
        groups[len(places), len(own_rows)].append((places, own_rows))
    return [
        _alike(rows, columns, *map(np.array, zip(*group, strict=True)), lower=lower, upper=upper)
        for (_, row_count), group in groups.items()
        if len(group) > 1 and row_count
    ]


def _alike(
    rows: Rows, columns: Ints, places: Ints, own_rows: Ints, *, lower: csr_array, upper: csr_array
) -> AlikeStores:
    (count, width), height = places.shape, own_rows.shape[1]
    cells = rows.matrix[own_rows.ravel()][:, columns[places.ravel()]].tocoo()
    matrix = np.zeros((count, height, width))
    matrix[cells.row // height, cells.row % height, cells.col % width] = cells.data
    sides = [side[places.ravel()].tocoo() for side in (lower, upper)]
    keys = [side.row // width * lower.shape[1] + side.col for side in sides]
    sessions = np.unique(np.concatenate(keys))
    bounds = np.zeros((len(sessions), 2, width))
    for number, (side, key) in enumerate(zip(sides, keys, strict=True)):
        bounds[np.searchsorted(sessions, key), number, side.row % width] = side.data
    store, visit = np.divmod(sessions, lower.shape[1])
    row_bounds = np.array([rows.lower[own_rows], rows.upper[own_rows]])
    return AlikeStores(
        columns[places], own_rows, matrix, row_bounds, store, visit, bounds.reshape(-1, 2 * width)
    )
