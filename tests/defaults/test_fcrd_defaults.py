"""`fcrd bid` with no option gives bids that the fleet, as it is now, can keep."""

import json
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from support.cases import copy_fault
from support.fcrd_fleets import audit, generated_hours
from support.places import ROOT
from vpp_reserve import InputError, Interrupted, export_bids, fcrd
from vpp_reserve.cli.main import app
from vpp_reserve.fcrd import backtesting, bidding, experiment, validation
from vpp_reserve.fcrd.current import as_it_is_now
from vpp_reserve.fcrd.history import PastFlexibility, read_history
from vpp_reserve.fcrd.hours import Minutes
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.examples.generated_fleet import FIRST_DAY, generate_sessions
from vpp_reserve.outputs.bids.p90 import read_p90_bids
from vpp_reserve.stop import request_stop

DAYS = 150
OFF = fcrd.Strategy(confidence=None)


@pytest.fixture(autouse=True)
def _without_charts(monkeypatch):
    monkeypatch.setattr(experiment, "_report", lambda *_: b"")


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    file = tmp_path_factory.mktemp("fleet") / "sessions.csv"
    file.write_bytes(generate_sessions(200, DAYS, seed=0).csv("Europe/Copenhagen"))
    return file


@pytest.fixture(scope="module")
def history(sessions):
    return read_history([sessions], fcrd.Reading(), 20, Findings())


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def bids_kw(bids):
    return np.array([(hour.up_kw, hour.down_kw) for hour in bids.hours])


def changed(history, is_kept, *, named):
    """The history with only the sessions for which `is_kept(charger, days before the end)`."""
    kept = is_kept(history.fleet.charger, history.hours.days[-1] - history.plug_in_day)
    part = replace(history, fleet=history.fleet.only(kept))
    flex_kw = part.hours_of(history.chargers).flex_kw.reshape(3, -1)
    minutes = replace(history.minutes, flex_kw=flex_kw)
    return replace(part, minutes=minutes, fleet=part.fleet if named else None)


def bid_from(history, monkeypatch, **options):
    monkeypatch.setattr(bidding, "read_history", lambda *_: history)
    return fcrd.bid("sessions.csv", **options)


def test_fcrd_confidence(sessions, tmp_path):
    def by_command(*flags):
        return json.loads(invoke("fcrd", "bid", sessions, "--out", tmp_path, *flags, "--json"))

    default, off = by_command(), by_command("--confidence", "off", "--force")
    assert (default["strategy"]["confidence"], default["warnings"]) == (0.95, [])
    assert default["fitted_epsilon"] < off["fitted_epsilon"] == 0.1
    assert off["strategy"]["confidence"] is None
    assert fcrd.bid(sessions).model_dump(mode="json") == default
    assert fcrd.bid(sessions, strategy=fcrd.Strategy(day_type=True)).strategy.confidence == 0.95
    with pytest.raises(InputError, match=r"such as 0\.95, or off"):
        by_command("--confidence", "high")


def test_too_few_days_and_old_days_give_no_confidence(sessions):
    for options in ({"reading": fcrd.Reading(last_day="2025-01-15")}, {"date": "2025-12-01"}):
        with pytest.raises(InputError, match="--confidence off"):
            fcrd.bid(sessions, **options)
        assert bids_kw(fcrd.bid(sessions, strategy=OFF, **options)).any()


def test_a_backtest_shows_the_default_beside_the_papers_methods(sessions, tmp_path):
    def scores(**options):
        options |= {"methods": ["exact"], "portfolios": 0, "workers": 1, "force": True}
        return fcrd.backtest(sessions, tmp_path, **options).scores

    paper, default = scores()
    assert pd.read_csv(tmp_path / "backtest.csv").method.tolist() == ["exact", "default"]
    assert (paper,) == scores(strategy=OFF)
    (backed_off,) = scores(strategy=fcrd.Strategy(confidence=0.95))
    assert default == backed_off.model_copy(update={"method": "default"})
    assert default.audits_passed_share == 1 > paper.audits_passed_share


