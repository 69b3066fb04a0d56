"""Tightens single limits of a compiled program, so that its solutions hold in AC."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.case.correction import Correction
from vpp_reserve.solve.program import NO_ROW, Program, Role, Rows


def with_margins(program: Program, corrections: Sequence[Correction]) -> Program:
    """Copy the program, with the margins of each of its cases."""
    if not any(corrections):
        return program
    rows = program.rows
    lower, upper, losses = rows.lower.copy(), rows.upper.copy(), list[tuple[float, int, int]]()
    for network, correction in zip(program.networks, corrections, strict=True):
        if network is None:
            continue
        places = {bus: place for place, bus in enumerate(network.buses)}
        for kind, name, step, bus, size in correction:
            state = network.states.index(name)
            if kind == "import":
                lower[network.connection[state, step]] += size
            elif kind == "export":
                upper[network.connection[state, step]] -= size
            elif bus is None:
                owed = network.owed[[(state - 1) * network.reserve.shape[1] + step]]
                row = network.reserve[state - 1, step]
                losses += zip(-size * owed.data, repeat(row), owed.indices, strict=False)
            elif kind == "low voltage":
                lower[network.voltage[state, step, places[bus]]] += size
            elif kind == "high voltage":
                upper[network.voltage[state, step, places[bus]]] -= size
            else:
                sides = network.rating[state, step, places[bus]]
                assert NO_ROW not in sides
                lower[sides] += size
                upper[sides] -= size
    matrix = rows.matrix
    if losses:
        values, at_rows, at_columns = map(np.array, zip(*losses, strict=True))
        matrix = csr_array(matrix + csr_array((values, (at_rows, at_columns)), shape=matrix.shape))
    return replace(program, rows=Rows(matrix, np.minimum(lower, upper), upper))


def with_room(program: Program, v2_pu: float, rating_share: float) -> Program:
    """Copy the program, with every voltage limit and every rating tightened by these margins."""
    lower, upper = program.rows.lower.copy(), program.rows.upper.copy()
    for network in filter(None, program.networks):
        rated = network.rating[network.rating != NO_ROW]
        for rows, size in ((network.voltage, v2_pu), (rated, rating_share)):
            lower[rows] += size
            upper[rows] -= size
    return replace(program, rows=Rows(program.rows.matrix, np.minimum(lower, upper), upper))


def with_lazy_reserve_rows(program: Program) -> Program:
    """Repeat the reserve rows as lazy ones, as only those can be tightened for a single draw."""
    origins, networks = np.arange(len(program.rows)), list(program.networks)
    for place, network in enumerate(networks):
        if network is not None:
            copies = len(origins) + np.arange(network.reserve.size).reshape(network.reserve.shape)
            origins = np.append(origins, network.reserve)
            networks[place] = replace(network, reserve=copies)
    longer = program.with_rows(program.rows.take(origins), origins)
    added = np.arange(len(program.rows), len(origins))
    longer.role[added], longer.group[added] = Role.LAZY, program.group.max() + added
    return replace(longer, networks=tuple(networks))
