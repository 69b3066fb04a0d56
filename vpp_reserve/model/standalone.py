"""The model of one draw as plain Pyomo, with nothing left for our compiler to fill in."""

import math
import re
import tempfile
from pathlib import Path

import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Margin
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.build import build
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.rating import SIDES
from vpp_reserve.model.state import DISPATCH, State
from vpp_reserve.uncertainty.realisation import Uncertainty

NAME = "vpp_reserve_model"

_LONGEST_NAME = 240  # solvers take 255 characters, and the writer adds some


def model_at(problem: Problem, z: Floats) -> Pyomo:
    """Build the model whose optimum is g(z), with the baselines and the margins for AC."""
    formulation, uncertainty = build(problem), Uncertainty.of(problem.pool)
    model, realisation = formulation.model, uncertainty.realise(z)
    for variables, rule in formulation.hints.uncertain_bounds:
        for variable, lower, upper in zip(variables, *rule(realisation), strict=True):
            variable.bounds = float(lower), float(upper)
    for place, states in enumerate(formulation.members):
        for margin in problem.margins[place]:
            _tighten(states[margin.state], margin)
        if problem.has_baseline:
            _keep_baseline(states[DISPATCH], problem.baselines_kw[place].tolist())

    names = uncertainty.coordinates
    model.name = NAME
    model.z = pyo.Param(list(names), initialize=dict(zip(names, z.tolist(), strict=True)))
    model.objective = pyo.Objective(expr=model.reserve_kw, sense=pyo.maximize)
    return model


def _keep_baseline(dispatch: State, baseline_kw: list[float]) -> None:
    steps = [t for t in dispatch.steps if not math.isnan(baseline_kw[t])]
    dispatch.block.parent_block().baseline = pyo.Constraint(
        steps, rule=lambda _, t: dispatch.block.export_kw[t] == baseline_kw[t]
    )


def _tighten(state: State, margin: Margin) -> None:
    """Do to the algebra what solve/margins.py does to the matrices."""
    kind, _, step, bus, size = margin
    if kind in ("import", "export"):
        row = state.block.connection[step]
        ends = (row.lb + size, row.ub) if kind == "import" else (row.lb, row.ub - size)
        row.set_value((ends[0], row.body, ends[1]))
        return
    if bus is None:
        row = state.block.product.reserve[step]
        row.set_value((row.lb, row.body - size * state.owed_kw[step], row.ub))
        return
    if kind == "rating":
        rows = [state.block.network.rating[bus, step, side] for side in SIDES]
    else:
        rows = [state.block.network.voltage_band[bus, step]]
    for row in rows:
        lower = row.lb if kind == "high voltage" else row.lb + size
        upper = row.ub if kind == "low voltage" else row.ub - size
        row.set_value((min(lower, upper), row.body, upper))


def model_bytes(model: Pyomo, suffix: str) -> bytes:
    """Write a model in the LP or the MPS format, with the names that it has in Pyomo."""
    with tempfile.TemporaryDirectory(prefix="vpp-reserve-") as folder:
        file = Path(folder, f"model{suffix}")
        model.write(str(file), io_options={"labeler": _Labeler()})
        return file.read_bytes()


class _Labeler:
    """Keeps to the characters that all solvers read. Ids that then look alike get a number."""

    def __init__(self) -> None:
        self._labels: dict[int, str] = {}
        self._uses: dict[str, int] = {}

    def __call__(self, component: Pyomo) -> str:
        if id(component) not in self._labels:
            name = component.getname(fully_qualified=True).replace("'", "")
            name = name.replace("[", "(").replace("]", ")")
            label = re.sub(r"[^A-Za-z0-9_.,()]", "_", name)[:_LONGEST_NAME]
            uses = self._uses[label] = self._uses.get(label, 0) + 1
            self._labels[id(component)] = f"{label}#{uses}" if uses > 1 else label
        return self._labels[id(component)]
