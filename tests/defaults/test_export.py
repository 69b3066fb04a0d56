"""`export` refuses what cannot be delivered, loses no file, and is silent about a good run."""

import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from lxml import etree
from typer.testing import CliRunner

from support.cases import copy_fault, write_case
from support.certain import CERTAIN, FEW_DRAWS
from support.places import ROOT
from vpp_reserve import InputError, assess, assess_day, export_bids, read_run, schedule
from vpp_reserve.cli.main import app
from vpp_reserve.runs.released_warnings import released_warning

RELEASED = ROOT / "tests/stored/release-0.2.0"
QUICK = {"samples": 100, "workers": 1, "solver": "highs"}
BATTERY = {"id": "b", "p_kw": 1000, "e_kwh": 1000}


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def with_summary(run, **changes):
    return replace(run, summary=run.summary.model_copy(update=changes))


def test_too_small_a_buffer_is_refused_and_the_cure_gives_the_right_bid(tmp_path):
    folder = copy_fault("buffer", tmp_path)
    files = {"out": tmp_path / "bids.xml", "format": "fingrid", "market": folder / "market.toml"}
    with pytest.raises(InputError, match=r'34% buffer.*product\.market = "fcr-n"'):
        export_bids(assess(folder / "case", **QUICK), **files)
    assert not files["out"].exists()
    run = assess(folder / "case", overrides={"product.market": "fcr-n"}, **QUICK)
    assert export_bids(run, **files).bids.cumulative_mw.max() == 1.4


def test_nothing_is_bid_or_nominated_from_burning(tmp_path):
    case = copy_fault("burning", tmp_path) / "case"
    assert assess(case, **QUICK).summary.burning_share == 0
    run = assess(case, overrides={"product.recovery": "within-window"}, **QUICK)
    assert "burning energy" in str(run.summary.unfit_for_bid)
    stored = released_warning("over 10% of the reserve rests on stores burning energy")
    released = with_summary(run, format=1, warnings=(stored,))
    for unfit in (run, released):
        with pytest.raises(InputError, match=r"burning energy.*endurance_min"):
            export_bids(unfit, tmp_path / "bids.csv", allow_empty=True)
        with pytest.raises(InputError, match="unfit for a nomination"):
            schedule(unfit, nomination=tmp_path / "nomination.csv")
    assert not list(tmp_path.glob("*.csv"))


@pytest.mark.parametrize(
    "warning",
    [
        "forecast.csv: is a made-up starter forecast, so no result from it is fit for a bid",
        "b.csv, availabilty: is not a column that we read, so availability takes its default",
        "b.csv, count: is left alone in a case of format 1; to use it, set format = 2 in case.toml",
        "h.csv, availability: is left alone, because heat pumps have no availability",
    ],
)
def test_a_released_run_is_refused_for_what_its_warnings_show(tmp_path, warning):
    run = with_summary(read_run(RELEASED / "window"), warnings=(released_warning(warning),))
    with pytest.raises(InputError, match=r"unfit for a bid.*assess again"):
        export_bids(run, tmp_path / "bids.csv")


@pytest.mark.parametrize("name", ["window", "fixed", "learnt", "day"])
def test_a_released_run_keeps_the_sizes_and_ids_of_its_bids(tmp_path, name):
    export_bids(RELEASED / name, tmp_path / "bids.csv")
    found, before = map(pd.read_csv, (tmp_path / "bids.csv", RELEASED / f"exported/{name}.csv"))
    columns = ["start", "direction", "quantity_mw", "bid_id"]
    pd.testing.assert_frame_equal(found[columns], before[columns])


def test_a_good_day_is_exported_with_its_assumptions_and_no_warning(tmp_path, caplog):
    plant = {"id": "pv", "p_kw": 100, "profile": "pv"}
    case = write_case(
        tmp_path / "case",
        assumptions="real",
        generators=[plant],
        forecast={"pv": [0] * 12 + [0.8] * 4 + [0] * 8},
        product={"duration_h": 4, "step_min": 240, "reliability": 0.9},
        settings="supply_curve.samples = 3",
    )
    day = assess_day(case, "2024-04-15", tmp_path / "run", **QUICK)
    caplog.clear()
    done = command("export", tmp_path / "run", "--out", tmp_path / "bids.csv", "--json")
    found = json.loads(done.stdout)
    assert (found["warnings"], done.stderr, caplog.text) == ([], "", "")
    assert set(found["assumed"]) > set(day.summary.assumed)
    assert "may have no nomination" in str(found["assumed"])
    assert "5 windows that have 0 kW" in str(found["left_out"])
    assert "Assumes" in command("export", tmp_path / "run", "--out", tmp_path / "bids.csv").stdout


@pytest.fixture(scope="module")
def before_and_after_a_failure(tmp_path_factory):
    folder = copy_fault("sent-bids-lost", tmp_path_factory.mktemp("lost"))
    runs = []
    for table in ("generators.csv", "g1-out.csv"):
        plants = pd.read_csv(folder / "case" / table).assign(ramp_kw_per_min=1000)
        plants.to_csv(folder / "case" / table, index=False)
        runs.append(assess(folder / "case", overrides={"fleet.generators": table}, **QUICK))
    return *runs, folder / "market.toml"


