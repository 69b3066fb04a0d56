"""Any two features combine: a day that has both is assessed, verified, bid and scheduled.

A feature is a function that changes a small case, and a check that it had its effect.
"""

import json
import sys
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from support.cases import write_case
from support.commands import execute, mpiexec
from support.fleets import batteries
from support.networks import empty_net, line
from support.past import DAY, evenings, ratio, scores
from support.trading import DRAWS, trade
from vpp_reserve import Day, assess_day, read_day, verify

PAST_DAYS, WINDOWS, STEPS = 40, 3, 6
PRODUCT = {
    "start": f"{DAY}T00:00:00",
    "duration_h": 24 // WINDOWS,
    "step_min": 24 * 60 // STEPS,
    "direction": "symmetric",
    "endurance_min": 60,
    "reliability": 0.9,
}
HOW = {"solver": "highs", "workers": 1}
GIVEN_KW = 12
FAILING = {"id": "failing", "bus": 3, "p_kw": 30, "e_kwh": 90, "count": 6, "availability": 0.7}


def usual_devices():
    """The battery links the windows, and the engines can keep a baseline when the wind drops."""
    return {
        "loads": [{"id": "houses", "bus": 2, "p_kw": 4}],
        "generators": [
            {"id": "wind", "bus": 2, "p_kw": 20, "profile": "wind", "count": 1},
            {"id": "engines", "bus": 2, "p_kw": 10, "profile": "firm", "count": 3},
        ],
        "batteries": [{"id": "battery", "bus": 1, "p_kw": 10, "e_kwh": 30}],
    }


def usual_forecast():
    """The wind of the day itself is even, so that its windows are alike."""
    time = pd.date_range(end=f"{DAY} 23:00", periods=24 * PAST_DAYS, freq="h")
    past = np.random.default_rng(0).uniform(0.3, 0.9, PAST_DAYS).round(2).repeat(24)
    wind = np.where(time >= DAY, 0.6, past)
    return pd.DataFrame({"time": time, "wind": wind, "price_per_mwh": 80 + time.hour})


@dataclass
class Draft:
    """The case that is to be written, and how it is run."""

    devices: dict = field(default_factory=usual_devices)
    forecast: pd.DataFrame = field(default_factory=usual_forecast)
    settings: list = field(default_factory=list)
    net: pp.pandapowerNet | None = None
    baseline: str = "adaptive"
    members: int = 1
    ranks: int = 1
    in_parts: bool = False

    def write(self, folder):
        """Write each member's case. They differ in size, so that none can stand for another."""
        cases = [folder / f"member{number}" for number in range(self.members)]
        for number, case in enumerate(cases):
            settings = [f"fleet.generators_scale = {1 + number / 10}", *self.settings]
            settings += ["supply_curve.steps = 2", "supply_curve.samples = 5"]
            write_case(
                case,
                assumptions="real",
                net=self.net,
                product=PRODUCT | {"baseline": self.baseline},
                settings="\n".join(settings),
                **self.devices,
            )
            self.forecast.to_csv(case / "forecast.csv", index=False)
            text = (case / "case.toml").read_text().replace("format = 1", "format = 2")
            text = text.replace("Europe/Zurich", "UTC").replace('"test"', f'"{case.name}"')
            (case / "case.toml").write_text(text)
        return [str(case) for case in cases]


@dataclass
class Outcome:
    """What the four commands left."""

    draft: Draft
    folder: Path
    day: Day
    verification: dict
    schedule: pd.DataFrame

    @property
    def windows(self):
        return self.day.summary.windows

    @property
    def nominated_kw(self):
        """The net export of all members together, in each step."""
        nomination = pd.read_csv(self.folder / "nomination.csv")
        return nomination["total_kw" if self.draft.members > 1 else "baseline_kw"].to_numpy()

    @property
    def net_export(self):
        rows = self.schedule.query("table == 'net_export'")
        return rows.groupby("start")[["dispatch_kw", "up_kw", "down_kw"]].sum()


def ac(draft):
    """Three cables from the grid. The battery's is too thin for it, and more so in AC."""
    draft.net = empty_net()
    pp.create_buses(draft.net, 4, 0.4)
    pp.create_ext_grid(draft.net, 0)
    line(draft.net, 0, 1, length_km=2, max_i_ka=0.012)
    line(draft.net, 0, 2)
    line(draft.net, 0, 3, max_i_ka=0.5)


def check_ac(found):
    for window in found.windows:
        assert window.ac_correction.holds
        assert window.ac_correction.loss_share > 0 or window.ac_correction.tightened_limits > 0
    assert found.verification["ac"]


def pool(draft):
    draft.members = 2


def check_pool(found):
    assert {len(window.members) for window in found.windows} == {found.draft.members}
    assert found.schedule.case.nunique() == found.draft.members


def errors(draft):
    score = scores(np.random.default_rng(1), len(draft.forecast))
    draft.forecast["wind_actual"] = (draft.forecast.wind * ratio(score)).round(4)


def check_errors(found):
    assert {len(window.history.errors) for window in found.windows} == {found.draft.members}


def sessions(draft):
    cars = evenings(PAST_DAYS, chargers=3).assign(bus=2, energy_kwh=20)
    draft.devices["ev_sessions"] = cars.to_dict("records")
    draft.settings.append('uncertainty.sessions = "history"')


def check_sessions(found):
    night = found.windows[0]
    assert [past.chargers for past in night.history.sessions] == [3] * found.draft.members
    assert found.schedule.query("table == 'ev_sessions'").dispatch_kw.sum() < 0


