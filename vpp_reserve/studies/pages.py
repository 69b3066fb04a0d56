"""The report of any result, as a page or as Matplotlib figures."""

from matplotlib.figure import Figure

from vpp_reserve.errors import InputError
from vpp_reserve.outputs.report import pages
from vpp_reserve.outputs.report.page import Page
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run
from vpp_reserve.studies.backtest.page import backtest_page
from vpp_reserve.studies.backtest.results import Backtest
from vpp_reserve.studies.duration.page import duration_page
from vpp_reserve.studies.duration.results import DurationStudy
from vpp_reserve.studies.sweep.page import sweep_page
from vpp_reserve.studies.sweep.results import Sweep


def figures(result: Run | Day | Plan | Sweep | DurationStudy | Backtest) -> dict[str, Figure]:
    """Draw the charts of a result's report, each under its section's title. No file is written."""
    return page_of(result).figures()


def page_of(result: Run | Day | Plan | Sweep | DurationStudy | Backtest) -> Page:
    match result:
        case Run() | Day() | Plan():
            return pages.page_of(result)
        case Sweep():
            return sweep_page(result)
        case DurationStudy():
            return duration_page(result)
        case Backtest():
            return backtest_page(result)
    raise InputError(
        f"figures takes a run, a day, a plan, a study or a backtest, not {result!r:.80}"
    )
