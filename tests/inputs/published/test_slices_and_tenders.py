"""Files with several rows for one time: Elia's slices, and Swissgrid's bids."""

import re

import pytest

from support.importing import import_text, run_import
from support.places import ROOT
from vpp_reserve import InputError

HEADER = "datetime,offshoreonshore,region,gridconnectiontype,"
HEADER += "measured,dayahead11hforecast,monitoredcapacity"
SEA, LAND = "Offshore,Federal,Elia,90,60,100", "Onshore,Flanders,Dso,30,20,300"


def wind(*hours):
    rows = (f"2024-06-01T{h}:00Z,{row}" for h, own in enumerate(hours, 10) for row in own)
    return "\n".join([HEADER, *rows])


@pytest.mark.parametrize(
    ("middle", "options", "forecasts", "actuals"),
    [
        ([LAND, SEA], "", [0.2] * 4, [0.3] * 4),
        ([SEA.upper(), LAND], "", [0.2] * 4, [0.3] * 4),
        ([SEA, LAND, SEA], "", [0.2] * 4, [0.3] * 4),
        ([SEA, LAND] * 2, "", [0.2] * 4, [0.3] * 4),
        ([SEA], "", [0.2] * 3, [0.3] * 3),
        ([SEA, LAND.replace(",30,", ",,")], "", [0.2] * 4, [0.3] * 3),
        ([SEA, "Onshore,Flanders,Dso,,,0"], "", [0.2, 0.6, 0.2, 0.2], [0.3, 0.9, 0.3, 0.3]),
        ([SEA, LAND], "--where region=Federal", [0.6] * 4, [0.9] * 4),
    ],
)
def test_slices_are_summed_where_all_are_there(tmp_path, middle, options, forecasts, actuals):
    text = wind([SEA, LAND], middle, [SEA, LAND], [LAND, SEA])
    outcome = import_text("history", text, options, tmp_path)
    assert outcome["wind"] == pytest.approx(forecasts)
    assert outcome["wind_actual"] == pytest.approx(actuals)
    assert ("lack a slice (onshore flanders dso)" in outcome.warnings) == (middle == [SEA])


@pytest.mark.parametrize("total", ["Total,Belgium,Total", "Onshore,Flanders,Total"])
def test_a_total_is_not_added_to_its_parts(tmp_path, total):
    text = wind(*[[LAND, f"{total},200,100,400"]] * 2)
    assert import_text("history", text, "", tmp_path)["wind"] == [0.25] * 2


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        ([SEA, LAND.replace(",30,", ",x,")], "line 5.*measured"),
        ([SEA, LAND.replace("Dso", "Other")], "no time has a row for every slice"),
        ([SEA, LAND, SEA.replace("90", "80")], "line 6.*other values for the slice of line 4"),
    ],
)
def test_a_faulty_slice_is_named(tmp_path, odd, cause):
    with pytest.raises(InputError, match=cause):
        import_text("history", wind([SEA, LAND], odd), "", tmp_path)


def test_slices_are_summed_without_their_capacity(tmp_path):
    options = "--column capacity= --peak-kw 800000"
    outcome = import_text("history", wind(*[[SEA, LAND]] * 2), options, tmp_path)
    assert outcome["wind"] == pytest.approx([0.1] * 2)


def test_shares_of_slices_are_not_summed(tmp_path):
    text = wind(*[[f"{SEA},90", f"{LAND},10"]] * 2).replace(HEADER, f"{HEADER},loadfactor")
    with pytest.raises(InputError, match="loadfactor: is no power"):
        import_text("history", text, "--column wind_actual=loadfactor", tmp_path)


def test_the_manual_converts_swissgrids_tenders(tmp_path, monkeypatch):
    bids = (ROOT / "tests/inputs/faults/swissgrid-tenders/in.csv").read_text().splitlines()
    rejected = bids[2].replace(";10;MW;16", ";0;MW;16")
    others = [bids[1].replace("TRL-", "TRL+").replace("DOWN", "UP"), rejected]
    others.append(bids[2].replace("00:00 bis 04:00", "20:00 bis 24:00"))
    (tmp_path / "tenders.csv").write_text("\n".join(bids + others))
    manual = (ROOT / "docs/importing.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n([^`]*Ausschreibung[^`]*)```", manual)[1], {})
    options = "--timezone Europe/Zurich"
    outcome = run_import("capacity-prices", tmp_path / "blocks.csv", options, tmp_path)
    assert outcome["price_per_mw_h"] == [3] * 4 + [4] * 4
    assert outcome["time"][::4] == ["2015-06-04T00:00:00+02:00", "2015-06-04T20:00:00+02:00"]
