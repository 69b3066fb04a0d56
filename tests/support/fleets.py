"""Generated fleets of any size, without a network."""

import numpy as np

from support.cases import write_case

PRODUCT = {"duration_h": 4, "direction": "symmetric", "recovery": "after-window"}
FCR = {"market": "fcr", "direction": "symmetric", "duration_h": 4, "step_min": 15}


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


def heat_pumps(count, **cells):
    """Heat pumps in houses that all differ, each sized for about −10 °C."""
    rng = np.random.default_rng(count)
    r_k_per_kw, cop = rng.uniform(3, 7, count).round(2), rng.uniform(2.8, 4, count).round(2)
    p_kw = (rng.uniform(30, 40, count) / r_k_per_kw / cop).round(2)
    rows = zip(p_kw, cop, r_k_per_kw, rng.uniform(6, 14, count).round(1), strict=True)
    return [
        {"id": f"h{n}", "p_kw": p, "cop": cop, "r_k_per_kw": r, "c_kwh_per_k": c} | cells
        for n, (p, cop, r, c) in enumerate(rows)
    ]


def mixed_fleet(folder, count, product=FCR, **more):
    """A third each of batteries that can fail, cars and heat pumps, on a day in spring."""
    third, hours = count // 3, np.arange(24)
    case = write_case(
        folder,
        product=product,
        forecast={"price_per_mwh": 100 + 40 * np.sin(hours / 2), "temperature_c": 6 + hours / 8},
        batteries=batteries(count - 2 * third, availability=0.99),
        ev_sessions=sessions(third),
        heat_pumps=heat_pumps(third),
        **more,
    )
    settings = case / "case.toml"
    settings.write_text(settings.read_text().replace("format = 1", "format = 2"))
    return case


def write_fleet(folder, product=PRODUCT, **more):
    return write_case(folder, product=product, **more)