def standing_mw(*documents):
    """What Fingrid holds after it has been sent these."""
    bids = {}
    for document in documents:
        for bid in etree.parse(document).iterfind("{*}Bid_TimeSeries"):
            bids[bid.findtext("{*}mRID")] = float(bid.findtext(".//{*}quantity.quantity"))
    return sum(bids.values())


def test_no_stale_bid_stands_whichever_documents_were_sent(before_and_after_a_failure, tmp_path):
    run, later, market = before_and_after_a_failure
    bids, options = tmp_path / "bids.xml", {"format": "fingrid", "market": market}
    assert len(export_bids(run, bids, **options).bids) > 1
    sent = bids.read_bytes()
    second = export_bids(later, bids, **options)
    assert second.kept.read_bytes() == sent
    update = export_bids(later, tmp_path / "update.xml", replaces=bids, **options)
    renamed = export_bids(later, tmp_path / "another.xml", **options)
    right_mw = second.bids.quantity_mw.sum()
    assert standing_mw(second.kept) > right_mw
    for done in (second, update, renamed):
        assert standing_mw(second.kept, done.path) == pytest.approx(right_mw)


def test_another_fleets_bids_are_not_taken_over_unasked(before_and_after_a_failure, tmp_path):
    run, _, market = before_and_after_a_failure
    bids, options = tmp_path / "bids.xml", {"format": "fingrid", "market": market}
    sent = export_bids(run, bids, **options).path.read_bytes()
    other = with_summary(run, name="another fleet")
    with pytest.raises(InputError, match="another fleet's name"):
        export_bids(other, bids, **options)
    assert bids.read_bytes() == sent
    assert export_bids(other, bids, replaces=bids, **options).kept.read_bytes() == sent


def test_bids_for_other_hours_are_not_withdrawn_unasked(before_and_after_a_failure, tmp_path):
    run, _, market = before_and_after_a_failure
    hour = pd.Timedelta(hours=1)
    next_hour = with_summary(run, start=run.summary.start + hour, end=run.summary.end + hour)
    for one in (run, next_hour):
        assert not export_bids(one, tmp_path / "b.xml", format="fingrid", market=market).withdrawn


@pytest.mark.parametrize("name", ["bids.csv", "bids.xlsx", "bids.json"])
def test_an_earlier_bid_file_is_kept_and_named(tmp_path, name):
    product = {"market": "afrr", "duration_h": 4}
    case = write_case(tmp_path / "case", generators=[{"id": "g", "p_kw": 3000}], product=product)
    assess(case, tmp_path / "run", overrides=CERTAIN, **FEW_DRAWS)
    out, market = tmp_path / name, tmp_path / "market.toml"
    words = ["export", tmp_path / "run", "--out", out, "--market", market, "--json"]
    words += ["--format=regelleistung"] if name == "bids.json" else []
    terms, versions, results = 'zone = "tennet"\ncurrency = "EUR"\nexchange_rate = 1\n', [], []
    for most_mw in (3, 2, 1):
        market.write_text(f"{terms}max_total_mw = {most_mw}\n")
        results.append(json.loads(command(*words).stdout))
        versions.append(out.read_bytes())
    assert [result["kept"] for result in results] == [None, f"{out}.bak", f"{out}.2.bak"]
    assert [(tmp_path / f"{name}{end}.bak").read_bytes() for end in ("", ".2")] == versions[:2]
    told = ["delete the earlier bids" in str(result["warnings"]) for result in results]
    assert told == [False, name == "bids.json", name == "bids.json"]


@pytest.fixture(scope="module")
def one_sided_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sides")
    case = write_case(folder / "case", batteries=[BATTERY], product={"endurance_min": 60})
    for side in ("up", "down", "symmetric"):
        assess(case, folder / side, overrides=CERTAIN | {"product.direction": side}, **FEW_DRAWS)
    return folder


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("up.csv", "down.csv"),
        ("up.xlsx", "down.csv"),
        ("b.csv", "b.csv"),
        ("up/b.csv", "down/b.csv"),
    ],
)
def test_the_same_stores_are_not_sold_up_and_down_apart(one_sided_runs, tmp_path, first, second):
    folder = shutil.copytree(one_sided_runs, tmp_path / "runs")
    assert export_bids(folder / "up", folder / first).warnings == ()
    with pytest.raises(InputError, match=r'already bids this fleet.*direction = "symmetric"'):
        export_bids(folder / "down", folder / second)
    # Another fleet is no rival, and neither is a file that has been put aside.
    export_bids(with_summary(read_run(folder / "down"), name="other"), folder / "other.csv")
    (folder / first).rename(folder / f"{first}.bak")
    assert export_bids(folder / "down", folder / second).path.exists()
    assert export_bids(folder / "symmetric", folder / second).kept
