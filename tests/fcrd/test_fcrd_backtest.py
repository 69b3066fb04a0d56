"""Small tables whose answers can be worked out on paper."""

import json
from datetime import datetime, timedelta

import pandas as pd
import pytest

from vpp_reserve import InputError, Interrupted, fcrd
from vpp_reserve.fcrd import experiment, validation
from vpp_reserve.stop import request_stop

MONDAY = datetime(2024, 4, 1)
PAPER = fcrd.Strategy(confidence=None)
CLOCK = fcrd.Reading(timezone="Europe/Copenhagen")


@pytest.fixture(autouse=True)
def _without_charts(monkeypatch):
    """They take longer than all else here, and test_fcrd_commands.py draws them."""
    monkeypatch.setattr(experiment, "_report", lambda *_: b"")


def table(folder, days, flexibility):
    """Only the hour from noon. `flexibility(day, minute)` gives up and down."""
    rows = []
    for day in range(days):
        for minute in range(60):
            up, down = flexibility(day, minute)
            rows.append(f"{MONDAY + timedelta(days=day, minutes=720 + minute)},{up},{down},{down}")
    return write(folder / "flex.csv", "time,up_kw,down_kw,energy_kw", *rows)


def write(file, *lines):
    file.write_text("\n".join(lines) + "\n")
    return file


def prices(folder, days, up=20, down=10, start=MONDAY):
    hours = (start + timedelta(hours=hour) for hour in range(24 * days))
    rows = (f"{hour},{up},{down}" for hour in hours)
    return write(folder / "prices.csv", "time,up_eur_per_mw_h,down_eur_per_mw_h", *rows)


def run(file, **options):
    options = {"methods": ["exact"], "reading": CLOCK, "workers": 1, "force": True} | options
    return fcrd.backtest(file, file.parent / "run", **options)


