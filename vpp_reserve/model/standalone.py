"""The model of one draw as plain Pyomo, with nothing left for our compiler to fill in."""

import math
import re
import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.correction import Margin
from vpp_reserve.model.build import build
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.rating import SIDES
from vpp_reserve.model.state import DISPATCH

NAME = "vpp_reserve_model"

_LONGEST_NAME = 240  # solvers take 255 characters, and the writer adds some


def model_at(case: Case, z: Floats) -> Pyomo:
    """Build the model whose optimum is g(z), with the case's baseline and its margins for AC."""
    formulation = build(case)
    model, uncertainty = formulation.model, formulation.uncertainty
    realisation = uncertainty.realise(z)
    for variables, rule in formulation.hints.uncertain_bounds:
        for variable, lower, upper in zip(variables, *rule(realisation), strict=True):
            variable.bounds = float(lower), float(upper)
    for margin in case.correction:
        _tighten(model, margin)
    if case.baseline_kw is not None:
        export_kw, kept_kw = model.state[DISPATCH].export_kw, case.baseline_kw.tolist()
        steps = [t for t, own_kw in enumerate(kept_kw) if not math.isnan(own_kw)]
        model.baseline = pyo.Constraint(steps, rule=lambda _, t: export_kw[t] == kept_kw[t])
    names = uncertainty.coordinates
    model.name = NAME
    model.z = pyo.Param(list(names), initialize=dict(zip(names, z.tolist(), strict=True)))
    model.objective = pyo.Objective(expr=model.reserve_kw, sense=pyo.maximize)
    return model


def _tighten(model: Pyomo, margin: Margin) -> None:
    """Do to the algebra what solve/margins.py does to the matrices."""
    kind, name, step, bus, size = margin
    state = model.state[name]
    if bus is None:
        row = state.product.reserve[step]
        terms = generate_standard_repn(row.body)
        pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
        held = sum(factor * variable for variable, factor in pairs if variable is model.reserve_kw)
        row.set_value((row.lb, row.body + size * held, row.ub))
        return
    if kind == "rating":
        rows = [state.network.rating[bus, step, side] for side in SIDES]
    else:
        rows = [state.network.voltage_band[bus, step]]
    for row in rows:
        upper = row.ub - size * (kind != "low voltage")
        row.set_value((min(row.lb + size * (kind != "high voltage"), upper), row.body, upper))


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
            self._labels[id(component)] = label + f"#{uses}" * (uses > 1)
        return self._labels[id(component)]
