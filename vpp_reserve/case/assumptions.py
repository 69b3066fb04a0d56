"""The two tables of defaults that the key `assumptions` picks. A key that the case states wins.

docs/defaults.md gives the reason for each, and the source of each figure.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from vpp_reserve.case.markets import MARKETS

Assumptions = Literal["real", "paper"]
ErrorSource = Literal["auto", "stated", "history", "typical"]
AcRule = Literal["warn", "correct"]


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What a case is taken to mean where it is silent."""

    errors: ErrorSource
    autocorrelation: float  # of stated errors that are an hour apart
    holds_in_each_row: bool  # of the forecast; else a step has the mean of its rows
    mends_history: bool  # allows for its false spells, long gaps and want of common days
    availability: float  # of batteries and firm generators
    lasts_whole_window: bool  # the endurance, if no market, endurance or recovery is stated
    ac: AcRule
    heeds_bus_limits: bool  # of the grid file, where the case states no voltage limit
    activation_share: Mapping[str | None, float]  # by market; 0 for one that is not listed
    reliable_day_share: bool  # else a day's windows hold together at the forecast only
    prices_whole_day: bool  # else each of its windows is priced alone
    needs_ramp: bool  # of a firm generator, in a product that is faster than 5 minutes
    needs_profile: bool  # of a generator whose table gives others one
    confirms_few_samples: bool  # of subset simulation, by the guided method; else it warns


REAL = Defaults(
    errors="auto",
    autocorrelation=0.85,
    holds_in_each_row=True,
    mends_history=True,
    availability=0.99,
    lasts_whole_window=True,
    ac="correct",
    heeds_bus_limits=True,
    activation_share={None: 0.1} | {name: one.activation_share for name, one in MARKETS.items()},
    reliable_day_share=True,
    prices_whole_day=True,
    needs_ramp=True,
    needs_profile=True,
    confirms_few_samples=True,
)
PAPER = Defaults(
    errors="stated",
    autocorrelation=1,
    holds_in_each_row=False,
    mends_history=False,
    availability=1,
    lasts_whole_window=False,
    ac="warn",
    heeds_bus_limits=False,
    activation_share={},
    reliable_day_share=False,
    prices_whole_day=False,
    needs_ramp=False,
    needs_profile=False,
    confirms_few_samples=False,
)
DEFAULTS: dict[Assumptions, Defaults] = {"real": REAL, "paper": PAPER}
