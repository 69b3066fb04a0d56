"""From the packaged example to bids, evidence and bid files."""

import html
import shlex
from xml.etree import ElementTree

import pandas as pd
import pytest
from typer.testing import CliRunner

from support.commands import COMMAND, cli_here, execute, mpiexec
from vpp_reserve import InputError, export_bids, fcrd, init_case
from vpp_reserve.cli.main import app
from vpp_reserve.inputs.examples.generated_fleet import example_files, generate_sessions

PAPER = fcrd.Strategy(confidence=None)
SMALL = ["--method", "exact,cvar,oracle", "--sizes", 30, "--portfolios", 2, "--audit-days", 7]


def invoke(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Two weeks of the example, with the prices in two files and HTML's & in a name."""
    folder = tmp_path_factory.mktemp("small")
    for name, data in example_files(chargers=60, days=14).items():
        (folder / name).write_bytes(data)
    (folder / "sessions.csv").rename(folder / "a&b.csv")
    prices = pd.read_csv(folder / "prices.csv", index_col="time")
    for column in prices:
        prices[[column]].to_csv(folder / f"{column}.csv")
    words = ["fcrd", "backtest", folder / "a&b.csv", "--prices", *folder.glob("*_eur_*"), *SMALL]
    invoke(*words, "--out", folder / "run", "--workers", 1)
    return folder, words


def test_the_example_says_that_it_is_generated_and_its_first_command_works(tmp_path, monkeypatch):
    monkeypatch.chdir(init_case(tmp_path, example="ev-fleet").parent)
    readme = (tmp_path / "README.txt").read_text()
    assert readme.startswith("Generated data")
    assert pd.read_csv("sessions.csv").charger.str.startswith("generated-").all()
    command = next(line for line in readme.splitlines() if line.startswith("vpp-reserve"))
    assert "95% chance" in invoke(*shlex.split(command)[1:])
    bids = pd.read_csv("bids/bids.csv")
    assert list(bids) == ["hour", "up_kw", "down_kw", "overbid_share"]
    assert bids.hour.tolist() == list(range(24))
    assert 0 < bids.overbid_share.max() < 0.1
    assert pd.read_json("bids/summary.json", typ="series").warnings == []


def test_sessions_and_their_flexibility_give_the_same_bids(small, tmp_path):
    sessions, flexibility = small[0] / "a&b.csv", tmp_path / "flexibility.csv"
    invoke("fcrd", "flexibility", sessions, "--out", flexibility, "--to", "2025-01-12")
    from_sessions = fcrd.bid(sessions, reading=fcrd.Reading(last_day="2025-01-12"), strategy=PAPER)
    assert fcrd.bid(flexibility, strategy=PAPER).hours == from_sessions.hours
    assert from_sessions.sample_days == 7


def test_the_report_has_the_papers_figures_and_the_tables_numbers(small):
    page, scores = (
        (small[0] / "run/report.html").read_text(),
        pd.read_csv(small[0] / "run/backtest.csv"),
    )
    assert list(scores)[:7] == [
        "method",
        "mean_up_kw",
        "mean_down_kw",
        "overbid_share",
        "ubc_up",
        "ubc_down",
        "profit",
    ]
    assert page.count("<svg") == 6
    assert all(f"figure {number})" in page for number in range(4, 9))
    assert all(f">{share:.2%}<" in page for share in scores.overbid_share)
    assert html.escape("a&b.csv") in page
    assert "a&b.csv" not in page


def test_a_larger_portfolio_bids_more_for_each_car(small):
    synergy = pd.read_csv(small[0] / "run/synergy.csv").query("method == 'exact'")
    assert synergy.chargers.tolist() == [30, 30, 60]
    for column in ("down_kw_per_ev", "profit_per_ev"):
        assert synergy[column].iloc[2] > synergy[column].iloc[:2].max() > 0
    whole = pd.read_csv(small[0] / "run/backtest.csv").iloc[0]
    assert 60 * synergy.profit_per_ev.iloc[2] == pytest.approx(whole.profit, abs=1e-4)


@pytest.mark.parametrize("executor", ["workers", "ranks"])
def test_workers_and_ranks_write_the_same_files(small, tmp_path, executor):
    folder, words = small
    if executor == "workers":
        invoke(*words, "--out", tmp_path, "--workers", 2)
    else:
        done = execute([*mpiexec(2), *COMMAND, *words, "--out", tmp_path])
        assert (done.returncode, done.stdout.count("Tested on")) == (0, 1)
    for name in ("backtest.csv", "synergy.csv", "days.csv", "audits.csv"):
        assert (tmp_path / name).read_bytes() == (folder / "run" / name).read_bytes()


def test_bad_input_exits_with_2(tmp_path):
    done = cli_here("fcrd", "bid", "nowhere.csv", "--out", "bids", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (2, "error: nowhere.csv: no such file\n")
    assert not list(tmp_path.iterdir())


def test_bids_reach_a_table_and_fingrid_on_a_day_of_25_hours(tmp_path):
    sessions = tmp_path / "sessions.csv"
    sessions.write_bytes(generate_sessions(2500, 4, seed=0).csv("Europe/Copenhagen"))
    days = fcrd.Reading(first_day="2025-01-07", last_day="2025-01-09")
    bids = fcrd.bid(sessions, tmp_path / "bids", date="2025-10-26", reading=days, strategy=PAPER)
    table = export_bids(tmp_path / "bids", tmp_path / "bids.csv").bids
    assert table.start.astype(str).str[11:].isin(["02:00:00+02:00", "02:00:00+01:00"]).sum() >= 2

    market = tmp_path / "market.toml"
    market.write_text('product = "fcr-d"\nsender_eic = "44X-EXAMPLE-001K"\nprice_per_mw_h = 5\n')
    done = export_bids(tmp_path / "bids", tmp_path / "bids.xml", format="fingrid", market=market)
    assert set(done.bids.direction) == {"up", "down"}
    for (start, direction), rows in done.bids.groupby(["start", "direction"]):
        fitted_kw = getattr(bids.hours[pd.Timestamp(start).hour], f"{direction}_kw")
        assert 0 <= fitted_kw - 1000 * float(rows.cumulative_mw.max()) < 100
    assert len(ElementTree.parse(done.path).findall("{*}Bid_TimeSeries")) == len(done.bids)
    assert any("every second audit" in warning for warning in done.warnings)

    market.write_text('product = "afrr"\nprice_per_mw_h = 5\n')
    with pytest.raises(InputError, match="made for fcr-d"):
        export_bids(tmp_path / "bids", tmp_path / "other.csv", market=market)


def test_hindsight_and_backtests_cannot_be_exported(small, tmp_path):
    fcrd.bid(small[0] / "a&b.csv", tmp_path / "bids", method="oracle")
    for folder, cause in ((tmp_path / "bids", "hindsight"), (small[0] / "run", "is of a backtest")):
        with pytest.raises(InputError, match=cause):
            export_bids(folder, tmp_path / "bids.csv")


def test_every_public_name_is_there():
    assert all(getattr(fcrd, name).__name__ == name for name in fcrd.__all__)
