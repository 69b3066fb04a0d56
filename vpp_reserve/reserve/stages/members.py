"""Compiles a pool's members, and builds the pool's reserve function g(z)."""

from collections.abc import Sequence

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.response import Map
from vpp_reserve.runs.checkpoint import case_fingerprint
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.split import SplitReserve, reserve_function
from vpp_reserve.warning_codes import Code, CodedWarning

_NOTABLE_LOSS = 0.005


def compile_members(pool: Pool, *, with_baseline: bool = False) -> list[Program]:
    """Compile each member. Equal cases share one program."""
    keys = [tuple(case_fingerprint(member).items()) for member in pool.members]
    distinct = dict(zip(keys, pool.members, strict=True))
    programs = {k: compile_case(case, with_baseline=with_baseline) for k, case in distinct.items()}
    return [programs[key] for key in keys]


def largest(programs: Sequence[Program]) -> Size:
    return Size(*map(max, zip(*map(Size.of, programs), strict=True)))


def pooled_reserve(pool: Pool, programs: Sequence[Program], solver: Solver) -> PooledReserve:
    functions = {one: reserve_function(one, solver) for one in dict.fromkeys(programs)}
    return PooledReserve([functions[program] for program in programs], pool.labels)


def shortcuts(g: PooledReserve) -> list[str]:
    """Say how large members were made quicker to solve."""
    found = []
    for member, label in zip(g.members, g.labels, strict=True):
        if member.program.merged:
            found.append(f"{label}: its many equal devices move in step, in a few groups")
        if isinstance(member, SplitReserve):
            priced = f", of which one in {member.stride} is priced" * (member.stride > 1)
            found.append(f"{label}: solved in {member.part_count} parts{priced}")
    return found


def split_warnings(g: PooledReserve, z: Floats, map_: Map) -> list[CodedWarning]:
    """Warn if solving in parts costs more in the draw z than the trial draws suggested."""
    if not any(isinstance(member, SplitReserve) for member in g.members):
        return []
    (share,) = map_(_loss_share, [z])
    text = f"solving this large case in parts may cost up to {share:.1%} of its quantity"
    return [Code.SOLVED_IN_PARTS.warning(text)] if share > _NOTABLE_LOSS else []


def _loss_share(g: PooledReserve, z: Floats) -> float:
    return max(m.loss_share(own) for m, own in g.split(z) if isinstance(m, SplitReserve))
