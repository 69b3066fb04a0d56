"""Cuts a compiled program into parts that share nothing but the quantity that they hold.

Devices are tied together only by the reserve rows and by the network. So a block is one device
without a network, or else all that lies behind one line from the external grid. A part is a set of
blocks, with reserve rows of its own.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.solve.program import WARM_STARTS, Program, Readout, Role, Rows

_SHARED = -1  # in place of a block's number


@dataclass(frozen=True, eq=False, kw_only=True)
class Part(Program):
    """Some blocks of a program. Its draws are not z, but its own share of the whole's limits."""

    columns: Ints  # its continuous ones, as numbered in the whole
    blocks: Ints  # of each of those columns; negative for one that all parts have
    places: Ints  # of its limits among those of the whole
    wide_limits: tuple[Floats, ...]
    own_rule_columns: Ints

    @property
    def is_large(self) -> bool:
        return True  # as the whole is

    @property
    def has_few_binaries(self) -> bool:
        return False

    @property
    def rule_columns(self) -> Ints:
        return self.own_rule_columns

    @property
    def forecast(self) -> Floats:
        return self.wide_limits[0]

    def limits_at(self, z: Floats) -> Floats:
        return z

    def wide_draws(self, count: int) -> list[Floats]:
        return list(self.wide_limits[: 1 + count])

    def shifts_kw(self, x: Floats) -> Floats:
        """Return each block's shift in power in the solution x, added up over states and steps."""
        each_kw = self.rows.matrix[self.reserve_rows].sum(axis=0)[: self.continuous] * x
        is_own = self.blocks != _SHARED
        numbers = np.unique(self.blocks[is_own], return_inverse=True)[1]
        return np.abs(np.bincount(numbers, each_kw[is_own]))