def test_a_backtest_with_the_default_resumes(sessions, tmp_path, monkeypatch):
    calls, fit = [], validation.Bidder.bids
    options = {"methods": "exact", "portfolios": 0, "workers": 1, "folds": 2}

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            request_stop("a test")
        return fit(*arguments)

    monkeypatch.setattr(validation.Bidder, "bids", counted)
    with pytest.raises(Interrupted):
        fcrd.backtest(sessions, tmp_path, **options)
    found = fcrd.backtest(sessions, tmp_path, resume=True, **options)
    assert ([score.method for score in found.scores], len(calls)) == (["exact", "default"], 4)


def test_fcrd_rating(tmp_path):
    folder = copy_fault("fcrd-rating", tmp_path)
    for strategy in (fcrd.Strategy(), OFF):
        with pytest.raises(InputError, match=r"800 sessions have no rating.*--charge-kw"):
            fcrd.bid(folder / "sessions.csv", tmp_path / "bids", strategy=strategy)
    assert not (tmp_path / "bids").exists()
    rated = fcrd.bid(folder / "rated.csv")
    assert [hour.up_kw for hour in rated.hours[17:20]] == [220, 0, 0]
    stated = fcrd.bid(folder / "sessions.csv", reading=fcrd.Reading(charge_kw=11))
    assert (stated.hours, stated.warnings) == (rated.hours, ())


def test_a_guessed_rating_does_not_reach_a_bid_through_a_table(tmp_path):
    folder, table = copy_fault("fcrd-rating", tmp_path), tmp_path / "table.csv"
    fcrd.flexibility(folder / "sessions.csv", table, reading=fcrd.Reading(last_day="2025-01-07"))
    with pytest.raises(InputError, match="repeat `fcrd flexibility`"):
        fcrd.bid(table, strategy=OFF)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: pd.concat([rows, rows.assign(energy_kwh=11.01)]), "count its power twice"),
        (lambda rows: rows.assign(energy_kwh=900), "far above their rating"),
    ],
)
def test_sessions_that_exceed_their_chargers_are_refused(tmp_path, change, cause):
    file = copy_fault("fcrd-rating", tmp_path) / "rated.csv"
    change(pd.read_csv(file)).to_csv(file, index=False)
    with pytest.raises(InputError, match=cause):
        fcrd.bid(file)


def test_fcrd_shrunk(sessions, history, tmp_path):
    rows = pd.read_csv(sessions)
    stays = rows.charger.str.removeprefix("generated-").astype(int) % 2 == 0
    rows[stays | (rows.arrival < str(FIRST_DAY + pd.Timedelta(days=90)))].to_csv(
        tmp_path / "shrunk.csv", index=False
    )
    rows[stays].to_csv(tmp_path / "small.csv", index=False)
    bids = fcrd.bid(tmp_path / "shrunk.csv")
    assert (bids.hours, bids.warnings) == (fcrd.bid(tmp_path / "small.csv").hours, ())
    assert "100 chargers that are still in use" in bids.fleet_changes[0]
    assert bids_kw(bids).sum() > 500
    assert fcrd.bid(tmp_path / "shrunk.csv", strategy=OFF).fleet_changes


@pytest.mark.parametrize(
    ("gone", "days_ago", "named"),
    [(100, 4, True), (30, 20, True), (100, 60, False), (30, 20, False)],
)
def test_a_shrunk_fleet_keeps_its_bids(history, monkeypatch, gone, days_ago, named):
    def short(bids):
        hours = history.hours_of(history.chargers[gone:])
        return audit(hours, hours.days[1:-1], bids_kw(bids))

    shrunk = changed(history, lambda n, ago: (n >= gone) | (ago > days_ago), named=named)
    bids = bid_from(shrunk, monkeypatch)
    assert short(bids) <= 0.1 < short(bid_from(history, monkeypatch))
    assert bids_kw(bids).sum() > 400


