"""Says why nothing may be bid or nominated from a run, also from one that a release has stored."""

from vpp_reserve.case.settings import Product
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.run import Run
from vpp_reserve.warning_codes import Code, CodedWarning

_NOTABLE_BURNING_SHARE = 0.1
# Releases only warned of these, so their texts do not say what a bid needs.
_RELEASED_CURES = {
    Code.STARTER_VALUE: ", and assess again",
    Code.UNREAD_COLUMN: ". Correct the column, or list it in tables.ignore, and assess again",
}


def reasons_against_bid(source: Run | Day) -> list[CodedWarning]:
    found = list(source.summary.unfit_for_bid)
    if source.summary.format == 1:
        found = [reason.within(after=_RELEASED_CURES.get(reason.kind, "")) for reason in found]
        for run in source.runs:
            found += burning_warnings(run.case.settings.product, run.summary.burning_share)
    return list(dict.fromkeys(found))


def burning_warnings(product: Product, share: float) -> list[CodedWarning]:
    """Forbid a bid if this share of a reserve, which rests on stores burning energy, is notable."""
    if share <= _NOTABLE_BURNING_SHARE:
        return []
    cure = "Set product.market or product.endurance_min, or product.recovery = after-window"
    if product.endurance_min is not None or product.recovery == "after-window":
        cure = "Assess a shorter window or endurance, or the stores as cases of one pool"
    return [
        Code.BURNS_ENERGY.warning(
            f"over {_NOTABLE_BURNING_SHARE:.0%} of the reserve rests on stores burning energy: "
            "some charge while others discharge, and their losses act as a load. No price covers "
            f"that wear, so it cannot be bid. {cure}"
        )
    ]