def outages(draft):
    draft.devices["batteries"].append(FAILING)


def check_outages(found):
    """Three or more of the six fail on one day in four. No other error costs as much as two."""
    for window in found.windows:
        assert window.q_max_kw < window.forecast_kw - 2 * FAILING["p_kw"]


def fixed(draft):
    draft.baseline = "fixed"


def check_fixed(found):
    assert {window.baseline for window in found.windows} == {"fixed"}
    assert found.day.summary.baseline_search.found
    assert np.shape(found.day.summary.baselines_kw) == (found.draft.members, STEPS)


def given(draft):
    draft.baseline = "given"
    draft.forecast["baseline_kw"] = GIVEN_KW


def check_given(found):
    assert {window.baseline for window in found.windows} == {"given"}
    assert found.nominated_kw == pytest.approx(found.draft.members * GIVEN_KW, abs=1e-3)


def parts(draft):
    draft.in_parts = True
    homes = batteries(24, p_kw=1)
    draft.devices["batteries"] += [home | {"bus": 2 + n % 2} for n, home in enumerate(homes)]


def check_parts(found):
    """A baseline ties all devices together, and a schedule in AC its whole network."""
    split_by = {record.stem for record in found.folder.glob("*.split")}
    if found.draft.baseline == "adaptive":
        assert split_by == {"assess_day", "verify"} | (set() if found.draft.net else {"schedule"})
    else:
        assert split_by == set()


def mpi(draft):
    draft.ranks = 2


def check_mpi(found):
    assert (found.day.summary.parallel, found.day.summary.ranks) == ("mpi", 2)


CHECKS = {
    ac: check_ac,
    pool: check_pool,
    errors: check_errors,
    sessions: check_sessions,
    outages: check_outages,
    fixed: check_fixed,
    given: check_given,
    parts: check_parts,
    mpi: check_mpi,
}
PAIRS = [pair for pair in combinations(CHECKS, 2) if pair != (fixed, given)]
IN_GROUPS = [(ac, pool), (pool, fixed)]  # these have three members, of which two are joined


def traded(draft, folder):
    arguments = {
        "folder": str(folder),
        "cases": draft.write(folder),
        "ac": draft.net is not None,
        "nominates": draft.baseline != "adaptive",
        "in_parts": draft.in_parts,
    }
    if draft.ranks == 1:
        trade(**arguments)
    else:
        program = [sys.executable, "-m", "support.trading", json.dumps(arguments)]
        done = execute([*mpiexec(draft.ranks), *program])
        assert done.returncode == 0, done.stderr
    verification = json.loads((folder / "verification/summary.json").read_text())
    schedule = pd.read_csv(folder / "schedule.csv")
    return Outcome(draft, folder, read_day(folder / "run"), verification, schedule)


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "-".join(f.__name__ for f in pair))
def test_a_day_with_two_features_is_verified_bid_and_scheduled(tmp_path, monkeypatch, pair):
    draft = Draft()
    for feature in pair:
        feature(draft)
    if pair in IN_GROUPS:
        for module in ("case.problem", "reserve.baseline.chooser"):
            monkeypatch.setattr(f"vpp_reserve.{module}.MOST_JOINED", 2)
        draft.members = 3
    found = traded(draft, tmp_path)
    for feature in pair:
        CHECKS[feature](found)

    day, tried = found.day.summary, found.verification
    assert day.unfit_for_bid == ()
    assert day.reliable_share is not None
    assert pair not in IN_GROUPS or day.whole_day.groups == 2
    promised_kw = day.feasible_share * np.array([window.q_safe_kw for window in found.windows])
    assert (promised_kw > 0).all()

    assert (tried["whole_day"], tried["samples"]) == (True, DRAWS)
    assert tried["quantity_kw"] == pytest.approx(promised_kw.max())
    assert tried["verdict"] != "fails", tried
    # A draw that is left open counts against no verdict, so many of them would hide a failure.
    assert tried["unresolved"] <= DRAWS / 100, tried

    bids = pd.read_csv(tmp_path / "bids.csv")
    bid_kw = 1000 * bids.groupby("start").quantity_mw.sum().to_numpy()
    assert bid_kw == pytest.approx(np.floor(promised_kw + 1e-6))  # a table is in whole kW
    assert (bid_kw > 0).all()

    export, held_kw = found.net_export, promised_kw.repeat(STEPS // WINDOWS)
    assert (export.up_kw - export.dispatch_kw >= held_kw - 1e-3).all()
    assert (export.dispatch_kw - export.down_kw >= held_kw - 1e-3).all()
    if draft.baseline != "adaptive":
        assert found.nominated_kw == pytest.approx(export.dispatch_kw.to_numpy(), abs=1e-3)


@pytest.mark.usefixtures("_no_pictures")
def test_as_many_draws_refute_what_each_window_holds_only_by_itself(tmp_path):
    """The control: the windows' own quantities, not scaled to the share that holds together."""
    draft = Draft()
    ac(draft)
    day = assess_day(draft.write(tmp_path), DAY, tmp_path / "run", samples=100, curve=False, **HOW)
    alone_kw = min(window.q_max_kw for window in day.summary.windows)
    options = {"whole_day": True, "ac": True, "samples": DRAWS} | HOW
    assert verify(tmp_path / "run", quantity_kw=alone_kw, **options).verdict == "fails"
