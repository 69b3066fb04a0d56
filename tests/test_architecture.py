import ast
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

import vpp_reserve
from support.commands import execute
from support.places import ROOT

PACKAGE = ROOT / "vpp_reserve"
LAYERS = [
    *("case", "uncertainty", "inputs", "model", "solve", "prototypes", "ac", "estimate"),
    *("parallel", "runs", "outputs"),
    *("reserve", "studies", "fcrd", "cli"),
]
ALSO_BARRED = {
    "model": {"inputs"},
    "solve": {"inputs"},
    "estimate": {"case", "uncertainty", "inputs", "model", "solve"},
    "parallel": {"case", "uncertainty", "inputs", "model", "solve", "estimate"},
}


def imported_names(source):
    """All that a source imports, also within a function or under TYPE_CHECKING."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full, so that this test sees them"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [name for name in names if name.startswith("vpp_reserve.")]


def imported_layers(source):
    return {name.split(".")[1] for name in imported_names(source)} & {*LAYERS}


def sort_by_imports(sources):
    """Order the modules, given their sources by name. A CycleError lists those of a cycle."""

    def module_of(name):
        return name if name in sources else name.rpartition(".")[0]

    graph = {name: set(map(module_of, imported_names(text))) for name, text in sources.items()}
    return list(TopologicalSorter(graph).static_order())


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


def test_no_modules_import_each_other():
    sources = {}
    for file in PACKAGE.rglob("*.py"):
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
        sources[name.removesuffix(".__init__")] = file.read_text()
    order = sort_by_imports(sources)
    assert order.index("vpp_reserve.model.state") < order.index("vpp_reserve.model.levels")


@pytest.mark.parametrize(
    "closing",
    [
        "import vpp_reserve.a",
        "if TYPE_CHECKING:\n    from vpp_reserve.a import A",
        "def late():\n    from vpp_reserve import a",
    ],
)
def test_a_cycle_is_found_however_it_is_closed(closing):
    sources = {
        "vpp_reserve.a": "from vpp_reserve.b import B",
        "vpp_reserve.b": "from vpp_reserve import c",
        "vpp_reserve.c": "",
    }
    assert sort_by_imports(sources) == sorted(sources, reverse=True)
    with pytest.raises(CycleError):
        sort_by_imports(sources | {"vpp_reserve.c": closing})


def test_the_command_starts_without_the_engine_or_mpi():
    done = execute([sys.executable, "-c", "import sys, vpp_reserve.cli.main; print(*sys.modules)"])
    assert "typer" in done.stdout.split()
    assert not {"mpi4py", "gurobipy", "pyomo", "pandapower"} & set(done.stdout.split())


def test_every_public_name_is_there():
    for name in vpp_reserve.__all__:
        assert getattr(vpp_reserve, name).__name__ == name
