"""Whatever `export` writes for a case that states only what is required passes `verify`."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from support.cases import write_case
from vpp_reserve import InputError, assess, assess_day, export_bids, verify

CASES, DAYS, DRAWS = 12, 2, 300
FALSE_ALARM = 0.05  # shared among all the cases
HOW = {"solver": "highs", "workers": 1}
QUICK = HOW | {"samples": 100, "curve": False}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def bare_case(seed, folder, **fixed):
    """A fleet with only the required columns, and a forecast in quarter hours."""
    rng = np.random.default_rng(seed)

    def rows(name, make):
        return [{"id": f"{name}{n}"} | make() for n in range(rng.integers(0, 4))]

    def session():
        arrival = datetime(2024, 4, 15, rng.integers(5, 12))
        stay = {"arrival": arrival, "departure": arrival + timedelta(hours=rng.uniform(9, 14))}
        return stay | {"energy_kwh": 20, "e_kwh": 70, "soc_arrival": 0.3, "charge_kw": 11}

    product = {
        "direction": str(rng.choice(["up", "down", "symmetric"])),
        "duration_h": int(rng.choice([1, 2])),
        "reliability": float(rng.choice([0.9, 0.95, 0.99])),
    }
    house = {"cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 10}
    write_case(
        folder,
        assumptions="real",
        product=product | fixed,
        generators=[{"id": "pv", "p_kw": rng.uniform(20, 200), "profile": "pv"}],
        batteries=rows("b", lambda: {"p_kw": rng.uniform(5, 60), "e_kwh": rng.uniform(20, 200)}),
        heat_pumps=rows("hp", lambda: {"p_kw": rng.uniform(3, 8)} | house)[:1],
        ev_sessions=rows("ev", session),
    )
    times = pd.date_range("2024-04-15", periods=96, freq="15min")
    sun = np.sin(np.pi * (np.arange(96) / 4 - 6) / 14).clip(0) * rng.uniform(0.5, 0.9, 96)
    forecast = {"time": times, "pv": sun, "temperature_c": 5, "price_per_mwh": 100}
    pd.DataFrame(forecast).to_csv(folder / "forecast.csv", index=False)
    return folder


def exported_kw(run, file):
    """The quantity in the bid file. Of a symmetric bid, each direction has it all."""
    with suppress(InputError):
        return 1000 * export_bids(run, file).bids.groupby("direction").quantity_mw.sum().max()
    assert run.summary.q_safe_kw < 1 or run.summary.unfit_for_bid  # 1 kW is the smallest bid
    return 0


def fails(found):
    chance = binom.sf(found.shortfalls - 1, found.samples, 1 - found.reliability)
    return found.verdict == "fails" and chance < FALSE_ALARM / (CASES + DAYS)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = [bare_case(seed, tmp_path_factory.mktemp("case")) for seed in range(CASES)]
    return {folder: assess(folder, folder / "run", **QUICK) for folder in folders}


def test_every_bid_passes(runs):
    bids_kw = {folder: exported_kw(run, folder / "bids.csv") for folder, run in runs.items()}
    assert sum(map(bool, bids_kw.values())) >= CASES * 3 / 4
    for folder, bid_kw in bids_kw.items():
        assert runs[folder].summary.warnings == ()
        found = verify(folder / "run", quantity_kw=bid_kw, samples=DRAWS, **HOW)
        assert not fails(found), folder


def test_the_papers_bids_fail_under_the_real_assumptions(runs):
    def papers_bid_fails(folder):
        paper = assess(folder, overrides={"assumptions": "paper"}, **QUICK)
        bid_kw = exported_kw(paper, folder / "paper.csv")
        return fails(verify(folder / "run", quantity_kw=bid_kw, samples=DRAWS, **HOW))

    assert any(map(papers_bid_fails, runs))


@pytest.mark.parametrize("seed", range(CASES, CASES + DAYS))
def test_a_days_bids_pass_together(tmp_path, seed):
    case = bare_case(seed, tmp_path, duration_h=6, step_min=120, reliability=0.9)
    day = assess_day(case, "2024-04-15", tmp_path / "run", **QUICK)
    bids = export_bids(day, tmp_path / "bids.csv").bids
    strongest_kw = 1000 * bids.groupby(["start", "direction"]).quantity_mw.sum().max()
    found = verify(tmp_path / "run", whole_day=True, samples=DRAWS, **HOW)
    assert 0 < strongest_kw <= found.quantity_kw + 1e-6
    assert not fails(found)
