"""The payments and penalties for a fleet's bids, as in the paper's equation 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import MARKET_ZONE
from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import date_of
from vpp_reserve.fcrd.reading.activation import read_activation
from vpp_reserve.fcrd.reading.prices import read_prices
from vpp_reserve.fcrd.rules import TOLERANCE_KW, UP, down_limit_kw
from vpp_reserve.findings import Findings
from vpp_reserve.warning_codes import Code

_YEAR_DAYS = 365.2425


@dataclass(frozen=True, eq=False)
class Settlement:
    """The prices and the activation in each of the fleet's hours."""

    per_mw_h: Floats  # hours × 2; NaN where there is no price
    activation: Floats | None  # 2 × hours × 60
    currency: str | None
    weeks_apart: int  # how much later the market's days are than the fleet's

    @property
    def basis(self) -> str:
        basis = "illustrative" if self.weeks_apart else "from the same dates"
        return f"{basis}, without penalties" if self.activation is None else basis

    def payments(self, bids_kw: Floats) -> Floats:
        return np.asarray(np.sum(bids_kw * self.per_mw_h, axis=1) / 1000)

    def penalties(self, flex_kw: Floats, bids_kw: Floats, factor: float) -> Floats:
        """Charge `factor` times the price for the largest shortfall of each hour and direction."""
        if self.activation is None:
            return np.zeros(len(bids_kw))
        available_kw = np.stack([flex_kw[UP], down_limit_kw(flex_kw)])
        missed_kw = (self.activation * bids_kw.T[:, :, None] - available_kw).max(axis=2).T
        return factor * self.payments(np.where(missed_kw > TOLERANCE_KW, missed_kw, 0))


def read_market(
    history: PastFlexibility,
    prices: Sequence[Path],
    activation: Path | None,
    pair: bool,
    findings: Findings,
) -> Settlement:
    """Read prices and activation. With `pair`, shift them by whole weeks to the fleet's days."""
    zone, clock_h = history.zone or MARKET_ZONE, history.hours.clock_h
    if history.zone is None:
        findings.warn(
            Code.CLOCK, Fault(f"the fleet's clock is taken to be {zone.key}; see --timezone")
        )
    table = called = None
    with findings.collecting():
        table = read_prices(prices, zone, findings)
    with findings.collecting():
        called = None if activation is None else read_activation(activation, zone, findings)
    findings.raise_abridged()
    assert table is not None

    weeks = _best_weeks(history.hours.days, np.unique(table.clock_h // 24)) if pair else 0
    market_h = clock_h + weeks * 7 * 24
    per_mw_h = table.at(market_h)
    is_priced = ~np.isnan(per_mw_h[:, UP])
    if not is_priced.any():
        cause = (
            f"the prices are of {_span(table.clock_h)}, and the fleet's days of {_span(clock_h)}"
        )
        if not pair:
            cause += "; --pair-weeks pairs them by whole weeks, for a profit that is illustrative"
        raise InputError(cause)
    if weeks:
        findings.warn(
            Code.UNREPRESENTATIVE,
            f"the profit is illustrative: the fleet's days of {_span(clock_h)} are paired with the "
            f"market's of {_span(market_h)}",
        )
    if not is_priced.all():
        findings.warn(
            Code.UNPRICED,
            f"{np.sum(~is_priced):,} of {len(clock_h):,} hours have no price; they earn nothing, "
            "and weights that find no price are equal",
        )
    if called is None:
        findings.warn(
            Code.UNREPRESENTATIVE, "without --activation, no penalty is taken from the profit"
        )
    elif not (is_covered := called.covers(market_h[is_priced])).any():
        cause = f"is of {_span(called.clock_min // 60)}, and covers none of the priced hours"
        raise InputError(Fault(f"{cause} of {_span(market_h[is_priced])}", str(activation)))
    elif not is_covered.all():
        findings.warn(
            Code.MISSING_VALUES,
            f"{np.sum(~is_covered):,} priced hours lack activation, so bear no penalty",
        )
    return Settlement(
        per_mw_h, None if called is None else called.at(market_h), table.currency, weeks
    )


def _best_weeks(days: Ints, priced_days: Ints) -> int:
    """Find the shift in weeks that prices the most days; of several, the nearest in season."""

    def merit(weeks: int) -> tuple[int, int, int]:
        years = 7 * weeks / _YEAR_DAYS
        off_season_weeks = round(abs(years - round(years)) * _YEAR_DAYS / 7)
        return int(np.isin(days + 7 * weeks, priced_days).sum()), -off_season_weeks, -abs(weeks)

    earliest, latest = (priced_days[0] - days[-1]) // 7, (priced_days[-1] - days[0]) // 7
    return max(range(earliest, latest + 1), key=merit)


def _span(clock_h: Ints) -> str:
    return f"{date_of(clock_h.min() // 24)} to {date_of(clock_h.max() // 24)}"
