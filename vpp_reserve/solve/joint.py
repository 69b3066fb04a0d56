"""Several cases as one program at the forecast, holding a quantity in each window between them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.model.uncertainty import Realisation
from vpp_reserve.solve.program import NO_LABEL, Program, Readout, Role, Rows


def joined(programs: Sequence[Program], per_kw: Floats) -> Program:
    """For each kW of its reserve, the members hold `per_kw` in each window.

    They were compiled with their windows. Readouts gain the member's place as their first key.
    """
    places, reserve, width = _places(programs)
    continuous, links = reserve + 1, len(per_kw)

    def moved(matrix: csr_array, place: Ints) -> csr_array:
        parts = matrix.data, place[matrix.indices], matrix.indptr
        return csr_array(parts, shape=(matrix.shape[0], width))

    def columns(pick: Callable[[Program], Ints]) -> Ints:
        return np.concatenate([place[pick(p)] for p, place in zip(programs, places, strict=True)])

    def by_column(values: Sequence[Floats], size: int) -> Floats:
        found = np.zeros(size)
        for own, place in zip(values, places, strict=True):
            found[place[: len(own)]] = own
        return found

    held = columns(lambda p: p.held)
    entries = np.arange(len(held) + links) % links, np.append(held, [reserve] * links)
    link = csr_array((np.append(np.ones(len(held)), -per_kw), entries), shape=(links, width))
    link.eliminate_zeros()
    blocks = [moved(p.rows.matrix, place) for p, place in zip(programs, places, strict=True)]
    rows = Rows(
        csr_array(vstack([*blocks, link], format="csr")),
        np.concatenate([*(p.rows.lower for p in programs), np.zeros(links)]),
        np.concatenate([*(p.rows.upper for p in programs), np.zeros(links)]),
    )
    groups = [p.group * len(programs) + number for number, p in enumerate(programs)]
    forecast = [p.bounds_at(np.zeros(p.uncertainty.dimension)) for p in programs]
    upper = by_column([upper for _, upper in forecast], continuous)
    upper[reserve] = np.inf
    readouts = {
        name: Readout(
            tuple((n, *key) for n, p in enumerate(programs) for key in p.readouts[name].keys),
            csr_array(
                vstack(
                    [moved(p.readouts[name].matrix, places[n]) for n, p in enumerate(programs)],
                    format="csr",
                )
            ),
        )
        for name in programs[0].readouts
    }
    return Program(
        rows=rows,
        role=np.concatenate([*(p.role for p in programs), np.full(links, Role.ALWAYS)]),
        group=np.concatenate([*groups, np.zeros(links, dtype=np.int64)]),
        lower=by_column([lower for lower, _ in forecast], continuous),
        upper=upper,
        continuous=continuous,
        binaries=sum(p.binaries for p in programs),
        reserve=reserve,
        held=held,
        charge=columns(lambda p: p.charge),
        discharge=columns(lambda p: p.discharge),
        inactive_columns=columns(lambda p: p.inactive_columns),
        dispatch_cost=by_column([p.dispatch_cost for p in programs], continuous),
        explicit_cost=by_column([p.explicit_cost for p in programs], continuous),
        uncertainty=replace(programs[0].uncertainty, session_ids=()),
        moving=np.zeros(0, dtype=np.int64),
        rules=(_nothing_moves,),
        labels=(),
        row_label=np.full(len(rows), NO_LABEL),
        column_label=np.full(width, NO_LABEL),
        kinds=(),
        provision=csr_array((0, continuous)),
        readouts=readouts,
        duration_h=programs[0].duration_h,
        steps=programs[0].steps,
    )


def _places(programs: Sequence[Program]) -> tuple[list[Ints], int, int]:
    """Where each member's columns go, the column of the joint reserve, and the number of all."""
    counts = np.array(
        [(p.continuous, p.binaries, len(p.lower) - p.continuous - p.binaries) for p in programs]
    )
    ends = counts.T.cumsum().reshape(3, -1).T + np.array([0, 1, 1])
    places = [
        np.concatenate([np.arange(end - count, end) for end, count in zip(*own, strict=True)])
        for own in zip(ends, counts, strict=True)
    ]
    return places, int(ends[-1, 0]), int(ends[-1, 2])


def _nothing_moves(_: Realisation) -> tuple[Floats, Floats]:
    return np.zeros(0), np.zeros(0)
