"""Small runs without uncertainty, whose answers follow by hand."""

import pandas as pd

from support.cases import write_case

SERIAL = {"workers": 1, "solver": "highs"}
FEW_DRAWS = SERIAL | {"method": "mc", "samples": 6}
CERTAIN = {
    "product.reliability": 0.5,
    "uncertainty.generation_sd": 0,
    "uncertainty.temperature_sd_k": 0,
    "uncertainty.load_sd": 0,
    "uncertainty.ev_disruption_max": 0,
    "supply_curve.samples": 2,
    "supply_curve.steps": 4,
}
ROOM_KWH = 0.7 * 70 / 0.95  # from the grid, for each of `cars`


def cars(count, arrival="2024-04-15 08:00", departure="2024-04-15 20:00"):
    """Those of the case ev-only."""
    car = {"energy_kwh": 24, "e_kwh": 70, "soc_arrival": 0.3, "charge_kw": 7}
    return [
        {"id": f"ev{n}", "arrival": arrival, "departure": departure} | car for n in range(count)
    ]


def day_case(folder, day="2024-04-15", prices=100, **tables):
    """With a forecast that covers the day, also if the clocks change."""
    write_case(folder, **tables)
    times = pd.date_range(day, periods=25, freq="h", tz="Europe/Zurich")
    table = {"time": times, "pv": 0.5, "temperature_c": 0, "price_per_mwh": prices}
    pd.DataFrame(table).to_csv(folder / "forecast.csv", index=False)
    return folder
