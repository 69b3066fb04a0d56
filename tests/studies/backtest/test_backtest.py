import json
import signal

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from support.commands import COMMAND, execute, mpiexec
from support.past import CUT_OFF, DAY, ERRORS, PV, SESSIONS, evenings, past_case, scores, series
from vpp_reserve import (
    InputError,
    Interrupted,
    assess_day,
    backtest,
    read_backtest,
    run_status,
    submit,
    write_report,
)
from vpp_reserve.studies.backtest.replay import Replay
from vpp_reserve.studies.backtest.score import failure_interval
from vpp_reserve.studies.facts import backtest_facts

QUICK = {"method": "lhs", "samples": 40, "solver": "highs", "workers": 1}
FLAGS = [word for key, value in QUICK.items() if key != "workers" for word in (f"--{key}", value)]
BOTH = ERRORS | SESSIONS | {"product.endurance_min": 60}
DAYS = "2024-04-15", DAY
HALF_DAYS = {"duration_h": 12, "step_min": 240}

pytestmark = pytest.mark.usefixtures("_no_pictures")


@pytest.fixture(scope="module")
def sunny(tmp_path_factory):
    """A case with stated errors, and its backtest. The sun fails on `DAY` from 12:00."""
    folder, table = tmp_path_factory.mktemp("sunny"), series(40)
    table["pv_actual"] = table.pv.where(table.time != f"{DAY} 13:00", 0.1)
    case = past_case(folder / "case", table, generators=PV)
    return case, backtest(case, *DAYS, folder / "out", **QUICK), folder / "out"


def test_what_came_is_held_to_the_baseline_that_was_fixed(tmp_path):
    """A load that comes at half its forecast cannot draw the baseline, however sunny it is."""
    table = series(2).assign(price_per_mwh=100, pv=0.5, pv_actual=0.5, homes=1)
    table["homes_actual"] = np.where(table.time >= f"{DAY} 12:00", 0.5, 1)
    loads = [{"id": "l", "p_kw": 30, "profile": "homes"}]
    product = {"duration_h": 12, "step_min": 720, "baseline": "fixed"}
    case = past_case(tmp_path / "case", table, product=product, generators=PV, loads=loads)
    table[["time"]].assign(price_per_mw_h=500).to_csv(prices := tmp_path / "p.csv", index=False)
    options = QUICK | {"method": "guided", "samples": 100, "capacity_prices": prices}
    backtest(case, DAY, DAY, tmp_path / "out", **options)
    found = pd.read_csv(tmp_path / "out/backtest.csv")
    assert found.q_safe_kw.min() > 20
    assert found.failed.tolist() == [False, True]
    # The baseline curtails what can be called, and that energy is not sold at its 100 per MWh.
    assert found.cost[0] == pytest.approx(found.realised_kw[0] * 12 * 100 / 1000, rel=1e-4)


def test_each_promise_is_tried_on_what_came(sunny):
    case, found, out = sunny
    table, summary = pd.read_csv(out / "backtest.csv"), found.summary
    assert list(table) == ["start", "end", "direction", "q_safe_kw", "realised_kw", "failed"]
    came = pd.read_csv(case / "forecast.csv").set_index("time").pv_actual["2024-04-15":"2024-04-18"]
    assert table.realised_kw.tolist() == pytest.approx(100 * came.values.reshape(-1, 4).min(axis=1))
    assert table.start[table.failed].tolist() == [f"{DAY}T12:00:00+00:00"]
    assert (summary.windows_with_promise, summary.failures, summary.expected_share) == (6, 1, 0.1)
    assert summary.volume == pytest.approx(table.q_safe_kw.sum() / table.realised_kw.sum())
    assert (summary.verdict, summary.money, summary.format) == ("undecided", None, 2)
    assert "the paper's" in summary.notes[0]
    assert read_backtest(out).summary == summary
    assert run_status(out).windows_done == 18
    page = write_report(out).read_text()
    assert all(text in page for text in ("Promised against realised", "Wed 2024-04-17", "<svg"))


def fleet(folder, forecast, sessions):
    product = {"duration_h": 4, "step_min": 120}
    return past_case(folder, forecast, sessions, product, generators=PV)


