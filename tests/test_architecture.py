import ast
import sys

import vpp_reserve
from support.commands import execute
from support.places import ROOT

PACKAGE = ROOT / "vpp_reserve"
LAYERS = [
    *("case", "uncertainty", "inputs", "model", "solve", "ac", "estimate", "parallel", "runs"),
    "outputs",
    *("reserve", "studies", "fcrd", "cli"),
]
ALSO_BARRED = {
    "model": {"inputs"},
    "solve": {"inputs"},
    "estimate": {"case", "uncertainty", "inputs", "model", "solve"},
    "parallel": {"case", "uncertainty", "inputs", "model", "solve", "estimate"},
}


def imported_layers(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full, so that this test sees them"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("vpp_reserve.")} & {*LAYERS}


def test_every_form_of_import_is_seen():
    source = "import vpp_reserve.cli.main\nfrom vpp_reserve import runs\n"
    source += "def f():\n    from vpp_reserve.inputs.tables import reader"
    assert imported_layers(source) == {"cli", "runs", "inputs"}


def test_every_package_has_its_place():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_imports_run_one_way():
    for file in PACKAGE.glob("[a-z]*.py"):
        assert not imported_layers(file.read_text()), file
    for place, layer in enumerate(LAYERS):
        barred = {*LAYERS[place + 1 :], *ALSO_BARRED.get(layer, ())}
        for file in (PACKAGE / layer).rglob("*.py"):
            assert not imported_layers(file.read_text()) & barred, file


def test_the_command_starts_without_the_engine_or_mpi():
    done = execute([sys.executable, "-c", "import sys, vpp_reserve.cli.main; print(*sys.modules)"])
    assert "typer" in done.stdout.split()
    assert not {"mpi4py", "gurobipy", "pyomo", "pandapower"} & set(done.stdout.split())


def test_every_public_name_is_there():
    for name in vpp_reserve.__all__:
        assert getattr(vpp_reserve, name).__name__ == name
