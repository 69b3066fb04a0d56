import json
import os
import shutil
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from typer.testing import CliRunner

from support.cases import write_case
from support.commands import execute
from support.places import case_folder, require
from support.studies import run_study, sunny_case
from vpp_reserve import InputError, Limit, assess, assess_day, read_run, study_sweep, write_report
from vpp_reserve.case.feeder import Feeder, Root
from vpp_reserve.cli.main import app
from vpp_reserve.outputs.report import draws, pages, profile
from vpp_reserve.outputs.report.charts import chart
from vpp_reserve.outputs.report.network import tree_places
from vpp_reserve.outputs.report.page import Page, Section

HOSTILE = """</title></svg><script>console.error(1)</script><img src=x> "'& {{ 7 }} $x_$"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder with a run of each shape."""
    folder = tmp_path_factory.mktemp("reports")
    quick = {"samples": 100, "workers": 1, "solver": "highs"}
    few = {"product.reliability": 0.9, "supply_curve.samples": 3, "supply_curve.steps": 3}
    line = few | {"name": HOSTILE, "product.reliability": 0.99}
    assess(case_folder("line-limit"), folder / "network", overrides=line, method="subset", **quick)
    assess(
        case_folder("battery"),
        folder / "zero",
        overrides=few | {"product.recovery": "within-window"},
        **quick,
    )
    generators = [{"id": "pv", "p_kw": 100, "profile": HOSTILE}]
    case = write_case(folder / "case", generators=generators)
    times = pd.date_range("2024-10-27", periods=26, freq="h", tz="Europe/Zurich")
    sun = [max(0, 0.8 - abs(hour - 13) / 8) for hour in range(26)]
    table = {"time": times, HOSTILE: sun, "price_per_mwh": range(40, 66)}
    pd.DataFrame(table).to_csv(case / "forecast.csv", index=False)
    noon = few | {"product.start": "2024-10-27T12:00:00"}
    assess(case, folder / "bare", overrides=noon, curve=False, method="mc", **quick)
    assess_day(case, "2024-10-27", folder / "day", overrides=few, method="lhs", **quick)
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(chromium and driver, "chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        started.get("about:blank")
        yield started


def visit(browser, file):
    """The page's text, its console messages, and what it asked for besides itself."""
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(file.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
        and event["params"]["documentURL"] == file.as_uri()
    ]
    assert file.as_uri() in requests
    others = [url for url in requests if url != file.as_uri() and not url.startswith("data:")]
    text = browser.execute_script("return document.body.innerText")
    return text, browser.get_log("browser"), others


def count(browser, selector):
    return browser.execute_script("return document.querySelectorAll(arguments[0]).length", selector)


@pytest.mark.parametrize(
    ("name", "shown", "absent"),
    [
        ("network", [HOSTILE, "Rating binds", "Opportunity", "Moves accepted"], "no network"),
        ("zero", ["no reserve can be promised", "no reserve to price"], "Marginal price"),
        ("bare", [HOSTILE, "No supply curve", "no network", "Generation, against"], "Moves"),
        ("day", ["02:00–02:00 (UTC+0200)", "short of the usual", "in 00:00–01:00"], "Moves"),
    ],
)
def test_a_report_opens_offline_with_the_answer_first(browser, runs, name, shown, absent):
    text, console, requests = visit(browser, runs / name / "report.html")
    assert (console, requests) == ([], [])
    assert (
        text.index("Can be bid")
        < text.index("Safe to promise")
        < text.index("What the promise assumes")
        < text.index("supply")
    )
    content = browser.execute_script("return document.body.textContent")
    assert [part for part in shown if part not in content] == []
    assert absent not in content
    assert "nan" not in text.lower().split()
    assert count(browser, "script, img") == 0
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.print_page().startswith("JVBER")  # %PDF


def test_the_reports_of_studies_open_offline(browser, tmp_path):
    case = sunny_case(tmp_path / "case")
    run_study(case, tmp_path / "duration", overrides={"name": HOSTILE})
    vary = {"name": [HOSTILE, "</text><img>"], "product.ramp_min": [1, 2]}
    study_sweep(case, vary, tmp_path / "sweep", method="lhs", samples=40, workers=1, curve=False)
    for name, figures in (("duration", 3), ("sweep", 2)):
        text, console, requests = visit(browser, tmp_path / name / "report.html")
        assert (console, requests, count(browser, "script, img")) == ([], [], 0)
        assert count(browser, "figure svg") == figures
        assert HOSTILE in text
        assert "nan" not in text.lower().split()


def test_the_browser_notices_a_page_that_is_not_offline(browser, tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/logo.png"
        (tmp_path / "bad.html").write_text(f'<img src="{url}"><script>console.error("oh")</script>')
        _, console, requests = visit(browser, tmp_path / "bad.html")
        server.shutdown()
    assert requests == [url]
    assert '"oh"' in str(console)


def test_names_stay_text_inside_charts(browser, tmp_path):
    drawn = chart(lambda axes: axes.plot([0, 1], label=HOSTILE), HOSTILE)
    page = Page("a\u202eb", HOSTILE, [Section(HOSTILE, [drawn])])
    (tmp_path / "page.html").write_bytes(page.html())
    text, console, requests = visit(browser, tmp_path / "page.html")
    assert (console, requests, count(browser, "script, img")) == ([], [], 0)
    assert HOSTILE in browser.execute_script("return document.querySelector('svg').textContent")
    assert text.startswith(r"a\u202eb")


@pytest.mark.parametrize("name", ["network", "day"])
def test_the_report_is_redone_from_the_results_alone(runs, tmp_path, name):
    shutil.copy(runs / name / "results.h5", tmp_path)
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == (runs / name / "report.html").read_bytes()
    with pytest.raises(InputError, match=r"ends in \.html"):
        write_report(tmp_path, tmp_path / "results.h5")


def test_a_failure_in_drawing_keeps_the_results(runs, tmp_path, monkeypatch, caplog):
    def broken(_):
        raise ValueError("no ink")

    (tmp_path / "report.html").write_text("of an earlier run")
    monkeypatch.setattr(pages, "page_of", broken)
    run = assess(read_run(runs / "zero").case, tmp_path, samples=100, workers=1, force=True)
    assert read_run(tmp_path).summary == run.summary
    assert not (tmp_path / "report.html").exists()
    assert "no ink" in caplog.text


def test_the_bad_draws_of_pv_are_those_with_little_sun(runs):
    run = read_run(runs / "bare")
    _, table, _ = draws.bad_draws(run)
    ((name, mean, *_),) = table.rows
    assert name.startswith("Generation")
    worst_kw = np.sort(run.sample.value)[:10]
    assert float(mean[:-1]) / 100 == pytest.approx(worst_kw.mean() / 80 - 1, abs=0.001)


def test_each_kind_shows_its_part_also_when_that_is_negative(runs):
    parts_kw = {"generators": 41.5, "heat_pumps": -3.5}
    summary = read_run(runs / "bare").summary.model_copy(update={"provision_kw": parts_kw})
    (window,), (day,) = profile.provision([summary]), profile.provision([summary] * 2)
    assert all(f">{text}<" in window.svg for text in ("Generators", "41.5", "-3.5"))
    assert ">Heat pumps<" in day.svg


def test_a_feeder_of_a_thousand_buses(runs):
    run, rng = read_run(runs / "network"), np.random.default_rng(0)
    links = (
        {"name": f"line {n}", "child": n, "parent": max(0, n - int(rng.geometric(0.4)))}
        for n in range(1, 1000)
    )
    branches = tuple(run.case.feeder.branches[0].model_copy(update=link) for link in links)
    feeder = Feeder(roots=(Root(bus=0, vm_pu=1),), branches=branches)
    assert len(set(tree_places(feeder).values())) == 1000
    limits = tuple(Limit("network", f"bus {n}", "upper voltage") for n in range(900, 1000))
    summary = run.summary.model_copy(update={"limits": limits, "forecast_limits": ()})
    large = replace(run, summary=summary, case=replace(run.case, feeder=feeder))
    html = pages.page_of(large).html().decode()
    assert "88 more limits" in html
    assert ">[1, 2" in html
    assert len(html) < 300_000


def test_the_engine_loads_no_plotting_library():
    code = "import sys, vpp_reserve as v; v.read_run, v.export_bids; print(*sys.modules)"
    loaded = execute([sys.executable, "-c", code]).stdout.split()
    assert "vpp_reserve.runs.folder" in loaded
    assert not {"matplotlib", "vpp_reserve.outputs.report.charts"} & set(loaded)
