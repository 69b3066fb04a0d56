"""Finds which limits of the network and the devices bind the reserve, from the LP's duals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import KINDS
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import branch
from vpp_reserve.solve.diving import repair
from vpp_reserve.solve.program import NO_LABEL, Program, Rows
from vpp_reserve.solve.relaxation import Relaxation

_DUAL_NOISE = 1e-6
_COMPARABLE = 0.75


@dataclass(frozen=True)
class Limit:
    """A named limit of a `subject`: a line, a transformer, a bus or a kind of device."""

    kind: Literal["network", "device"]
    subject: str
    limit: str

    def __str__(self) -> str:
        joint = "at" if self.subject.startswith("bus ") else "of"
        subject = KINDS[self.subject].label if self.subject in KINDS else self.subject
        article = "the " if self.kind == "device" else ""
        return f"the {self.limit} {joint} {article}{subject}"


def of_member(subject: str, label: str) -> str:
    return f"{subject} in {label}"


def listed(limits: Sequence[Limit], most: int = 3) -> str:
    names = [str(limit) for limit in limits[:most]]
    if len(limits) > most:
        names.append(f"{len(limits) - most} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def binding_limits(lp: Relaxation, x: Floats) -> tuple[Limit, ...]:
    """List the binding limits: the network's first, then the main ones of each kind of device."""
    ranked = _by_dual(lp)
    limits = [limit for limit in ranked if limit.kind == "network"]
    provision_kw = lp.program.provision.at(x)
    for table in sorted(provision_kw, key=lambda table: -provision_kw[table]):
        own = [limit for limit in ranked if limit.subject == table]
        limits += [limit for limit in own if ranked[limit] >= _COMPARABLE * ranked[own[0]]]
    return tuple(limits)


def elastic_relaxation(program: Program, solver: Solver) -> Relaxation:
    """Build the LP that minimises the violation of the network's limits.

    Devices can always follow their reference, so only the network makes a realisation infeasible,
    or a baseline, which counts as one of its limits. No reserve is asked for here, and q's column
    is free to carry that amount.
    """
    is_network = np.array([label.is_network for label in program.labels] + [False])
    limits = np.flatnonzero(is_network[program.row_label])
    holds_reserve = np.diff(program.rows.matrix[:, [program.reserve, *program.baseline]].indptr) > 0
    others = np.flatnonzero(~is_network[program.row_label] & ~holds_reserve)

    hard = program.rows.take(limits)
    places = np.arange(len(hard)), np.full(len(hard), program.reserve)
    slack = csr_array((np.ones(len(hard)), places), shape=hard.matrix.shape)
    endless = np.full(len(hard), np.inf)
    rows = program.rows.take(others).above(Rows(hard.matrix + slack, hard.lower, endless))
    rows = rows.above(Rows(hard.matrix - slack, -endless, hard.upper))
    elastic = program.with_rows(rows, np.concatenate([others, limits, limits]))
    elastic = elastic.with_bounds(program.reserve, 0, np.inf)
    lp = Relaxation(elastic, solver, -program.reserve_cost())
    lp.prepare(elastic.warm_start_bounds(0))
    return lp


def least_violating(elastic: Relaxation, z: Floats) -> Floats:
    elastic.restart(*elastic.program.bounds_at(z))
    solution = repair(elastic)
    if solution.x is None:
        solution = branch(elastic, solution, None)
    if solution.x is None:
        raise RunError(f"the devices cannot follow their own references, for z = {z.tolist()}")
    return solution.x


def unmet_limits(elastic: Relaxation, z: Floats) -> tuple[Limit, ...]:
    least_violating(elastic, z)
    return tuple(limit for limit in _by_dual(elastic) if limit.kind == "network")


def _by_dual(lp: Relaxation) -> dict[Limit, float]:
    program = lp.program
    rows = np.concatenate([lp.fixed_rows, lp.lazy.ids[lp.lazy_rows]])
    scales = np.concatenate([np.ones(len(lp.fixed_rows)), lp.lazy.scales(lp.lazy_rows)])
    labels = np.concatenate([program.row_label[rows], program.column_label[: program.continuous]])
    duals = np.concatenate([lp.lp.row_duals(), np.where(lp.closed, 0, lp.lp.reduced_costs())])
    weights = np.abs(duals) * np.concatenate([scales, np.ones(program.continuous)])

    totals: defaultdict[Limit, float] = defaultdict(float)
    for i in np.flatnonzero((np.abs(duals) > _DUAL_NOISE) & (labels != NO_LABEL)):
        label = program.labels[labels[i]]
        limit = label.lower if duals[i] > 0 else label.upper
        named = Limit("network" if label.is_network else "device", label.subject, limit)
        totals[named] += weights[i]
    return dict(sorted(totals.items(), key=lambda item: -item[1]))
