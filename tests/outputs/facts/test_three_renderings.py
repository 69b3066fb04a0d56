import html
import importlib
import pkgutil
import re
from dataclasses import replace

import pytest

import vpp_reserve
from support.facts import printed_facts
from support.places import ROOT, case_folder
from vpp_reserve import read_backtest, read_day, read_run, read_study, verify
from vpp_reserve.described import Described
from vpp_reserve.outputs.facts import run as run_facts
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, KeyFigure, Notice, Table, facts_of
from vpp_reserve.outputs.report.page import page_with
from vpp_reserve.outputs.report.pages import page_of
from vpp_reserve.runs.fcrd import read_fcrd_summary
from vpp_reserve.runs.folder import write_run
from vpp_reserve.runs.released_warnings import released_warning
from vpp_reserve.runs.verification import read_verification

STORED = ROOT / "tests/stored"
MARKUP = """<script>x</script><img src=x> "'& {{ 7 }}"""
STEERING = "\x1b[2J\nSafe\u202e"


def words(page):
    """What a browser shows of this HTML."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def renderings(result):
    page = page_with(facts_of(result), [], "").html().decode()
    return printed_facts(result), words(page), words(result._repr_html_())


RESULTS = {
    "window": lambda: read_run(STORED / "release-0.2.0/fixed"),
    "day": lambda: read_day(STORED / "release-0.2.0/day"),
    "case": lambda: read_run(STORED / "release-0.2.0/window").case,
    "backtest": lambda: read_backtest(STORED / "release-0.2.0/backtest"),
    "duration": lambda: read_study(STORED / "format-1/duration"),
    "sweep": lambda: read_study(STORED / "format-1/sweep"),
    "fcrd bids": lambda: read_fcrd_summary(STORED / "format-1/fcrd-bids"),
    "fcrd backtest": lambda: read_fcrd_summary(STORED / "format-1/fcrd-backtest"),
    "verification": lambda: read_verification(STORED / "format-1/verification/summary.json"),
    "check": lambda: vpp_reserve.check_case(case_folder("line-limit")),
    "solve": lambda: vpp_reserve.solve_forecast(case_folder("line-limit")),
    "schedule": lambda: vpp_reserve.schedule(RESULTS["window"](), workers=1),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_fact_is_in_all_three(kind):
    result, said = RESULTS[kind](), []
    for item in filter(None, facts_of(result).items):
        if isinstance(item, KeyFigure):
            said += [item.label, item.remark]
        elif isinstance(item, Fact):
            said += [item.label, *item.lines]
        elif isinstance(item, Table):
            said += [" ".join(row) for row in (item.header, *item.rows)]
    assert len(said) >= 4
    for shown in renderings(result):
        assert [text for text in said if " ".join(text.split()) not in shown] == []


@pytest.mark.parametrize("kind", ["window", "day"])
def test_a_line_that_is_worded_once_shows_everywhere(kind, monkeypatch):
    result = RESULTS[kind]()
    monkeypatch.setattr(run_facts, "_outages", lambda _: "a line of our own")
    report = words(page_of(result).html().decode())
    for shown in (printed_facts(result), report, words(result._repr_html_())):
        assert "Outages a line of our own" in shown


def test_users_text_stays_text(monkeypatch):
    text = MARKUP + STEERING
    items = [
        KeyFigure(text, text, text),
        Fact(text, [text, text]),
        Notice(text, text),
        Table([text], [[text]]),
    ]
    monkeypatch.setattr(run_facts, "run_facts", lambda _: FactSheet(text, "", items))
    for shown in renderings(RESULTS["window"]()):
        assert shown.count(MARKUP + r"\x1b[2J\nSafe\u202e") >= 11
        assert shown.isprintable()


def test_every_result_names_a_function_that_exists():
    for module in pkgutil.walk_packages(vpp_reserve.__path__, "vpp_reserve."):
        if module.name.endswith(".facts"):
            importlib.import_module(module.name)
    _ = vpp_reserve.Exported, vpp_reserve.Status  # the package loads them on first use
    kinds = Described.__subclasses__()
    assert len(kinds) > len(RESULTS)
    for kind in kinds:
        function = pkgutil.resolve_name(f"vpp_reserve.{kind.facts_from}")
        names = [one.__name__ for one in (kind, *kind.__subclasses__())]
        assert any(name in str(function.__annotations__) for name in names)


def test_verify_says_why_a_released_run_is_not_for_a_bid(tmp_path):
    run = read_run(STORED / "release-0.2.0/window")
    stored = released_warning("over 10% of the reserve rests on stores burning energy")
    run = replace(run, summary=run.summary.model_copy(update={"warnings": (stored,)}))
    write_run(run, tmp_path, lambda: b"")
    found = verify(tmp_path, samples=10, workers=1)
    assert "Not for a bid over 10% of the reserve rests on stores burning" in printed_facts(found)
