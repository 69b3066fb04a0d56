"""Real sites' forecasts and actual values, and what an error model would have promised of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from support.places import shared
from vpp_reserve.case.learnt import at_scores
from vpp_reserve.uncertainty.copula import Copula

LEAST_FORECAST = 0.05  # throughout a window that counts
RISKS = (0.1, 0.01, 0.001)


def _read(name, time="time"):
    table = pd.read_csv(shared(f"data/history/{name}.csv.gz"))
    return table.set_index(pd.to_datetime(table[time], utc=True)).sort_index()


def _site(forecast, actual):
    return pd.DataFrame({"forecast": forecast, "actual": actual})


def solar_plants():
    three, china = _read("gefcom-solar").groupby("site"), _read("pvod-station01")
    plants = {
        f"Australia {number}": _site(own.q50, own.actual).assign(p10=own.q10, p90=own.q90)
        for number, own in three
    }
    return plants | {"China": _site(china.forecast, china.actual)}


def belgium():
    """All of the country's PV, in quarter hours."""
    table = _read("elia-solar-2024", "DateTime")
    return _site(table.dayahead11hforecast, table.measured).div(table.monitoredcapacity, axis=0)


def wind_farm():
    table = _read("gefcom-wind-2012")
    return _site(table.forecast, table.actual)


def households():
    table = _read("wpuq-households-2020", "date")
    return _site(table.Predict, table["Agg Load"])


@dataclass(frozen=True)
class Windows:
    """A site's windows that count, with a row for each and a column for each step."""

    forecast: np.ndarray
    actual: np.ndarray
    hours: int = 4
    bands: np.ndarray | None = None  # by window, P10 or P90, and step

    @classmethod
    def of(cls, site, hours=4, first_h=0):
        """Cut windows that follow each other from this hour of the day, in UTC."""
        spacing = site.index.to_series().diff().min()
        site, steps = site.asfreq(spacing), pd.Timedelta(hours=hours) // spacing
        firsts = np.flatnonzero((site.index.minute == 0) & (site.index.hour % hours == first_h))
        rows = firsts[firsts + steps <= len(site), None] + np.arange(steps)
        forecast, actual = site.forecast.to_numpy()[rows], site.actual.to_numpy()[rows]
        counts = (forecast.min(axis=1) >= LEAST_FORECAST) & np.isfinite(actual).all(axis=1)
        bands = site.reindex(columns=["p10", "p90"]).to_numpy()[rows].transpose(0, 2, 1)
        return cls(forecast[counts], actual[counts].clip(0, 1), hours, bands[counts])

    def promises(self, typical, draws=20_000, band_rule=None):
        """The quantiles at `RISKS` of each window's lowest step, which is the plant's reserve."""
        steps = self.forecast.shape[1]
        z = np.random.default_rng(0).standard_normal((draws, steps + 1))
        errors = [typical.error("plant", forecast) for forecast in self.forecast]
        if band_rule:
            errors = list(map(band_rule.sized, errors, self.bands))
        scores = Copula((errors[0],), 3600 * self.hours / steps).scores(z)
        lowest = (at_scores(error.values, scores).min(axis=1) for error in errors)
        return np.array([np.quantile(each, RISKS) for each in lowest])

    def judge(self, promises):
        """For each column of promises: the share that failed, and their share of what came."""
        came = self.actual.min(axis=1, keepdims=True)
        return (came < promises - 1e-9).mean(axis=0), promises.mean(axis=0) / came.mean()
