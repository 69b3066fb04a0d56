"""How a result was computed: the one record of that, and the only place that fills it."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from vpp_reserve.parallel.executor import Executor
from vpp_reserve.runs.record import Record
from vpp_reserve.solve.backends.choose import solver_named

_PACKAGES = ("vpp-reserve", "numpy", "scipy", "pyomo", "pandapower")


class Provenance(Record):
    """The base of a summary. The defaults are for verifications that releases have stored."""

    method: str = "mc"
    seed: int
    solver: str
    parallel: str = "unknown"
    ranks: int = 0
    solves: int = 0
    seconds: float
    versions: dict[str, str] = Field(default_factory=dict)
    inputs: dict[str, str]

    @model_serializer(mode="wrap")
    def _after_the_result(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Put these fields last, so that a summary.json begins with what was found."""
        fields = serialize(self)
        return {name: fields[name] for name in sorted(fields, key=_FIELDS.__contains__)}


_FIELDS = frozenset(Provenance.model_fields)


def provenance(
    executor: Executor,
    inputs: dict[str, str],
    solvers: Sequence[str],
    *,
    method: str,
    seed: int,
    solves: int,
    seconds: float,
) -> dict[str, Any]:
    """Return the fields of `Provenance` for work that was just done with these solvers."""
    used = {name: solver_named(name).version for name in sorted(set(solvers))}
    versions = {name: version(name) for name in _PACKAGES} | used
    made = Provenance(
        method=method,
        seed=seed,
        solver=" and ".join(used) or "none",
        parallel=executor.kind,
        ranks=executor.size,
        solves=solves,
        seconds=round(seconds, 3),
        versions=versions | {"python": platform.python_version()},
        inputs=inputs,
    )
    return dict(made)


def provenance_of_windows(
    executor: Executor, inputs: dict[str, str], windows: Sequence[Provenance], more_s: float = 0
) -> dict[str, Any]:
    """Return the fields for a job of many windows: the first one's, with the effort of all."""
    return stored_provenance(windows[0], inputs) | {
        "method": inputs["method"],  # as it was asked for; a window may have fallen back
        "parallel": executor.kind,
        "ranks": executor.size,
        "solves": sum(window.solves for window in windows),
        "seconds": round(more_s + sum(window.seconds for window in windows), 3),
    }


def stored_provenance(earlier: Provenance, inputs: dict[str, str]) -> dict[str, Any]:
    """Return the fields for a result that is made from an earlier one without a solve."""
    return {name: getattr(earlier, name) for name in _FIELDS} | {"inputs": inputs}