def test_a_recent_fall_without_chargers_names_is_refused(history, monkeypatch):
    shrunk = changed(history, lambda n, ago: (n >= 100) | (ago > 6), named=False)
    with pytest.raises(InputError, match=r"fell by .* too few to bid from"):
        bid_from(shrunk, monkeypatch)


def test_a_grown_fleet_bids_from_its_days_since(history, monkeypatch):
    bids = bid_from(changed(history, lambda n, ago: (n < 80) | (ago < 60), named=True), monkeypatch)
    assert 55 <= bids.sample_days <= 62
    assert audit(history.hours, history.hours.days[1:-1], bids_kw(bids)) <= 0.1
    assert bids_kw(bids).sum() > 0.75 * bids_kw(bid_from(history, monkeypatch)).sum()


def test_steady_fleets_are_left_as_they_are():
    def is_changed(seed, factor):
        hours = generated_hours(100, 120, seed)
        flex_kw = hours.flex_kw * np.where(hours.day > hours.days[70], factor, 1)[:, None]
        clock_min = 60 * hours.clock_h[0] + np.arange(60 * len(hours.day))
        past = PastFlexibility(
            Minutes(clock_min, clock_min, flex_kw.reshape(3, -1)), None, None, {}, 20
        )
        return bool(as_it_is_now(past, hours.days, only_if_much_smaller=False).notes)

    assert sum(is_changed(seed, 1) for seed in range(20)) <= 1
    assert all(is_changed(seed, 0.75) for seed in range(5))


def test_a_rolling_backtest_follows_the_fleet_as_the_default_does(history, tmp_path, monkeypatch):
    shrunk = changed(history, lambda n, ago: (n >= 100) | (ago > 40), named=True)
    monkeypatch.setattr(backtesting, "read_history", lambda *_: shrunk)
    options = {"methods": "exact", "rolling": True, "warm_up_days": DAYS - 12, "workers": 1}
    paper, default = fcrd.backtest("sessions.csv", tmp_path, **options).scores
    assert default.audited_share < 0.5 * paper.audited_share
    assert default.mean_down_kw > 0


def test_bids_bring_no_warning_to_export_which_refuses_too_small_a_buffer(sessions, tmp_path):
    fcrd.bid(sessions, tmp_path / "bids")
    assert read_p90_bids(tmp_path / "bids").warnings == ()
    for rules in (fcrd.Rules(buffer=0.1), fcrd.Rules(endurance_min=10)):
        fcrd.bid(sessions, tmp_path / "bids", rules=rules, strategy=OFF, force=True)
        with pytest.raises(InputError, match="asks for a buffer of 20% and 20 minutes"):
            export_bids(tmp_path / "bids", tmp_path / "other.csv")


def test_the_released_bids_export_the_same_and_come_again_without_a_confidence(tmp_path):
    stored = ROOT / "tests/stored/release-0.2.0"
    folder = shutil.copytree(stored / "fcrd-bids", tmp_path / "bids")
    exported = export_bids(folder, tmp_path / "bids.csv").path
    columns = ["start", "direction", "quantity_mw"]
    released = pd.read_csv(stored / "exported/fcrd-bids.csv")
    assert pd.read_csv(exported)[columns].equals(released[columns])
    again = fcrd.bid(stored / "fleet/sessions.csv", strategy=OFF)
    assert again.hours == fcrd.Bids.model_validate_json((folder / "summary.json").read_text()).hours


def test_times_in_utc_need_the_drivers_clock_if_that_may_have_changed(sessions, tmp_path):
    table = pd.read_csv(sessions)
    for name in ("arrival", "departure"):
        table[name] = pd.to_datetime(table[name], utc=True)
    table.to_csv(file := tmp_path / "utc.csv", index=False)
    with pytest.raises(InputError, match=r"summer time.*--timezone"):
        fcrd.bid(file, strategy=OFF)
    assert fcrd.bid(file, strategy=OFF, reading=fcrd.Reading(timezone="UTC")).hours
    winter = fcrd.Reading(last_day=FIRST_DAY + timedelta(days=40))
    assert fcrd.bid(file, strategy=OFF, reading=winter).hours
