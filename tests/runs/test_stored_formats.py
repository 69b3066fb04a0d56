"""What a release has stored opens in every later one. Add to tests/stored, and never change it.

Each folder holds generated inputs, and what the commands wrote for them, in the format of its name.
Beside each of its `checkpoints`, a JSON file gives the release's result, and a CSV file its curve.
"""

import json
import shutil

import pandas as pd
import pytest
from lxml import etree

from support.commands import cli_here
from support.places import ROOT
from support.stored import JOBS, OPTIONS, as_released, count_tasks
from vpp_reserve import (
    assess,
    export_bids,
    fcrd,
    read_day,
    read_run,
    read_study,
    run_status,
    write_report,
)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")


@pytest.fixture
def solved(monkeypatch):
    return count_tasks(monkeypatch)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_includes(found, written, rel, place="summary"):
    """All that was written is there. Keys may have been added, at any depth."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert_includes(found[key], value, rel, f"{place}.{key}")
    elif isinstance(written, list):
        for number, pair in enumerate(zip(found, written, strict=True)):
            assert_includes(*pair, rel, f"{place}[{number}]")
    elif isinstance(written, float):
        assert found == pytest.approx(written, rel=rel), place
    else:
        assert found == written, place


@pytest.mark.parametrize(("name", "read"), [("window", read_run), ("day", read_day)])
def test_runs_open_whole(stored, name, read):
    found = read(stored / name).summary.model_dump(mode="json")
    assert_includes(found, summary_of(stored / name), rel=0)
    assert write_report(stored / name).stat().st_size > 0
    assert export_bids(stored / name, stored / "bids.csv").path.exists()


@pytest.mark.parametrize("name", ["duration", "sweep"])
def test_studies_open_whole(stored, name):
    written, study = (
        json.loads((stored / name / "summary.json").read_text()),
        read_study(stored / name),
    )
    assert as_released(study.summary) == written
    for file in (stored / name).glob("*.csv"):
        assert len(study.tables[file.name]) == len(file.read_text().splitlines()) - 1
    assert write_report(stored / name).stat().st_size > 0


def test_a_verification_opens_whole(stored, solved):
    written = summary_of(stored / "verification")
    found = JOBS["verify"](stored, stored / "verification", resume=True)
    assert not solved
    assert_includes(found.model_dump(mode="json"), written, rel=0)


def test_a_backtest_opens_whole(stored, solved):
    written = summary_of(stored / "fcrd-backtest")
    found = JOBS["backtest"](stored, stored / "fcrd-backtest", resume=True)
    assert not solved
    assert_includes(found.model_dump(mode="json"), written, rel=0)


def test_fcrd_bids_open_whole(stored):
    folder = stored / "fcrd-bids"
    found = fcrd.Bids.model_validate_json((folder / "summary.json").read_bytes())
    assert_includes(found.model_dump(mode="json"), summary_of(folder), rel=0)
    exported, written = (
        export_bids(folder, stored / "bids.csv").bids,
        pd.read_csv(folder / "bids.csv"),
    )
    for direction in ("up", "down"):
        offered_kw = 1000 * exported.quantity_mw[exported.direction == direction]
        bid_kw = written[f"{direction}_kw"] // 1  # a table of bids is in whole kW
        assert list(offered_kw) == pytest.approx(list(bid_kw[bid_kw > 0]))
    assert len(exported) > 0


def allow_no_buffer(market):
    """The stored document's run has none."""
    market.write_text(market.read_text() + "min_buffer_share = 0\n")


def test_a_fingrid_document_is_replaced(stored):
    def bids_in(name):
        series = etree.parse(stored / "fingrid" / name).iterfind("{*}Bid_TimeSeries")
        # The release asked the price of a whole step, of which the bid holds only the cheap start.
        nodes = ([x for x in bid.iter() if not x.tag.endswith("price.amount")] for bid in series)
        return [[(node.tag, node.text.strip()) for node in own] for own in nodes]

    allow_no_buffer(stored / "fingrid/market.toml")
    words = "export run --format fingrid --market market.toml --replaces bids.xml --out new.xml"
    done = cli_here(*words.split(), cwd=stored / "fingrid")
    assert done.returncode == 0, done.stderr
    # Fingrid takes a bid with another id for a second bid, and not for an update.
    assert bids_in("new.xml") == bids_in("bids.xml") != []


def test_a_stored_fingrid_bid_is_withdrawn_if_the_new_run_lacks_it(stored):
    folder, later = stored / "fingrid", {"product.start": "2024-04-15T13:00:00"}
    fcr_n = {"direction": "symmetric", "duration_h": 1, "ramp_min": 3, "recovery": "after-window"}
    later |= {f"product.{key}": value for key, value in fcr_n.items()}
    run = assess(stored / "park", overrides=later, **OPTIONS)
    allow_no_buffer(folder / "market.toml")
    files = {"market": folder / "market.toml", "replaces": folder / "bids.xml"}
    done = export_bids(run, folder / "new.xml", format="fingrid", **files)
    assert done.withdrawn == (etree.parse(files["replaces"]).findtext("{*}Bid_TimeSeries/{*}mRID"),)


@pytest.mark.parametrize("name", JOBS)
def test_a_job_resumes_without_its_journal_and_gives_the_released_promise(stored, name, caplog):
    out = stored / "checkpoints" / name
    released = json.loads(out.with_suffix(".json").read_text())
    status = run_status(out)
    assert (status.state, status.windows_done) == ("stopped", int(name == "day"))

    JOBS[name](stored, out, resume=True)

    assert caplog.text.count("is not from this version") == 1
    # What each case could bid alone is that of a dive, which may end at another local optimum.
    alone = {"separate_kw", "members"}
    promise = {key: value for key, value in released["summary"].items() if key not in alone}
    assert_includes(summary_of(out), promise, rel=1e-5)
    if out.with_suffix(".csv").exists():
        curve, found = pd.read_csv(out.with_suffix(".csv")), pd.read_csv(out / "supply_curve.csv")
        # A marginal price is a dual, which differs between charging patterns of the same cost.
        kept = curve.columns.drop(["price_per_mw_h", "mean_price_per_mw_h"])
        pd.testing.assert_frame_equal(found[kept], curve[kept], rtol=1e-4, atol=1e-4)
