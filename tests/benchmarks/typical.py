"""Fits the typical errors of history/typical.py, and judges them on what a fit has not seen.

    PYTHONPATH=tests python tests/benchmarks/typical.py fit|judge|bands

Needs ../shared.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.special import ndtr, ndtri

from support.sites import (
    LEAST_FORECAST,
    RISKS,
    Windows,
    belgium,
    households,
    solar_plants,
    wind_farm,
)
from vpp_reserve.uncertainty.history.bands import BandRule
from vpp_reserve.uncertainty.history.dependence import degrees_of_freedom
from vpp_reserve.uncertainty.history.regression import hats
from vpp_reserve.uncertainty.history.typical import KNOT_SCORES, SOLAR, Typical

FORECASTS = {"solar": (0.05, 0.8), "wind": (0.1, 0.3, 0.8), "load": (1,)}
CUT_IN = {"wind": 0.03}
SCORES = np.array(KNOT_SCORES, dtype=float)
# Of the fitted windows that get a promise at 90%. Solar leaves room for the worst of its plants.
FAILING = {"solar": 0.082, "wind": 0.12}
FAILING_WITH_BAND = 0.1


def quantile_line(design, ratios, chance):
    """Quantile regression of ratios that end at 0: rows whose line is below 0 drop out."""
    rows = design[:, 0] <= np.quantile(design[:, 0], 0.55)  # the higher forecasts come first
    for _ in range(4):
        sums = (1 - chance) * design[rows].sum(axis=0)
        line = -linprog(
            -ratios[rows], A_eq=design[rows].T, b_eq=sums, bounds=(0, 1)
        ).eqlin.marginals
        if (design @ line > 1e-9).sum() in (0, rows.sum()):
            break
        rows = design @ line > 1e-9
    return line


def fit(name, sites):
    rows = pd.concat([site.asfreq("h") for site in sites])
    forecast = rows.forecast.where(rows.forecast >= LEAST_FORECAST).to_numpy()
    ratios = rows.actual.clip(lower=0).to_numpy() / forecast
    known, knots = np.isfinite(ratios), FORECASTS[name]
    design = hats(forecast[known], np.array(knots))
    table = np.column_stack([quantile_line(design, ratios[known], ndtr(s)) for s in SCORES])
    table[:, SCORES == 0] = 1  # the user's forecast stays the usual day

    # Errors become scores by their rank among those of like forecasts.
    alike = pd.Series(ratios).groupby(pd.qcut(forecast, 1 if name == "load" else 8, labels=False))
    scores = ndtri((alike.rank() - 0.5) / alike.transform("count"))
    over_time = round(float(scores.autocorr()), 2), degrees_of_freedom(scores.to_numpy(), 1)

    def stretched(factor):
        at = np.where(SCORES < 0, factor * SCORES, SCORES)
        lines = np.array([np.interp(at, SCORES, line) for line in table])
        if name != "load":
            lines[:, 0] = lines[:, 0].clip(max=0)  # any plant can be out
        lines = np.minimum.accumulate(lines[:, ::-1], axis=1)[:, ::-1].round(2) + 0.0
        by_forecast = dict(zip(knots, map(tuple, lines.tolist()), strict=True))
        return Typical(name, by_forecast, *over_time, CUT_IN.get(name, 0))

    if name == "load":
        return stretched(1)
    windows = joined([Windows.of(site, first_h=hour) for site in sites for hour in (0, 2)])
    low, high = 0.8, 1.2
    for _ in range(7):
        middle = (low + high) / 2
        promises = windows.promises(stretched(middle), draws=2000)
        failed = windows.judge(promises)[0][0] / (promises[:, 0] > 0).mean()
        low, high = (middle, high) if failed > FAILING[name] else (low, middle)
    return stretched(high)


def joined(parts):
    forecast, actual = np.vstack([x.forecast for x in parts]), np.vstack([x.actual for x in parts])
    return Windows(forecast, actual, parts[0].hours, np.vstack([x.bands for x in parts]))


def fit_band(typical, plants):
    """Give each weight the score at which its promises just hold, and take the best of those."""
    windows, found = joined(list(map(Windows.of, plants))), {}
    for weight in (0.25, 0.5, 0.75, 1):
        low, high, volume = 0.3, 1.9, 0
        for _ in range(6):
            rule = BandRule(middle := (low + high) / 2, weight)
            failed, volumes = windows.judge(windows.promises(typical, 1000, rule))
            if failed[0] > FAILING_WITH_BAND:
                high = middle
            else:
                low, volume = middle, volumes[0]
        found[BandRule(round(low, 3), weight)] = volume
    return max(found, key=found.get)


def judge_bands(cut):
    plants = solar_plants()
    banded = {name: plant for name, plant in plants.items() if "p10" in plant}
    for name, plant in banded.items():
        typical = fit("solar", [other for other in plants.values() if other is not plant])
        rule = fit_band(typical, [other for other in banded.values() if other is not plant])
        show(f"{name}, {rule}", windows := cut(plant), windows.promises(typical, band_rule=rule))
    print("On all three:", fit_band(SOLAR, banded.values()))


def show(label, windows, promises):
    failed, volume = windows.judge(promises)
    cells = (f"{share:.1%}, {kept:.2f}" for share, kept in zip(failed, volume, strict=True))
    print(
        f"| {label} | {len(promises):,} | {(promises[:, 0] > 0).sum():,} | {' | '.join(cells)} |",
        flush=True,
    )


def judge(cut):
    print(
        "| Left out | Windows | Promises at 90% |",
        " | ".join(f"{1 - risk:.1%}" for risk in RISKS),
        "|",
    )
    plants = solar_plants()
    for name, plant in plants.items():
        typical = fit("solar", [other for other in plants.values() if other is not plant])
        show(name, windows := cut(plant), windows.promises(typical))
    country = belgium()
    for label, site in (("hours", country.resample("h").mean()), ("quarter hours", country)):
        show(f"Belgium, {label}", windows := cut(site), windows.promises(SOLAR))
    farm, parts, promises = wind_farm(), [], []
    for months in np.arange(1, 13).reshape(4, 3):
        is_out = farm.index.month.isin(months)
        parts.append(cut(farm[is_out]))
        promises.append(parts[-1].promises(fit("wind", [farm[~is_out]])))
        show(f"Wind, months {months[0]} to {months[-1]}", parts[-1], promises[-1])
    show("Wind, all those", joined(parts), np.vstack(promises))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["fit", "judge", "bands"])
    parser.add_argument("--hours", type=int, default=4, help="Of the windows that are judged.")
    parser.add_argument("--first-h", type=int, default=0, help="When the first begins, in UTC.")
    given = parser.parse_args()
    cut = partial(Windows.of, hours=given.hours, first_h=given.first_h)
    if given.what == "judge":
        judge(cut)
    elif given.what == "bands":
        judge_bands(cut)
    else:
        print(fit("solar", solar_plants().values()))
        print(fit("wind", [wind_farm()]))
        print(fit("load", [households()]))


if __name__ == "__main__":
    main()
