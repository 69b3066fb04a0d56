import ast
import sys

import vpp_reserve
from support.commands import execute
from support.places import ROOT

LAYERS = ["case", "model", "solve", "estimate", "parallel", "results", "studies", "fcrd", "cli"]


def imported_layers(file):
    nodes = [
        node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)
    ]
    return {node.module.split(".")[1] for node in nodes if node.module.startswith("vpp_reserve.")}


def test_imports_run_one_way():
    for place, layer in enumerate(LAYERS):
        barred = set(LAYERS[place + 1 :])
        if layer in ("estimate", "parallel"):
            barred |= set(LAYERS[:place])
        files = list((ROOT / "vpp_reserve" / layer).rglob("*.py"))
        assert files
        for file in files:
            assert not imported_layers(file) & barred, file


def test_the_command_starts_without_the_engine_or_mpi():
    done = execute([sys.executable, "-c", "import sys, vpp_reserve.cli.main; print(*sys.modules)"])
    assert "typer" in done.stdout.split()
    assert not {"mpi4py", "gurobipy", "pyomo", "pandapower"} & set(done.stdout.split())


def test_every_public_name_is_there():
    for name in vpp_reserve.__all__:
        assert getattr(vpp_reserve, name).__name__ == name
