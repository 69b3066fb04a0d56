import gc
import os
from functools import cache
from importlib import import_module

import pytest
from hypothesis import HealthCheck, settings

# The tests fill the cores themselves, and BLAS threads would only spin. NumPy is not loaded yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Else each process that a test starts would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@cache
def _drawers():
    """The real functions that draw the reports, by module and name."""
    names = {
        "reserve.assess": "draw_run",
        "reserve.day": "draw_run",
        "reserve.plan.job": "draw_run",
        "studies.folder": "draw_study",
    }
    places = [(import_module(f"vpp_reserve.{module}"), name) for module, name in names.items()]
    return {place: getattr(*place) for place in places}


@pytest.fixture(scope="module")
def _no_pictures():
    """Drawing takes longer than a small run. `write_report` and other processes still draw."""
    with pytest.MonkeyPatch.context() as patch:
        for module, name in _drawers():
            patch.setattr(module, name, lambda _: b"")
        yield


@pytest.fixture
def _pictures(monkeypatch):
    """Draw after all, for one test of a module that has `_no_pictures`."""
    for (module, name), draw in _drawers().items():
        monkeypatch.setattr(module, name, draw)


@pytest.hookimpl(tryfirst=True)  # before xdist reads the marks
def pytest_collection_modifyitems(items):
    """Give the tests that share a module's fixtures to one worker, which then makes them once.

    Fixtures that only patch something begin with an underscore, and are cheap.
    """
    for item in items:
        shares = any(
            definitions[-1].scope == "module" and not name.startswith("_")
            for name, definitions in item._fixtureinfo.name2fixturedefs.items()
        )
        if shares and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_collection_finish():
    """Keep the garbage collector from walking every imported library again and again."""
    gc.freeze()
    gc.set_threshold(50_000)