def dip(day, minute):
    return (100, 500) if (day, minute // 30) == (3, 1) else (300, 500)


@pytest.mark.parametrize(
    "activation",
    [
        [
            "time,up,down",
            "2024-04-04 12:10,1,1",
            "2024-04-04 12:40,0.75,0",
            "2024-04-04 12:41,0.6,0",
        ],
        ["time_utc;frequency_hz", "2024-04-04 10:40:01;49,95", "2024-04-04 10:40:02;49,6"],
    ],
)
def test_every_figure_of_a_backtest(tmp_path, activation):
    """Day 3 is bid 200 up and 500 down, and lacks 200 kW for half of its hour.

    The other days know of that dip, and bid 0 and 500. Of the 150 kW called for, 50 are missed.
    """
    result = run(
        table(tmp_path, 4, dip),
        folds=4,
        prices=prices(tmp_path, 4),
        activation=write(tmp_path / "activation.csv", *activation),
        rules=fcrd.Rules(audit_days=3),
    )
    expected = {
        "mean_up_kw": 50,
        "mean_down_kw": 500,
        "overbid_share": 1 / 8,
        "ubc_up": 1 / 4,
        "ubc_down": 1,
        "penalty": 5 * 20 * 0.05,
        "profit": 20 * 0.2 + 4 * 10 * 0.5 - 5,
        "short_hours_share": 1 / 4,
        "mean_shortfall_kw": 200,
        "audits_passed_share": 1 / 2,
        "worst_audit_share": 1 / 6,
    }
    row = pd.read_csv(tmp_path / "run/backtest.csv").iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    assert (row.profit_basis, row.currency, result.priced_hours) == (
        "from the same dates",
        "EUR",
        4,
    )
    assert pd.read_csv(tmp_path / "run/days.csv").overbid_share.tolist() == [0, 0, 0, 0.5]
    assert pd.read_csv(tmp_path / "run/audits.csv").passed.tolist() == [1, 0]


def test_a_rolling_bid_knows_nothing_after_the_day_before_the_auction(tmp_path):
    file = table(tmp_path, 10, lambda day, _: (100 - day, 0))
    result = run(file, rolling=True, warm_up_days=3, rules=fcrd.Rules(epsilon=0))
    assert result.tested_days == 6
    assert (result.scores[0].mean_shortfall_kw, result.scores[0].max_shortfall_kw) == (2, 2)


def test_hours_without_a_bid_do_not_help_an_audit(tmp_path):
    file = table(tmp_path, 14, lambda day, _: (100 - day, 0) if day % 7 < 5 else (0, 0))
    score = run(file, rolling=True, warm_up_days=6, strategy=fcrd.Strategy(day_type=True)).scores[0]
    assert (score.overbid_share, score.audited_share) == pytest.approx((5 / 7, 1))


@pytest.mark.parametrize(
    ("strategy", "up_kw", "plain_kw", "chosen_kw"),
    [
        (
            fcrd.Strategy(day_type=True, confidence=None),
            lambda day: 70 if day % 7 < 5 else 35,
            35,
            60,
        ),
        (fcrd.Strategy(recent_days=7, confidence=None), lambda day: 10 if day < 5 else 50, 10, 50),
    ],
)
def test_the_gain_of_chosen_samples(tmp_path, strategy, up_kw, plain_kw, chosen_kw):
    file = table(tmp_path, 21, lambda day, _: (up_kw(day), 0))
    run(file, rolling=True, warm_up_days=13, strategy=strategy)
    gain = pd.read_csv(tmp_path / "run/gain.csv", index_col="samples")
    assert gain.mean_up_kw.to_dict() == {"all": plain_kw, "chosen": chosen_kw}
    assert fcrd.bid(file, strategy=strategy).hours[12].up_kw == up_kw(21)


def test_price_weights_move_the_bid_to_the_direction_that_pays(tmp_path):
    file = table(tmp_path, 3, lambda *_: (100, 400))
    by_price = fcrd.Strategy(weights="prices", confidence=None)
    for up, expected in ((60, (100, 0)), (40, (20, 400))):
        options = {"prices": prices(tmp_path, 3, up), "strategy": by_price}
        hour = fcrd.bid(file, **options).hours[12]
        assert (hour.up_kw, hour.down_kw) == expected
        for score in run(file, methods=["exact", "oracle"], **options).scores:
            assert (score.mean_up_kw, score.mean_down_kw) == expected


def test_prices_of_other_dates_are_paired_only_on_request(tmp_path):
    file, later = table(tmp_path, 4, dip), prices(tmp_path, 30, start=datetime(2025, 3, 20))
    with pytest.raises(InputError, match="--pair-weeks"):
        run(file, prices=later)
    result = run(file, prices=later, pair_weeks=True)
    assert result.weeks_apart == 52
    assert result.scores[0].profit_basis == "illustrative, without penalties"


def test_a_whole_download_of_energinets_prices_gives_the_early_auction(tmp_path):
    rows = [
        f"2024-04-0{day} 10:00;{area};{product};{auction};{price + more},5"
        for day in (1, 2, 3)
        for area in ("SE3", "DK2")
        for product, price in (("FCR-N", 70), ("FCR-D ned", 9), ("FCR-D upp", 19))
        for auction, more in (("Total", 100), ("D-1 early", 0))
    ]
    header = "HourUTC;PriceArea;ProductName;AuctionType;PriceTotalEUR"
    file = table(tmp_path, 3, lambda *_: (1200, 1000))
    assert run(file, prices=write(tmp_path / "p.csv", header, *rows)).scores[0].profit == 3 * 29
    with pytest.raises(InputError, match="both FCR-D up and FCR-D down"):
        run(file, prices=write(tmp_path / "p.csv", header, *(r for r in rows if "upp" in r)))
    with pytest.raises(InputError, match=r"line 38.*another price"):
        run(file, prices=write(tmp_path / "p.csv", header, *rows, rows[-1] + "5"))


def test_the_oracle_bids_only_in_hindsight_and_others_only_from_the_past(tmp_path):
    file = table(tmp_path, 4, dip)
    assert fcrd.bid(file, method="oracle").hours[12].up_kw == 0
    assert fcrd.bid(file, date="2024-04-04", strategy=PAPER).hours[12].up_kw == 200
    with pytest.raises(InputError, match="needs the flexibility of that very day"):
        fcrd.bid(file, method="oracle", date="2024-04-05")


def test_a_confidence_that_is_out_of_reach_gives_no_bid(tmp_path):
    file = table(tmp_path, 20, lambda day, _: (1000 - day, 0))
    bids = fcrd.bid(file, strategy=fcrd.Strategy(confidence=0.95))
    assert (bids.fitted_epsilon, bids.hours[12].up_kw) == (None, 0)
    assert "nothing is bid" in bids.warnings[-1]


def test_bad_settings_are_listed_together(tmp_path):
    with pytest.raises(InputError) as caught:
        run(
            tmp_path / "flex.csv",
            methods=["best"],
            folds=1,
            reading=fcrd.Reading(first_day="1 May", timezone="Oslo"),
            rules=fcrd.Rules(epsilon=10, buffer=float("nan")),
            strategy=fcrd.Strategy(confidence=95, weights="prices", recent_days=30),
        )
    assert len(caught.value.faults) == 9
    assert not (tmp_path / "run").exists()


def test_a_run_replaces_another_only_by_force_and_then_wholly(tmp_path):
    file, out = table(tmp_path, 4, dip), tmp_path / "run"
    run(file)
    with pytest.raises(InputError, match="--force"):
        fcrd.bid(file, out)
    fcrd.bid(file, out, strategy=PAPER, force=True)
    assert sorted(path.name for path in out.iterdir()) == ["bids.csv", "summary.json"]
    assert json.loads((out / "summary.json").read_text())["format"] == 1
    (out / "summary.json").unlink()
    with pytest.raises(InputError, match="already holds bids"):
        run(file, force=False)


def test_a_stopped_run_resumes_without_repeating_work(tmp_path, monkeypatch):
    file, calls, fit = table(tmp_path, 6, dip), [], validation.Bidder.bids

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            request_stop("a test")
        return fit(*arguments)

    whole = run(file, folds=6)
    monkeypatch.setattr(validation.Bidder, "bids", counted)
    with pytest.raises(Interrupted, match="--resume"):
        run(file, folds=6)
    with pytest.raises(InputError, match="have changed: epsilon"):
        run(file, folds=6, force=False, resume=True, rules=fcrd.Rules(epsilon=0.2))
    for _ in range(2):
        assert run(file, folds=6, force=False, resume=True) == whole
    assert len(calls) == 6


def test_a_failure_in_drawing_keeps_the_results(tmp_path, monkeypatch, caplog):
    def broken(*_):
        raise ValueError("no ink")

    monkeypatch.setattr(experiment, "_report", broken)
    found = fcrd.backtest(table(tmp_path, 4, dip), tmp_path / "run", workers=1)
    names = sorted(path.name for path in (tmp_path / "run").iterdir())
    assert names == ["audits.csv", "backtest.csv", "days.csv", "summary.json"]
    assert len(pd.read_csv(tmp_path / "run/backtest.csv")) == len(found.scores)
    assert "no ink" in caplog.text
