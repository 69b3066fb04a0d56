"""Generated fleets of any size, without a network."""

import numpy as np

from support.cases import write_case

PRODUCT = {"duration_h": 4, "direction": "symmetric", "recovery": "after-window"}


def batteries(count, **cells):
    """Home batteries that all differ."""
    rng = np.random.default_rng(count)
    p_kw = rng.uniform(3, 10, count).round(2)
    e_kwh = (p_kw * rng.uniform(1.5, 3.2, count)).round(1)
    rows = zip(p_kw, e_kwh, rng.uniform(0.3, 0.7, count).round(2), strict=True)
    return [
        {"id": f"b{n}", "p_kw": p, "e_kwh": e, "soc_start": soc, "wear_per_mwh": 40} | cells
        for n, (p, e, soc) in enumerate(rows)
    ]


def sessions(count):
    """Cars that all differ, and are plugged in for at least a part of the afternoon."""
    rng = np.random.default_rng(count)
    arrival = np.datetime64("2024-04-15T07:00") + rng.integers(0, 400, count)
    departure = np.datetime64("2024-04-15T15:00") + rng.integers(30, 400, count)
    rows = zip(arrival, departure, rng.uniform(3, 14, count).round(1), strict=True)
    car = {"e_kwh": 60, "soc_arrival": 0.4, "charge_kw": 11}
    return [
        {"id": f"e{n}", "arrival": str(start), "departure": str(end), "energy_kwh": kwh} | car
        for n, (start, end, kwh) in enumerate(rows)
    ]


def write_fleet(folder, product=PRODUCT, **more):
    return write_case(folder, product=product, **more)
