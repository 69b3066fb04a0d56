"""How much reserve a virtual power plant can promise, and at what price.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vpp_reserve.case.case import Case
    from vpp_reserve.case.examples import init_case
    from vpp_reserve.case.importing.run import Imported, import_table
    from vpp_reserve.case.load import load_case
    from vpp_reserve.errors import Fault, InputError, RunError
    from vpp_reserve.results.folder import read_run
    from vpp_reserve.results.run import Run, Summary
    from vpp_reserve.solve.limits import Limit
    from vpp_reserve.studies.assess import assess
    from vpp_reserve.studies.forecast import ForecastReserve, solve_forecast

    __version__: str

__all__ = [
    "Case",
    "Fault",
    "ForecastReserve",
    "Imported",
    "InputError",
    "Limit",
    "Run",
    "RunError",
    "Summary",
    "assess",
    "import_table",
    "init_case",
    "load_case",
    "read_run",
    "solve_forecast",
]

# Imported on first use, so that workers and `--help` do not wait for pandapower and Pyomo.
_MODULES = {
    "Case": "case.case",
    "Fault": "errors",
    "ForecastReserve": "studies.forecast",
    "Imported": "case.importing.run",
    "InputError": "errors",
    "Limit": "solve.limits",
    "Run": "results.run",
    "RunError": "errors",
    "Summary": "results.run",
    "assess": "studies.assess",
    "import_table": "case.importing.run",
    "init_case": "case.examples",
    "load_case": "case.load",
    "read_run": "results.folder",
    "solve_forecast": "studies.forecast",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("vpp-reserve")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
