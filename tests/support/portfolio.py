"""Small cases with real devices, made in memory. The window is four hours from noon, in UTC."""

import numpy as np
import pandas as pd

from support.engine import forecast_z, reserve_function
from vpp_reserve import make_case

DAY = "2024-06-12"
HOURS = np.arange(24)
LOSSLESS = {"eta_charge": 1, "eta_discharge": 1}
FCR = {"market": "fcr"}
AFRR_UP, AFRR_DOWN = ({"market": "afrr", "direction": way} for way in ("up", "down"))
CHP = {"id": "chp", "p_kw": 2000, "p_min_kw": 1000, "ramp_kw_per_min": 1e5}
PARK = {"id": "park", "p_kw": 2000, "e_kwh": 4000} | LOSSLESS
HOMES = {"id": "homes", "count": 1500, "p_kw": 5, "e_kwh": 10, "soc_profile": "soc"} | LOSSLESS
PLANT = {"id": "plant", "p_kw": 2000, "shed_kw": 1000}
PUMP = {"id": "pump", "p_kw": 4, "cop": 3, "r_k_per_kw": 4, "c_kwh_per_k": 10}


def case_of(product=FCR, forecast=None, settings=None, network=None, **tables):
    """`forecast` is a table, or its hourly columns. The tables are lists of rows."""
    if not isinstance(forecast, pd.DataFrame | list):
        columns = {"price_per_mwh": 100, "temperature_c": 0} | (forecast or {})
        forecast = pd.DataFrame({"time": pd.date_range(DAY, periods=24, freq="h")} | columns)
    product = {"start": f"{DAY}T12:00", "duration_h": 4, "reliability": 0.9} | product
    return make_case(
        {"timezone": "UTC", "currency": "EUR", "product": product} | (settings or {}),
        forecast=forecast,
        network=network,
        **{name: pd.DataFrame(rows) for name, rows in tables.items() if rows},
    )


def reserve_kw(case, z=None):
    return reserve_function(case).solve_milp(forecast_z(case) if z is None else z)[0].reserve_kw
