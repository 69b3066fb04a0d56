"""Reads the FCR-D bids that `fcrd bid` wrote, as offers for a bid file."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import find_zone
from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.bids.offers import Offer, Supply
from vpp_reserve.runs.fcrd import Bids, read_fcrd_summary
from vpp_reserve.runs.names import SUMMARY
from vpp_reserve.warning_codes import Code, CodedWarning

_BUFFER, _ENDURANCE_MIN = MARKETS["fcr-d"].buffer_share, MARKETS["fcr-d"].endurance_min
_EPSILON = 0.1


def read_p90_bids(folder: Path) -> Supply:
    """Read the folder of `fcrd bid`. Up and down were fitted together, so both can be sold."""
    bids, file = read_fcrd_summary(folder), str(folder / SUMMARY)
    if not isinstance(bids, Bids):
        cause = "is of a backtest, which has no bids to sell; `fcrd bid` makes them"
        raise InputError(Fault(cause, file))
    if bids.method == "oracle":
        raise InputError(Fault("the oracle's bids are hindsight, and cannot be sold", str(folder)))
    if bids.timezone is None:
        cause = "the bids' clock is not known; repeat `fcrd bid` with --timezone"
        raise InputError(Fault(cause, str(folder)))
    zone = find_zone(bids.timezone)
    if not zone or len(bids.hours) != 24 or any(min(h.up_kw, h.down_kw) < 0 for h in bids.hours):
        raise InputError(Fault("is damaged, or from a later release", file))
    rules = bids.rules
    if rules.buffer < _BUFFER or rules.endurance_min < _ENDURANCE_MIN:
        cause = (
            f"FCR-D asks for a buffer of {_BUFFER:.0%} and {_ENDURANCE_MIN} minutes of endurance, "
            f"and these bids hold {100 * rules.buffer:.4g}% and {rules.endurance_min}; repeat "
            "`fcrd bid` without --buffer and --endurance-min"
        )
        raise InputError(Fault(cause, str(folder)))
    offers = []
    for start, end in pairwise(_hour_edges(bids.date, zone)):
        hour = bids.hours[start.hour]
        offers += [Offer(start, end, "up", hour.up_kw), Offer(start, end, "down", hour.down_kw)]
    return Supply(
        f"FCR-D bids for {bids.date}",
        tuple(offers),
        only_for="fcr-d",
        warnings=tuple(_caveats(bids)),
        assumed=(
            f"coming days are like the {bids.sample_days} that the bids were fitted on",
            f"the operator allows {100 * rules.epsilon:.4g}% of {rules.count}s to be short, and "
            f"asks for {rules.endurance_min} minutes of endurance",
        ),
    )


def _hour_edges(day: dt.date, zone: ZoneInfo) -> list[dt.datetime]:
    """List the edges of the day's hours, of which a day with a clock change has 23 or 25."""
    first_s, last_s = (
        round(dt.datetime.combine(day + dt.timedelta(days=later), dt.time(), zone).timestamp())
        for later in (0, 1)
    )
    return [dt.datetime.fromtimestamp(s, zone) for s in range(first_s, last_s + 1, 3600)]


def _caveats(bids: Bids) -> Iterator[CodedWarning]:
    rules = bids.rules
    yield from (warning.within("the run says: ") for warning in bids.warnings)
    if rules.epsilon > _EPSILON:
        yield Code.MAY_OVERBID.warning(
            f"these bids may be short {100 * rules.epsilon:.4g}% of the time, and Energinet's P90 "
            f"rule allows {_EPSILON:.0%}"
        )
    if bids.strategy.confidence is None and bids.method != "cvar" and rules.epsilon >= _EPSILON:
        yield Code.MAY_OVERBID.warning(
            "these bids have no confidence, and such bids fail about every second audit"
        )
