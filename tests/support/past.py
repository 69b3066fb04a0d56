"""Generated pasts whose true distributions are known. The clock is UTC."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from support.cases import write_case

DAY = "2024-04-17"  # a Wednesday
CUT_OFF = pd.Timestamp("2024-04-16")
PV = [{"id": "pv", "p_kw": 100, "profile": "pv"}]
ERRORS, SESSIONS = {"uncertainty.errors": "history"}, {"uncertainty.sessions": "history"}
CORRELATION = 0.9  # of the scores an hour apart
CHARGERS, USUAL_CHANCE, HOLIDAYS, HOLIDAY_CHANCE = 40, 0.8, 0.12, 0.3


def scores(rng, shape, correlation=CORRELATION):
    fresh = rng.standard_normal(shape)
    fresh[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], fresh)


def ratio(score):
    """Of actual to forecast: biased, and skewed towards no sun."""
    return 1.05 / (1 + np.exp(-1.6 - 0.8 * score))


def series(days=365, seed=0, score=None):
    """A forecast table up to three days after `DAY`, when the forecast is 0.6 from 8 to 16."""
    rng = np.random.default_rng(seed)
    time = pd.date_range(end="2024-04-20 23:00", periods=24 * (days + 5), freq="h")
    level = np.where(time >= DAY, 0.6, np.repeat(rng.uniform(0.3, 0.9, days + 5), 24))
    pv = (level * ((time.hour >= 8) & (time.hour < 16))).round(4)
    score = scores(rng, len(time)) if score is None else score
    columns = {"pv": pv, "pv_actual": (pv * ratio(score)).round(4), "price_per_mwh": 100}
    return pd.DataFrame({"time": time} | columns)


def evenings(days=365, seed=0, chargers=CHARGERS):
    """Each charger is used from 18:00 to 06:00 by chance, and on holidays by a smaller one."""
    rng, rows = np.random.default_rng(seed), []
    for day in pd.date_range(end="2024-04-20", periods=days + 5):
        chance = HOLIDAY_CHANCE if rng.uniform() < HOLIDAYS else USUAL_CHANCE
        stay = {"arrival": day + pd.Timedelta("18h"), "departure": day + pd.Timedelta("30h")}
        for n in np.flatnonzero(rng.uniform(size=chargers) < chance):
            rows.append({"id": f"{n} on {day:%F}", "charger": f"c{n}", "energy_kwh": 5} | stay)
    return pd.DataFrame(rows).assign(charge_kw=5, e_kwh=80, soc_arrival=0.3)


def odd_sessions(days=40, seed=0, chargers=6):
    """Stays of any length, some with two in a window, that discharge, or that have a ramp."""
    rng, rows = np.random.default_rng(seed), []
    for n in range(chargers):
        now = pd.Timestamp("2024-04-20") - pd.Timedelta(days=days + 5)
        while now < pd.Timestamp("2024-04-21"):
            arrival = now + pd.Timedelta(minutes=int(rng.exponential(150)))
            stay_h = rng.choice([0.5, 1.5, 3, 6, 14])
            now, charge_kw = arrival + pd.Timedelta(hours=stay_h), rng.choice([4, 11])
            row = {"id": f"s{len(rows)}", "charger": f"c{n}", "arrival": arrival, "departure": now}
            row |= {"charge_kw": charge_kw, "discharge_kw": rng.choice([0, 3]) * (n == 0)}
            row |= {"energy_kwh": round(rng.uniform(0, 0.9) * min(charge_kw * stay_h, 20), 2)}
            row |= {"e_kwh": 40, "soc_arrival": rng.choice([0.1, 0.5])}
            row |= {"eta_charge": 0.8 if n == 1 and rng.uniform() < 0.5 else 0.95}
            rows.append(row | {"ramp_kw_per_min": 0.5 if n == 2 else None})
    return pd.DataFrame(rows)


def past_case(folder, forecast=None, sessions=None, product=None, **tables):
    """The window is on `DAY` from 10:00 to 14:00, at 90%."""
    product = {"start": f"{DAY}T10:00:00", "duration_h": 4, "reliability": 0.9} | (product or {})
    if sessions is not None:
        tables["ev_sessions"] = sessions.to_dict("records")
    write_case(folder, product=product, **tables)
    (series(40) if forecast is None else forecast).to_csv(folder / "forecast.csv", index=False)
    settings = folder / "case.toml"
    settings.write_text(settings.read_text().replace("Europe/Zurich", "UTC"))
    return folder
