"""Finds the marks on values that `init --network` made up, or that an unfit run has passed on.

Each forbids a bid.
"""

from vpp_reserve.errors import Fault
from vpp_reserve.inputs.tables.reader import Table

MARK = "starter"  # as a column of a table, or as the value of a key
UNFIT = "unfit_for_bid"  # a column of a table that we wrote from inputs that forbid a bid
STAND_INS = {"timezone": "UTC", "currency": "EUR"}  # so that a case with marked keys runs


def starter_warnings(forecast: Table) -> list[Fault]:
    cause = (
        "is a made-up starter forecast, so no result from it is fit for a bid. "
        f"Replace it, or put in your own values and delete the column `{MARK}`"
    )
    return [Fault(cause, str(forecast.path))] if forecast.has(MARK) else []


def inherited_reasons(forecast: Table) -> list[Fault]:
    if not forecast.has(UNFIT):
        return []
    reasons = "".join(forecast.column(UNFIT))
    cause = (
        f"comes from a run whose inputs forbid a bid ({reasons}). Start from the "
        f"case's own files; or in a saved case, correct that and delete the column `{UNFIT}`"
    )
    return [Fault(cause, str(forecast.path))]


def guessed_devices(table: Table) -> list[Fault]:
    cause = (
        "is a starter table, which guesses that these devices are yours to control. Give "
        "ramp_kw_per_min = 0 to those that are not, correct the other guesses that the column "
        f"`{MARK}` names, and delete that column"
    )
    return [Fault(cause, str(table.path))] if table.has(MARK) else []