def test_the_promises_are_those_of_day_and_nothing_after_the_cut_off_changes_them(tmp_path):
    table, sessions = series(40), evenings(40, chargers=8)
    # A car that is still there at the cut-off shows, but only then, that others shared its charger.
    parked = {"id": "parked", "arrival": pd.Timestamp("2024-04-03"), "departure": pd.Timestamp(DAY)}
    sessions = pd.concat([sessions, sessions[:1].assign(**parked)]).drop(columns="charge_kw")
    changes = BOTH | {"sessions.charge_kw": 5, "fleet.ev_sessions_scale": 1.5}
    options = QUICK | {"overrides": changes, "samples": 150}  # of 40, only the lowest draw is safe

    def run(name, table, sessions):
        case = fleet(tmp_path / name, table, sessions)
        return backtest(case, DAY, DAY, tmp_path / name / "out", **options).table

    found = run("known", table, sessions)
    day = assess_day(tmp_path / "known", DAY, tmp_path / "day", curve=False, **options)
    assert found.q_safe_kw.tolist() == day.windows.q_safe_kw.tolist()
    assert (found.q_safe_kw > 0).tolist() == [True, False, True, True, False, True]

    def halved(since):
        return table.assign(pv_actual=table.pv_actual.where(table.time < since, table.pv / 2))

    later = sessions[(sessions.departure <= CUT_OFF) | (sessions.id == "1 on 2024-04-20")]
    other = run("later", halved(CUT_OFF), later)
    assert other.q_safe_kw.tolist() == found.q_safe_kw.tolist()
    assert other.realised_kw.tolist() != found.realised_kw.tolist()


def test_gaps_are_left_out_and_what_was_not_tried_is_named(tmp_path):
    table = series(40).assign(temperature_c=0)
    table.loc[table.time == "2024-04-15 09:00", "pv_actual"] = None
    table.loc[table.time == "2024-04-16 20:00", "temperature_c"] = None
    pump = {"id": "hp", "p_kw": 5, "cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 9}
    tables = {"generators": PV, "heat_pumps": [pump]}
    table = table[table.time != "2024-04-16 02:00"]
    case = past_case(tmp_path, table, evenings(5, chargers=2), HALF_DAYS, **tables)
    found = backtest(case, "2024-04-15", "2024-04-16", tmp_path / "out", **QUICK)
    summary, facts = found.summary, {fact.label: fact for fact in backtest_facts(found).items}
    assert facts["Left out"].lines == [
        "2 with a gap in the forecast (the first from 2024-04-16 00:00+00:00)",
        "1 with a gap in the actual values of pv (the first from 2024-04-15 00:00+00:00)",
    ]
    assert (summary.windows_left_out, len(summary.windows)) == (3, 1)
    assert summary.columns_without_actuals == ("temperature_c",)
    assert any("knew them in advance" in note for note in summary.notes)


def test_a_clock_change_and_a_pool(tmp_path):
    table = series(40)
    table["time"] = table.time.dt.tz_localize("UTC")
    case = past_case(tmp_path / "case", table, generators=PV)
    zone = {"timezone": "Europe/Zurich", "product.duration_h": 2}
    days = "2024-03-31", "2024-03-31"
    one = backtest(case, *days, tmp_path / "one", overrides=zone, **QUICK).table
    two = backtest([case, case], *days, tmp_path / "two", overrides=zone, **QUICK).table
    assert (one.end - one.start).dt.seconds.tolist() == [7200, 3600] + [7200] * 10
    assert one.realised_kw.max() > 0
    for column in ("q_safe_kw", "realised_kw"):
        assert two[column].tolist() == pytest.approx((2 * one[column]).tolist())


@pytest.mark.parametrize("curve", [True, False])
def test_the_fleet_wins_what_is_at_or_below_the_price(sunny, tmp_path, curve):
    """Holding PV back costs the energy price, which is 100."""
    prices = tmp_path / "prices.csv"
    prices.write_text(f"time,price_per_mw_h\n{DAY} 04:00,1\n{DAY} 08:00,99\n{DAY} 12:00,150\n")
    options = QUICK | {"curve": curve, "overrides": {"supply_curve.samples": 4}}
    found = backtest(sunny[0], DAY, DAY, tmp_path / "out", prices, **options)
    morning, noon = found.table.iloc[2], found.table.iloc[3]
    assert morning.awarded_kw == (0 if curve else morning.q_safe_kw)
    assert (noon.price_per_mw_h, noon.awarded_kw) == (150, noon.q_safe_kw)
    assert noon.revenue == pytest.approx(150 * 4 * noon.q_safe_kw / 1000)
    assert noon.cost == pytest.approx(100 * 4 * 10 / 1000, rel=1e-4)  # only 10 kW were there
    money = found.summary.money
    assert (money.windows_without_price, money.revenue_in_failed_windows) == (3, noon.revenue)
    assert money.profit == pytest.approx(found.table.revenue.sum() - found.table.cost.sum())
    assert list(pd.read_csv(tmp_path / "out/backtest.csv"))[6:] == list(found.table)[6:] != []
    assert curve or "The money" in write_report(tmp_path / "out").read_text()


def test_parts_and_a_stop_give_the_same_table(sunny, tmp_path, monkeypatch):
    case, whole, _ = sunny
    solve, solved = Replay._window, []

    def stop_once(*args):
        solved.append(args)
        if len(solved) == 10:
            signal.raise_signal(signal.SIGTERM)
        return solve(*args)

    monkeypatch.setattr(Replay, "_window", stop_once)
    assert backtest(case, *DAYS, tmp_path, part=(2, 3), **QUICK) is None
    with pytest.raises(Interrupted, match="--resume"):
        backtest(case, *DAYS, tmp_path, resume=True, **QUICK)
    left = run_status(tmp_path).windows_left
    assert left.pop(DAYS[0]).startswith(f"{DAYS[0]} 12:00")
    assert left == {DAY: "not started"}
    with pytest.raises(InputError, match="have changed: the last day"):
        backtest(case, DAYS[0], "2024-04-18", tmp_path, resume=True, **QUICK)
    assert backtest(case, *DAYS, tmp_path, resume=True, **QUICK).table.equals(whole.table)
    assert len(solved) == 18 + 1
    assert backtest(case, *DAYS, tmp_path, gather=True, **QUICK).table.equals(whole.table)


def test_two_ranks_write_the_same_table_and_submit_splits_the_days(sunny, tmp_path):
    case, _, out = sunny
    words = ["backtest", case, "--from", DAYS[0], "--to", DAY, *FLAGS, "--out"]
    done = execute([*mpiexec(2), *COMMAND, *words, tmp_path / "mpi"])
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "mpi/backtest.csv").read_bytes() == (out / "backtest.csv").read_bytes()
    assert "1 of 6 windows with a promise" in done.stdout
    assert (done.stdout + done.stderr).count("the paper's") == 1
    job, gather = submit([*map(str, words), tmp_path / "array"], array=8, dry_run=True).scripts
    assert "--array=1-3" in job
    assert "--gather" in gather


