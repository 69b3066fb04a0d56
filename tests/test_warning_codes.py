"""A warning is a string with a code, which it keeps in files and between processes."""

import json
import pickle
import re

import pytest
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS
from support.places import ROOT
from vpp_reserve import InputError, assess, export_bids, read_run
from vpp_reserve.cli.main import app
from vpp_reserve.runs.released_warnings import released_warning
from vpp_reserve.studies.summaries import abridged_warnings
from vpp_reserve.warning_codes import Code, forbidding

MISSPELT = [{"id": "b", "p_kw": 100, "e_kwh": 400, "ramp_kw_per_mn": 1}]


def test_a_run_keeps_the_codes_of_its_warnings(tmp_path):
    case, out = write_case(tmp_path / "case", batteries=MISSPELT), tmp_path / "run"
    (made,) = assess(case, out, overrides=CERTAIN, curve=False, **FEW_DRAWS).summary.warnings
    assert isinstance(made, str)
    written = json.loads((out / "summary.json").read_text())
    assert next(iter(written)) == "format"
    assert written["warnings"] == written["unfit_for_bid"] == [made]
    assert written["warning_codes"] == ["unread-column"]
    run = read_run(out)
    for found in (run.summary.warnings, run.case.warnings, pickle.loads(pickle.dumps([made]))):
        assert [warning.code for warning in found] == ["unread-column"]
    with pytest.raises(InputError, match="unfit for a bid"):
        export_bids(out, tmp_path / "bids.csv")


def test_a_command_without_a_summary_prints_the_codes(tmp_path):
    case = write_case(tmp_path, batteries=MISSPELT)
    found = json.loads(CliRunner().invoke(app, ["check", str(case), "--json"]).stdout)
    assert found["warning_codes"] == ["unread-column", "no-reserve"]
    assert found["unfit_for_bid"] == found["warnings"][:1]


def test_the_code_decides_whether_a_bid_is_forbidden_and_not_the_text():
    mild, grave = (code.warning("a text") for code in (Code.HISTORY_SPELL, Code.HISTORY_UNMENDED))
    assert mild == "a text" == grave
    assert forbidding(dict.fromkeys([mild, grave])) == (grave,)
    assert forbidding([mild, grave.within("at noon: ")]) == ("at noon: a text",)


def test_a_study_abridges_warnings_by_their_codes():
    labelled = [
        ("one", Code.AC_LOSSES.warning("it fails: losses")),
        ("one", Code.AC_VIOLATION.warning("it fails: voltage")),
        ("two", Code.AC_LOSSES.warning("other words")),
    ]
    first, second = abridged_warnings(labelled)
    assert (first.code, second.code) == ("ac-losses", "ac-violation")
    assert first.startswith("one: it fails: losses. 1 more")
    assert second == "one: it fails: voltage"


def test_the_warnings_that_releases_stored_get_codes():
    summaries = (ROOT / "tests/stored").rglob("summary.json")
    texts = [
        text for file in summaries for text in json.loads(file.read_text()).get("warnings", [])
    ]
    codes = {released_warning(text).code for text in texts}
    assert {"few-samples", "history-short"} <= codes
    assert not forbidding(map(released_warning, texts))


def test_every_code_is_given_somewhere():
    source = "".join(file.read_text() for file in (ROOT / "vpp_reserve").rglob("*.py"))
    assert set(Code.__members__) <= set(re.findall(r"\bCode\.(\w+)", source))