class Blocks:
    """The blocks of a program, numbered so that similar ones follow each other."""

    def __init__(self, program: Program) -> None:
        self.program, matrix = program, program.rows.matrix
        self._wide_limits = [program.limits_at(z) for z in program.wide_draws(WARM_STARTS)]
        self._holds_reserve = np.diff(matrix[:, program.held].indptr) > 0
        self._holds_reserve[program.reserve_rows] = True  # also in windows that hold nothing
        self._shared_rows = np.flatnonzero(self._holds_reserve | (program.role == Role.COST))
        self._coupling = csc_array(matrix[self._shared_rows])
        self._provision = csc_array(program.provision.matrix)
        self._export = csc_array(program.export)
        self.count = 0
        powers = [own["device_p_kw"] for own in program.readouts]
        self._powers = Readout(
            tuple(
                (state, table, (member, name), step)
                for member, own in enumerate(powers)
                for state, table, name, step in own.keys
            ),
            csr_array(vstack([own.matrix for own in powers], format="csr")),
            np.concatenate([own.constants for own in powers]),
        )
        if self._powers.keys:
            self._of_row, self._of_column, self._of_power = self._find()
            self.count = int(self._of_column.max()) + 1

    def dealt(self, count: int) -> list[Part]:
        """Deal the blocks out in turn, so that each part gets the same mix of them."""
        turn = np.arange(self.count) % (2 * count)
        part_of = np.append(np.minimum(turn, 2 * count - 1 - turn), _SHARED)
        each = (
            _grouped(part_of[blocks], count)
            for blocks in (self._of_row, self._of_column, self._of_power)
        )
        return [self._part(*own) for own in zip(*each, strict=True)]

    def _find(self) -> tuple[Ints, Ints, Ints]:
        """Return the block of each row, each column and each device's power."""
        program, keys = self.program, self._powers.keys
        # A device's power in all states and steps belongs together, also where no row says so.
        numbers: dict[tuple[object, ...], int] = {}
        device = np.array([numbers.setdefault(key[1:3], len(numbers)) for key in keys])
        by_device = csr_array((np.ones(len(device)), (device, np.arange(len(device)))))
        is_own_row = ~np.isin(np.arange(len(program.rows)), self._shared_rows)
        links = vstack(
            [
                program.rows.matrix.multiply(is_own_row[:, None]),
                by_device @ abs(self._powers.matrix),
            ]
        )
        is_own = np.ones(len(program.lower), dtype=bool)
        is_own[program.inputs] = False
        links = csr_array(links.multiply(is_own[None, :]) != 0)
        # A graph whose nodes are the rows, then the devices, then the columns.
        edges, size = links.tocoo(), sum(links.shape)
        graph = csr_array((edges.data, (edges.row, links.shape[0] + edges.col)), shape=(size, size))
        found = connected_components(graph, directed=False)[1].astype(np.int64)
        of_row, of_device, of_column = np.split(found, [len(program.rows), links.shape[0]])

        steps = np.array([key[-1] for key in keys])
        order = self._similar_together(of_device[device], steps, of_column)
        # What no device depends on, such as a line with only loads, goes to the first block.
        number = np.zeros(found.max() + 1, dtype=np.int64)
        number[order] = np.arange(len(order))
        in_links = np.bincount(links.indices, minlength=len(is_own)) > 0
        return (
            np.where(is_own_row, number[of_row], _SHARED),
            np.where(in_links, number[of_column], _SHARED),
            number[of_device[device]],
        )

    def _similar_together(self, of_power: Ints, steps: Ints, of_column: Ints) -> Ints:
        """Sort the blocks that have devices by their steps, their columns and their ratings."""
        program, size = self.program, of_column.max() + 1
        lower, upper = program.bounds_at(program.forecast)
        ranges = np.nan_to_num(upper - lower, posinf=0)
        first, last = np.full(size, steps.max()), np.zeros(size, dtype=np.int64)
        np.minimum.at(first, of_power, steps)
        np.maximum.at(last, of_power, steps)
        rating = np.bincount(of_column[: program.continuous], ranges, size)
        keys = np.array([rating, last, first, np.bincount(of_column)])
        blocks = np.unique(of_power)
        return np.asarray(blocks[np.lexsort(keys[:, blocks])])

    def _part(self, rows: Ints, columns: Ints, powers: Ints) -> Part:
        whole, own_rows = self.program, self.program.rows.take(rows)
        # Each part has a copy of q, of the explicit costs, and of the inputs that its rows use.
        copied = np.flatnonzero(self._of_column[: whole.continuous] == _SHARED)
        unused = np.setdiff1d(whole.inputs, own_rows.matrix.indices)
        columns = np.union1d(columns, np.setdiff1d(copied, unused))
        new = np.full(len(whole.lower), -1)
        new[columns] = np.arange(len(columns))
        continuous = columns[columns < whole.continuous]
        binaries = columns[(columns >= whole.continuous)] - whole.continuous
        binaries = binaries[binaries < whole.binaries]
        uncertain = np.flatnonzero(new[whole.uncertain_columns] >= 0)
        places = np.concatenate([uncertain, len(whole.uncertain_columns) + uncertain])

        def renumbered(matrix: csr_array) -> csr_array:
            shape = matrix.shape[0], len(columns)
            return csr_array((matrix.data, new[matrix.indices], matrix.indptr), shape=shape)

        shared, provision = self._shared_rows, whole.provision
        coupling, origins = csr_array(self._coupling[:, columns]), np.concatenate([shared, rows])
        inactive = new[whole.inactive_columns]
        own_powers = Readout(
            tuple(self._powers.keys[i] for i in powers.tolist()),
            renumbered(self._powers.matrix[powers]),
            self._powers.constants[powers],
        )
        program = replace(
            whole,
            rows=Rows(coupling, whole.rows.lower[shared], whole.rows.upper[shared]).above(
                replace(own_rows, matrix=renumbered(own_rows.matrix))
            ),
            role=whole.role[origins],
            group=whole.group[origins],
            row_label=whole.row_label[origins],
            lower=whole.lower[columns],
            upper=whole.upper[columns],
            column_label=whole.column_label[columns],
            at_rest=whole.at_rest[columns],
            dispatch_cost=whole.dispatch_cost[continuous],
            explicit_cost=whole.explicit_cost[continuous],
            continuous=len(continuous),
            binaries=len(binaries),
            reserve=int(new[whole.reserve]),
            held=new[whole.held],
            reserve_rows=np.flatnonzero(self._holds_reserve[shared]),
            export=csr_array(self._export[:, continuous]),
            charge=new[whole.charge[binaries]],
            discharge=new[whole.discharge[binaries]],
            inactive_columns=inactive[inactive >= 0],
            uncertain_columns=new[whole.uncertain_columns[uncertain]],
            provision=Readout(
                provision.keys,
                csr_array(self._provision[:, columns]),
                np.zeros(len(provision.keys)),
            ),
            readouts=({"device_p_kw": own_powers},),
            networks=(),
        )
        return Part(
            **{field.name: getattr(program, field.name) for field in fields(Program)},
            columns=continuous,
            blocks=self._of_column[continuous],
            places=places,
            wide_limits=tuple(limits[places] for limits in self._wide_limits),
            own_rule_columns=new[whole.uncertain_columns],
        )


def _grouped(numbers: Ints, count: int) -> list[Ints]:
    """For each number below `count`, list the places that have it."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.searchsorted(numbers[order], np.arange(count)))[1:]
