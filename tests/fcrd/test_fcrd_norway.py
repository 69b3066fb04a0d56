import tomllib

import numpy as np
import pandas as pd
import pytest

from support.places import shared
from vpp_reserve import InputError, fcrd
from vpp_reserve.fcrd import bidding, drift
from vpp_reserve.fcrd.clock import MARKET_ZONE
from vpp_reserve.fcrd.history import read_history
from vpp_reserve.fcrd.market import read_market
from vpp_reserve.fcrd.reading.prices import read_prices
from vpp_reserve.findings import Findings

TABLE = "cases/p90-norway/flexibility.csv.gz"


@pytest.fixture(scope="module")
def from_sessions():
    """All years."""
    reading = fcrd.Reading(ratings=shared("data/ev/Dataset2_user_predictions.csv"))
    file = shared("data/ev/Dataset1_charging_reports.csv.gz")
    return read_history([file], reading, 20, Findings())


@pytest.fixture(scope="module")
def from_table():
    return read_history([shared(TABLE)], fcrd.Reading(), 20, Findings())


def test_the_raw_sessions_give_the_known_flexibility(from_sessions):
    history, known = from_sessions, pd.read_csv(shared(TABLE), index_col="time")
    is_known = np.isin(history.minutes.clock_min, np.array(known.index, "datetime64[m]").view(int))
    errors_kw = history.minutes.flex_kw[:, is_known].T - known.to_numpy()
    assert np.abs(errors_kw).max() <= 0.000501  # the table's rounding
    counted = [history.counts[k] for k in ("without_plug_out", "overlapping", "in_repeated_hour")]
    assert counted == [38, 89, 3]


@pytest.mark.parametrize("name", ["exact", "naive", "cvar", "exact_counted_by_hour"])
def test_the_known_bids(from_table, monkeypatch, name):
    monkeypatch.setattr(bidding, "read_history", lambda *_: from_table)  # read it only once
    method, _, count = name.partition("_counted_by_")
    rules, paper = fcrd.Rules(count=count or "minute"), fcrd.Strategy(confidence=None)
    bids = fcrd.bid(shared(TABLE), method=method, rules=rules, strategy=paper)
    known = tomllib.loads(shared("cases/p90-norway/expected.toml").read_text())["hour"]
    for hour, expected in known.items():
        found = bids.hours[int(hour)]
        assert [found.up_kw, found.down_kw] == pytest.approx(expected[name], abs=0.001)
    assert (max(hour.overbid_share for hour in bids.hours) <= 0.1) == (method != "naive")
    assert "91 days, where 216 are needed" in bids.warnings[0]


def test_drift_is_reported_except_in_the_steady_months(from_sessions, from_table):
    history = from_sessions
    assert "the fleet's size drifts" in history.drift_warnings()[0].cause
    assert drift.power_warnings(history.hours)
    fleet, steady = history.fleet, from_table.hours
    assert not drift.charger_warnings(
        fleet.charger, fleet.arrival_min // 1440, *steady.days[[0, -1]]
    )
    assert not drift.power_warnings(steady)


def test_energinets_files_are_read_as_they_are(from_table, monkeypatch):
    files = [shared(f"data/fcr-d/FcrNdDK2_{way}_d2.xlsx") for way in ("ned", "op")]
    prices = read_prices(files, MARKET_ZONE, Findings())
    assert (len(prices.clock_h), prices.currency) == (8759, "EUR")  # the spring skips an hour
    assert prices.per_mw_h[0].tolist() == [11.70351, 4.41864]
    repeated = np.array(["2022-10-30T02"], "datetime64[h]").view(int)
    assert prices.at(repeated)[0, 0] == pytest.approx((58.98342 + 58.67674) / 2)

    monkeypatch.setattr("vpp_reserve.fcrd.market.read_prices", lambda *_: prices)
    with pytest.raises(InputError, match="--pair-weeks"):
        read_market(from_table, files, None, False, Findings())
    activation = shared("data/fcr-d/activation-2022.csv.gz")
    market = read_market(from_table, files, activation, True, Findings())
    assert (market.weeks_apart, market.basis) == (157, "illustrative")  # November with November
    assert 0 < market.activation.max() <= 1
