"""From the folder of `fcrd bid` to its offers."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, ValidationError

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import read_bytes
from vpp_reserve.outputs.bids.offers import Offer, Supply
from vpp_reserve.runs.names import SUMMARY

_BUFFER, _ENDURANCE_MIN, _EPSILON = 0.2, 20, 0.1


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Hour(_Part):
    up_kw: NonNegativeFloat
    down_kw: NonNegativeFloat


class _Rules(_Part):
    epsilon: float
    buffer: float
    endurance_min: int


class _Strategy(_Part):
    confidence: float | None


class _Bids(_Part):
    """The fields of its summary.json that matter here."""

    format: Literal[1]
    date: dt.date
    timezone: ZoneInfo | None
    method: str
    rules: _Rules
    strategy: _Strategy
    hours: list[_Hour] = Field(min_length=24, max_length=24)
    warnings: list[str]


def read_p90_bids(folder: Path) -> Supply:
    """Up and down were fitted together, so both can be sold."""
    bids = _read(folder / SUMMARY)
    if bids.method == "oracle":
        raise InputError(Fault("the oracle's bids are hindsight, and cannot be sold", str(folder)))
    if bids.timezone is None:
        cause = "the bids' clock is not known; repeat `fcrd bid` with --timezone"
        raise InputError(Fault(cause, str(folder)))
    offers = []
    for start, end in pairwise(_hour_edges(bids.date, bids.timezone)):
        hour = bids.hours[start.hour]
        offers += [Offer(start, end, "up", hour.up_kw), Offer(start, end, "down", hour.down_kw)]
    return Supply(
        f"FCR-D bids for {bids.date}",
        tuple(offers),
        holds_energy_buffer=True,  # or else `_caveats` says what they lack
        only_for="fcr-d",
        warnings=tuple(_caveats(bids)),
    )


def _read(file: Path) -> _Bids:
    try:
        return _Bids.model_validate_json(read_bytes(file))
    except ValidationError:
        cause = "is damaged, or from a later release"
        if file.with_name("backtest.csv").exists():
            cause = "is of a backtest, which has no bids to sell; `fcrd bid` makes them"
        raise InputError(Fault(cause, str(file))) from None


def _hour_edges(day: dt.date, zone: ZoneInfo) -> list[dt.datetime]:
    """A day with a clock change has 23 or 25 hours."""
    first_s, last_s = (
        round(dt.datetime.combine(day + dt.timedelta(days=later), dt.time(), zone).timestamp())
        for later in (0, 1)
    )
    return [dt.datetime.fromtimestamp(s, zone) for s in range(first_s, last_s + 1, 3600)]


def _caveats(bids: _Bids) -> Iterator[str]:
    rules = bids.rules
    yield from (f"the run says: {warning}" for warning in bids.warnings)
    yield (
        f"these bids may be short {100 * rules.epsilon:.4g}% of the time. Energinet's P90 rule "
        f"allows {_EPSILON:.0%}; another operator may allow less"
    )
    if bids.strategy.confidence is None and bids.method != "cvar" and rules.epsilon >= _EPSILON:
        yield "without --confidence, such bids fail about every second audit"
    if rules.buffer < _BUFFER or rules.endurance_min < _ENDURANCE_MIN:
        yield (
            f"FCR-D asks for a buffer of {_BUFFER:.0%} and {_ENDURANCE_MIN} minutes of endurance, "
            f"and these bids hold {100 * rules.buffer:.4g}% and {rules.endurance_min}"
        )
