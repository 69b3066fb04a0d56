"""Says why nothing may be bid or nominated from a run, also from one that a release has stored."""

from vpp_reserve.case.settings import Product
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import runs_of
from vpp_reserve.runs.run import Run

_NOTABLE_BURNING_SHARE = 0.1
_UNREAD = ". Correct the column, or list it in tables.ignore, and assess again"
# A run of format 1 lists no reasons, but its warnings show them by these words. Each has its cure.
_RELEASED_CAUSES = {
    "is a made-up starter forecast": ", and assess again",
    "is left alone in a case of format 1": ", and assess again",
    "is left alone, because": _UNREAD,
    "is not a column that we read": _UNREAD,
}


def reasons_against_bid(source: Run | Day) -> list[str]:
    found = list(source.summary.unfit_for_bid)
    if source.summary.format == 1:
        for warning in source.summary.warnings:
            found += [warning + cure for key, cure in _RELEASED_CAUSES.items() if key in warning]
        for run in runs_of(source):
            found += burning_warnings(run.case.settings.product, run.summary.burning_share)
    return list(dict.fromkeys(found))


def burning_warnings(product: Product, share: float) -> list[str]:
    """Forbid a bid if this share of a reserve, which rests on stores burning energy, is notable."""
    if share <= _NOTABLE_BURNING_SHARE:
        return []
    cure = "Set product.market or product.endurance_min, or product.recovery = after-window"
    if product.endurance_min is not None or product.recovery == "after-window":
        cure = "Assess a shorter window or endurance, or the stores as cases of one pool"
    return [
        f"over {_NOTABLE_BURNING_SHARE:.0%} of the reserve rests on stores burning energy: some "
        "charge while others discharge, and their losses act as a load. No price covers that "
        f"wear, so it cannot be bid. {cure}"
    ]
