from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from support.places import ROOT
from vpp_reserve import export_bids, read_day
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Notice, Table, facts_of
from vpp_reserve.outputs.facts.text import terminal_text
from vpp_reserve.runs.verification import read_verification

STORED = ROOT / "tests/stored"


def on_a_screen(sheet, *folder):
    lines = terminal_text(sheet, *folder).splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100
    return [" ".join(line.split()) for line in lines]


@pytest.mark.parametrize(
    ("rows", "last"),
    [
        (33, "Second c"),
        (34, "More with --json: seconds"),
        (36, "More with --json: firsts, seconds"),
        (38, "More with --json: rows, firsts, seconds"),
    ],
)
def test_detail_goes_from_the_end_and_only_as_far_as_the_screen_needs(rows, last):
    items = [
        Table(["Row"], [["x"]] * rows, detail="rows"),
        Fact("First", "a", detail="firsts"),
        Fact("First", "b", detail="firsts"),
        Fact("Second", ["a", "b"], detail="seconds"),
        Fact("Second", "c", detail="seconds"),
    ]
    assert on_a_screen(FactSheet("", "", items))[-1] == last


def test_warnings_are_shown_however_many_they_are():
    found = [f"warning {number}." for number in range(50)]
    text = terminal_text(FactSheet("", "", [Notice("Warnings", found)]))
    assert len(text.splitlines()) == 50


def test_a_day_of_24_windows_keeps_its_answer_its_assumptions_and_its_warnings():
    day = read_day(STORED / "release-0.2.0/day")
    assumed = tuple(f"assumption {number}" for number in range(10))
    first, hour = day.runs[0], timedelta(hours=1)
    starts = [first.summary.start + number * hour for number in range(24)]
    windows = [first.summary.model_copy(update={"start": x, "end": x + hour}) for x in starts]
    summary = day.summary.model_copy(update={"assumed": assumed, "windows": windows})
    day = replace(day, summary=summary, runs=tuple(replace(first, summary=x) for x in windows))
    lines = on_a_screen(facts_of(day), Path("run"))
    assert lines[2].startswith("Safe to promise")
    assert all(text in " ".join(lines) for text in (*assumed, *summary.warnings))
    assert lines[-1].startswith(f"More in {Path('run/report.html')}: each window")


def test_a_verification_of_24_windows_shows_those_that_fail():
    found = read_verification(STORED / "format-1/verification/summary.json")
    failed = found.windows[0].model_copy(update={"verdict": "fails"})
    windows = (*found.windows * 23, failed)
    lines = on_a_screen(facts_of(found.model_copy(update={"windows": windows})))
    assert lines[2].startswith("All together")
    assert any(line.endswith("40.24 kW fails") for line in lines)
    assert lines[-1] == "More with --json: the windows that do not fail"


def test_an_export_of_many_windows_gives_their_total(tmp_path):
    done = export_bids(STORED / "release-0.2.0/window", tmp_path / "bids.csv")
    bids = pd.concat([done.bids.assign(start=f"{number}") for number in range(48)])
    lines = on_a_screen(facts_of(replace(done, bids=bids, path=Path("bids.csv"))))
    assert lines[0].startswith(f"Bids {len(bids):,} in 48 windows, ")
    assert lines[-2:] == ["File bids.csv", "More with --json: each window"]
