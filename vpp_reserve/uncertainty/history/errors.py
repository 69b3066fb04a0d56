"""Learns the error of one forecast column from its past forecasts and actual values.

An error is centre + size × residual. A regression gives the centre and the size. The residuals
keep the skew and the tails that they had.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.learnt import HOME_KINDS, ErrorKind, LearntError
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS
from vpp_reserve.uncertainty.history.dependence import degrees_of_freedom
from vpp_reserve.uncertainty.history.quantiles import (
    CHANCES,
    by_age,
    chances_of,
    down_to_zero,
    quantiles,
    rounded,
)
from vpp_reserve.uncertainty.history.regression import Regression, hats

DAY_S = 86_400

_LAG_DAYS = 2  # from the last day that is known to the day of delivery
_HIGH_DAYS, _RECENT_DAYS = 20, 7
_FAINT = 0.03  # of the peak: below it, as at dawn, ratios are too wild to mix with the others
_POWER = 0.2  # of a ratio, to make its spread even: like a logarithm, but finite at 0
# Next to nothing of a large forecast is an outage, which can strike whatever the weather is.
_NOTHING, _LARGE, _OUTAGE = 0.02, 0.25, -1e9  # shares of the forecast and the peak; its residual
_SPELL_S = 3600  # shorter steps do not make a past that has more to tell of rare errors
_FOLDS, _FOLD_DAYS = 5, 4
_ALIKE = 0.5  # residuals count less as the rank of their size differs by this much
_RIDGE_DAYS = 1.0
_FEWEST_STEPS = 28  # with a forecast above faint; fewer allow no regression


class ErrorModel:
    """A column's error as it was known at the cut-off.

    `forecast` and `actual` have a row for each day up to the cut-off, a column for each time of
    day, and NaN in gaps. So have a vendor's P10 and P90, in `band`.
    """

    def __init__(
        self,
        column: str,
        kind: ErrorKind,
        forecast: Floats,
        actual: Floats,
        bridges: bool = True,
        band: Floats | None = None,
    ) -> None:
        self._bridges = bridges
        self.column, self.kind, self._forecast = column, kind, forecast
        known = np.isfinite(forecast + actual)
        self.days = int(known.any(axis=1).sum())
        self._spacing_s = DAY_S / forecast.shape[1]
        self._spell = max(1.0, _SPELL_S / self._spacing_s)
        self._is_signed = kind in ("temperature", *HOME_KINDS) or (
            kind == "load" and min(forecast[known].min(), actual[known].min()) < 0
        )
        self._is_relative = kind == "generation" or not (
            self._is_signed or (forecast[known] == 0).any()
        )
        self._faint = -np.inf
        errors, outage = actual - forecast, np.zeros_like(known)
        if self._is_relative:
            peak = max(0.0, float(np.quantile(forecast[known], 0.99)))
            self._faint = _FAINT * peak
            if (known & (forecast > self._faint)).sum() < _FEWEST_STEPS:
                self._faint = np.inf
            ratios = actual.clip(min=0) / np.where(forecast > 0, forecast, np.nan)
            self._faint_ratios = np.sort(ratios[known & (forecast > 0) & (forecast <= self._faint)])
            errors, outage = ratios**_POWER - 1, (ratios < _NOTHING) & (forecast > _LARGE * peak)
        used = known & (forecast > self._faint)
        self._scores = np.full(forecast.shape, np.nan)
        self._plain = (ratios - 1 if self._is_relative else errors)[used]
        band = np.full((2, *forecast.shape), np.nan) if band is None else band
        self._sides = (np.isfinite(band) & used).any(axis=2).sum(axis=1) >= FEWEST_HISTORY_DAYS
        if used.any():
            self._fit(np.where(used, errors, np.nan), outage[used], band[:, used])
        self._freedom = degrees_of_freedom(self._scores.ravel(), round(self._spell))

    def learnt(
        self, forecast: Floats, after_cut_off_s: Floats, band: Floats | None = None
    ) -> LearntError:
        """Tabulate what may come in steps with these forecasts, and middles at these times."""
        slots = (after_cut_off_s % DAY_S // self._spacing_s).astype(np.int64)
        ends = np.full((len(slots), 2), np.nan) if band is None else band.T
        values = np.array([self._values(*step) for step in zip(forecast, slots, ends, strict=True)])
        if not self._is_signed:
            values = values.clip(0, 1 if self.kind == "generation" else None)
        plain = self._plain if len(self._plain) else np.zeros(1)
        return LearntError(
            column=self.column,
            kind=self.kind,
            days=self.days,
            values=rounded(values),
            past_scores=self._scores.ravel(),
            spacing_s=self._spacing_s,
            degrees_of_freedom=self._freedom,
            is_relative=self._is_relative,
            past_errors=rounded(np.quantile(plain, CHANCES)),
            bias=round(float(plain.mean()), 6),
            spread=round(float(plain.std()), 6),
        )

    def _fit(self, errors: Floats, outage: Bools, band: Floats) -> None:
        used = np.isfinite(errors)
        days, slots = np.nonzero(used)
        self._high = _recent_high(self._forecast, self._bridges)
        self._recent = _recent_errors(errors)
        self._usual_widths = [np.nanmedian(x) for x in self._widths(self._forecast[used], band)]
        inputs = self._inputs(self._forecast[used], days, slots, band)
        self._knots = [np.unique(np.quantile(x, np.linspace(0.02, 0.98, 4))) for x in inputs]
        design, errors = self._design(self._forecast[used], days, slots, band), errors[used]
        weights = by_age(len(used) - days.astype(float))
        ridge = _RIDGE_DAYS * len(days) / len(np.unique(days))

        def fitted(rows: Bools) -> Regression:
            rows = rows & ~outage if (rows & ~outage).any() else np.ones_like(rows)
            return Regression.fitted(design[rows], errors[rows], weights[rows], ridge)

        # Each residual is from a fit that has not seen its day, as tomorrow's will be.
        self._regression, folds = fitted(days >= 0), days // _FOLD_DAYS % _FOLDS
        centre, size = np.empty((2, len(days)))
        for fold in np.unique(folds):
            centre[folds == fold], size[folds == fold] = fitted(folds != fold).at(
                design[folds == fold]
            )
        residuals = np.where(outage, _OUTAGE, (errors - centre) / size)
        order = np.argsort(residuals, kind="stable")
        self._residuals, self._weights = residuals[order], weights[order]
        self._sizes = np.sort(size)
        self._size_ranks = np.searchsorted(self._sizes, size[order]) / len(size)
        ranks = sum(np.searchsorted(self._residuals, residuals, side) for side in ("left", "right"))
        self._scores[used] = ndtri(ranks / (2 * len(residuals))).round(3)

    def _inputs(self, forecast: Floats, days: Ints, slots: Ints, band: Floats) -> list[Floats]:
        """List the forecast, its recent high at that time of day, and how near to that it is.

        For PV, those two stand for the sun's height and for how clear the sky is to be. Last
        come the widths of a band's sides, which are the usual ones where it is missing.
        """
        high = np.fmax(self._high[days, slots], forecast)
        each = zip(self._widths(forecast, band), self._usual_widths, strict=True)
        widths = [np.where(np.isnan(width), usual, width) for width, usual in each]
        return [forecast, high, forecast / high if self._is_relative else forecast - high, *widths]

    def _widths(self, forecast: Floats, band: Floats) -> list[Floats]:
        widths = ((band - forecast) * [[-1], [1]]).clip(min=0)[self._sides]
        return list(widths / forecast if self._is_relative else widths)

    def _design(self, forecast: Floats, days: Ints, slots: Ints, band: Floats) -> Floats:
        angle = 2 * np.pi * (slots + 0.5) * self._spacing_s / DAY_S
        waves = [wave(n * angle) / 2 for n in (1, 2) for wave in (np.sin, np.cos)]
        lines = map(hats, self._inputs(forecast, days, slots, band), self._knots)
        return np.column_stack([np.ones(len(days)), *lines, *waves, self._recent[days]])

    def _values(self, forecast: float, slot: int, band: Floats) -> Floats:
        if forecast <= self._faint:
            return max(0.0, forecast) * self._faint_table()
        tomorrow = np.array([len(self._forecast) - 1 + _LAG_DAYS])
        design = self._design(np.array([forecast]), tomorrow, np.array([slot]), band[:, None])
        (centre,), (size,) = self._regression.at(design)
        apart = self._size_ranks - np.searchsorted(self._sizes, size) / len(self._sizes)
        chances = chances_of(self._weights * np.exp(-0.5 * (apart / _ALIKE) ** 2), self._spell)
        errors = centre + size * quantiles(self._residuals, chances)
        if not self._is_relative:
            return np.asarray(forecast + errors)
        lowest = max(0.0, 1 + centre + size * self._residuals[0]) ** (1 / _POWER)
        return forecast * down_to_zero((1 + errors).clip(min=0) ** (1 / _POWER), lowest, chances[0])

    def _faint_table(self) -> Floats:
        ratios = self._faint_ratios if len(self._faint_ratios) else np.ones(1)
        chances = chances_of(np.ones(len(ratios)), self._spell)
        return down_to_zero(np.interp(CHANCES, chances, ratios), ratios[0], chances[0])


def _recent_high(forecast: Floats, bridges: bool) -> Floats:
    """Find the highest forecast at each time of day, in the weeks known before each day.

    The rows run on to the day of delivery. The first days take that of the first weeks. Unless
    it `bridges` a long gap with the weeks before, any sky after it is taken for a clear one.
    """
    span, is_known = min(_HIGH_DAYS, len(forecast)), np.isfinite(forecast).sum(axis=1) > 0
    highs = np.fmax.reduce(sliding_window_view(forecast, span, axis=0), axis=-1)
    for first in np.flatnonzero(sliding_window_view(is_known, span).sum(axis=1) < _RECENT_DAYS):
        if bridges and len(days := np.flatnonzero(is_known[: first + span])[-span:]):
            highs[first] = np.fmax.reduce(forecast[days], axis=0)
    return np.asarray(highs[(np.arange(len(forecast) + _LAG_DAYS) - _LAG_DAYS - span + 1).clip(0)])


def _recent_errors(errors: Floats) -> Floats:
    """Find the mean and the mean size of the errors in the week known before each day.

    Both are scaled to about ±1. The rows run on to the day of delivery.
    """

    def weekly(values: Floats) -> Floats:
        sums = np.convolve(np.nansum(values, axis=1), np.ones(_RECENT_DAYS))[: len(values)]
        return np.concatenate([np.zeros(_LAG_DAYS), sums])

    off = errors - np.nanmedian(errors)
    counts, columns = weekly(np.isfinite(errors).astype(float)), []
    for values in (off, np.abs(off)):
        means = weekly(values - np.nanmean(values)) / np.maximum(counts, counts.max() / 2 + 1e-9)
        columns.append((means / (2 * means.std() + 1e-9)).clip(-1.5, 1.5))
    return np.column_stack(columns)
