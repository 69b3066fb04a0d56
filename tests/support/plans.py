"""Small fleets, prices and calls for a day's plan and its operation."""

import numpy as np
import pandas as pd

from support.cases import write_case
from vpp_reserve import backtest, plan

DATE = "2024-04-15"
BATTERY = {"id": "b", "p_kw": 5000, "e_kwh": 10_000, "availability": 1, "wear_per_mwh": 20}
LOSSLESS = BATTERY | {"eta_charge": 1, "eta_discharge": 1}
ENGINE = {"id": "g", "p_kw": 2000, "cost_per_mwh": 100, "availability": 1, "ramp_kw_per_min": 1e5}
CHEAP_NOON = np.repeat([80, 120, 70, 10, 180, 100], 4)
QUICK = {"workers": 1, "solver": "highs"}


def plan_case(folder, product=None, settings="", **more):
    product = {"market": "fcr", "direction": "symmetric", "duration_h": 4, "reliability": 0.99} | (
        product or {}
    )
    settings += "\nsupply_curve.activation_share = 0"
    file = (
        write_case(folder, product=product, settings=settings, assumptions="real", **more)
        / "case.toml"
    )
    file.write_text(file.read_text().replace("format = 1", "format = 2"))
    return folder


def write_table(path, spacing, columns):
    """A day's table. A column is a number, or values that share the day equally."""
    times = pd.date_range(DATE, "2024-04-16", freq=spacing)[:-1]
    spread = {x: np.repeat(own, len(times) // np.size(own)) for x, own in columns.items()}
    pd.DataFrame({"time": times} | spread).to_csv(path, index=False)
    return path


def write_prices(folder, **columns):
    return write_table(folder / "prices.csv", "h", columns)


def write_awards(folder, *rows):
    lines = [f"{DATE} {hour:02}:00,{product},{mw}" for hour, product, mw in rows]
    (folder / "awards.csv").write_text("\n".join(["start,product,quantity_mw", *lines]))
    return folder / "awards.csv"


def planned(case, prices=None, out=None, **options):
    return plan(case, DATE, out, prices and write_prices(case, **prices), **QUICK | options)


def operated(case, calls, spacing="15min", prices=None, **options):
    activation = write_table(case / "calls.csv", spacing, calls)
    table = prices and write_prices(case, **prices)
    options = QUICK | {"force": True, "samples": 100} | options
    return backtest(case, DATE, DATE, case / "out", table, activation=activation, **options)