@pytest.mark.parametrize(
    ("days", "changes", "prices", "cause"),
    [
        (("2024-04-17", "2024-04-15"), {}, None, "must be from the first day"),
        (("yesterday", DAY), {}, None, "is not a date"),
        (("2025-01-01", "2025-01-02"), {}, None, "no window .* can be replayed"),
        (("2024-03-20", DAY), ERRORS, None, "12 days have both .* at least 28 are needed"),
        (DAYS, {}, "time,price\n2024-04-15 00:00,3\n", "price_per_mw_h.* is missing"),
        (DAYS, {}, "time,price_per_mw_h\n2023-04-15 00:00,3\n", "no price for any day"),
        (DAYS, {}, "time,price_per_mw_h\n2024-04-15 00:00,dear\n", "line 2"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    sunny, tmp_path, days, changes, prices, cause
):
    file = prices and tmp_path / "prices.csv"
    if file:
        file.write_text(prices)
    with pytest.raises(InputError, match=cause):
        backtest(sunny[0], *days, tmp_path / "out", file, overrides=changes, **QUICK)
    assert not (tmp_path / "out").exists()


def test_a_later_format_is_refused(sunny, tmp_path):
    summary = json.loads((sunny[2] / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"format": 3}))
    with pytest.raises(InputError, match="has format 3"):
        read_backtest(tmp_path)


def test_the_interval_covers_a_share_whose_failures_come_in_runs():
    days, covered, naive = np.repeat(np.arange(180), 6), 0, 0
    for failed in scores(np.random.default_rng(0), (300, len(days)), 0.9) < -1.2816:
        low, high = failure_interval(failed, days)
        covered += low <= 0.1 <= high
        low, high = binomtest(int(failed.sum()), len(failed)).proportion_ci(0.95, "wilson")
        naive += low <= 0.1 <= high
    assert covered >= 0.9 * 300
    assert naive < 0.7 * 300  # the control: windows taken to be independent
    assert failure_interval(np.zeros(1080, bool), days) == pytest.approx((0, 0.0203), abs=1e-4)
