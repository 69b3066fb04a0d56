"""The manual's commands run and print what it says, and its links lead somewhere."""

import json
import os
import re
import runpy
import shlex
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom
from typer.testing import CliRunner

from support.commands import execute, mpiexec
from support.places import ROOT
from vpp_reserve import load_case, read_backtest, read_day, read_run
from vpp_reserve.cli.main import app

PAGES = [
    *ROOT.glob("*.md"),
    *(p for d in ("docs", "networks", "scenarios") for p in (ROOT / d).rglob("*.md")),
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def misprints(promised, printed):
    """The promised lines that were not printed. Solvers differ, so figures may by 0.1%.

    A line that ends in "..." promises only its start.
    """

    def parts(line):
        split = re.split(r"(\d+\.\d+(?![\d%]))", " ".join(line.split()))
        return split[::2], [float(figure) for figure in split[1::2]]

    def is_printed(line):
        if line.endswith("..."):
            return any(found.startswith(line[:-3]) for found in printed.splitlines())
        words, figures = parts(line)
        return (words, pytest.approx(figures, rel=1e-3)) in map(parts, printed.splitlines())

    return [line for line in promised.splitlines() if not is_printed(line)]


def readme_block(words):
    return next(block for block in blocks("README.md", "sh") if words in block)


def test_the_readmes_plan_prints_what_it_says_and_becomes_a_bid_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if printed := os.environ.get("VPP_RESERVE_EXAMPLE_OUTPUT"):  # .ci/run has run it already
        for folder in ("battery", "plan"):
            shutil.copytree(ROOT / folder, folder)
    else:
        commands = "\n".join(re.findall(r"vpp-reserve [^&\n]*", readme_block("reserve plan")))
        # The README installs no Gurobi, but the tests do.
        printed = run_block(f"{commands} --solver highs --workers 1")
    promised = blocks("README.md", "text")[0]
    assert "Profit" in promised
    assert misprints(promised, printed) == [], printed

    run_block(readme_block("reserve export"))
    bids = json.loads(Path("fcr-bids.json").read_text())
    assert f"{len(bids)} bids by 08:00" in promised
    assert {bid["productType"] for bid in bids} == {"FCR"}


def test_the_readmes_imports_give_the_tables_of_its_backtest(tmp_path, monkeypatch):
    """A dry run checks the backtest and its tables. The trader's guide runs one."""
    monkeypatch.chdir(tmp_path)
    run_block("vpp-reserve init battery --example trading")
    shutil.copy("battery/forecast.csv", "energy.csv")
    prices = pd.read_csv("battery/capacity_prices.csv", index_col="time")
    prices[["fcr"]].add_suffix(" (EUR/MW/h)").to_csv("fcr.csv")
    prices[["afrr_up", "afrr_down"]].add_suffix(" (EUR/MW/h)").to_csv("afrr.csv")
    run_block(readme_block("reserve import"))
    imported = pd.read_csv("battery/capacity_prices.csv", index_col="time")
    assert list(imported) == ["fcr", "afrr_up", "afrr_down"]
    assert list(imported.mean()) == pytest.approx(list(prices[list(imported)].mean()))
    backtest = readme_block("reserve backtest").replace("backtest", "submit --dry-run -- backtest")
    assert "--activation" in run_block(backtest)


def test_the_readme_starts_a_case_from_a_pandapower_net(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "networks/feeder97.json", "grid.json")
    run_block(readme_block("--network"))
    assert "starter-value" in {warning.code for warning in load_case("my-feeder").warnings}


@pytest.mark.parametrize(
    "line",
    ["Safe 73.80 kW at 99.9%", "Safe 73.70 kW at 99.8%", "Safe 73.70 MW at 99.9%", "Files   x..."],
)
def test_a_wrong_figure_or_word_is_a_misprint(line):
    printed = "Safe    73.70 kW at 99.9%\nFiles   run"
    assert misprints(f"Safe 73.71 kW at 99.9%\n{line}\nFiles ...\n...", printed) == [line]


def run_block(block):
    """Run a shell block in the current folder, and return what it prints.

    A block of nothing but our own commands runs in this process, which spares the imports.
    """
    commands, printed = block.replace("\\\n", "").splitlines(), ""
    if not all(command.startswith("vpp-reserve ") for command in commands):
        done = execute(["bash", "-ec", block])
        assert done.returncode == 0, done.stderr
        return done.stdout
    for command in commands:
        done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        printed += done.stdout
    return printed


def follow(page, changes):
    """Run a guide's shell blocks, with changes that keep them small."""
    script = blocks(page, "sh")
    for old, new in changes.items():
        assert old in "".join(script)
        script = [block.replace(old, new) for block in script]
    return "".join(map(run_block, script))


def test_the_first_run_prints_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = follow("docs/first-run.md", {"assess solar": "assess solar --workers 1"})
    assert misprints("".join(blocks("docs/first-run.md", "text")), printed) == [], printed
    bids = pd.read_csv("bids.csv")
    assert (list(bids.quantity_mw), list(bids.price_per_mw_h)) == ([0.026], [100])


def test_a_traders_day_goes_from_prices_to_a_nomination(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = {
        "--to 2024-06-09": "--to 2024-06-03",
        "--capacity-prices": "--workers 1 --capacity-prices",
    }
    follow("docs/trading-day.md", small)

    fcr, afrr = (json.loads((tmp_path / f"{x}-bids.json").read_text()) for x in ("fcr", "afrr"))
    assert {bid["productName"]: bid["offeredQuantity"]["quantity"] for bid in fcr}[
        "NEGPOS_16_20"
    ] == 3
    assert {bid["productType"] for bid in afrr} == {"aFRR"}
    export = pd.read_csv("schedule.csv").query("table == 'net_export'")
    assert (export.up_kw - export.dispatch_kw >= np.repeat([0, 0, 0, 0, 3000, 0], 4) - 1e-3).all()
    down_kw = np.repeat([0, 0, 0, 2000, 3000, 0], 4)
    assert (export.dispatch_kw - export.down_kw >= down_kw - 1e-3).all()
    nominated_kw = pd.read_csv("nomination.csv").baseline_kw
    assert list(nominated_kw) == pytest.approx(list(export.dispatch_kw), abs=1e-3)
    (day,) = read_backtest("backtest").summary.operation.days
    assert min(day.capacity_revenue, day.activated_up_kwh, day.profit) > 0


def test_the_papers_method_runs_on_two_ranks(tmp_path, monkeypatch):
    mpiexec(2)
    monkeypatch.chdir(tmp_path)
    assert blocks("docs/research.md", "sh") == [readme_block("mpiexec")]
    small = {"feeder97": "pv-only", "--out": "--no-curve --samples 100 --out"}
    follow("docs/research.md", small)
    summary = read_run("paper-run").summary
    assert (summary.method, summary.parallel, summary.ranks) == ("subset", "mpi", 2)


def test_the_cluster_guide_writes_its_jobs(tmp_path, monkeypatch):
    """tests/parallel/test_slurm.py queues such jobs on a real SLURM."""
    monkeypatch.chdir(tmp_path)
    printed = follow("docs/cluster.md", {"reserve submit": "reserve submit --dry-run"})
    assert "--ntasks=32" in printed
    assert "--array=1-6" in printed


def test_the_studies_guides_commands_are_accepted(tmp_path, monkeypatch):
    """A dry run checks a command and its case. tests/studies solves such studies."""
    monkeypatch.chdir(tmp_path)
    printed = follow("docs/studies.md", {"reserve study": "reserve submit --dry-run -- study"})
    assert "study duration" in printed
    assert "study sweep" in printed


def test_the_fcr_d_guide_goes_from_sessions_to_bids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = {
        "fcrd backtest": "submit --dry-run -- fcrd backtest",
        "--out bids\n": "--confidence off --out bids\n",
    }
    follow("docs/fcr-d.md", small)
    assert set(pd.read_excel("bids.xlsx").price_per_mw_h) == {5}


def test_your_own_feeder_goes_from_raw_files_to_a_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs/own-feeder", "raw")
    follow("docs/your-own-feeder.md", {"assess my-feeder": "assess my-feeder --workers 1"})
    run = read_run(tmp_path / "my-run")
    assert len(run.case.fleet.ev_sessions) == 4
    assert 20 < run.summary.q_safe_kw < run.summary.forecast_kw
    assert len(run.curve) == 20
    assert 30 < run.curve.price_per_mw_h.iloc[-1] < 150  # per MWh, not cents per kWh


def test_the_battery_park_reaches_an_fcr_file_in_the_three_commands_that_init_prints(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    commands = blocks("docs/day.md", "sh")[0]
    printed = run_block(commands.replace("day park", "day park --workers 1"))
    assert all(f"  {command}\n" in printed for command in commands.splitlines()[1:])
    offered_mw = Counter()
    for bid in json.loads((tmp_path / "bids.json").read_text()):
        offered_mw[bid["productType"], bid["productName"]] += bid["offeredQuantity"]["quantity"]
    assert offered_mw == {("FCR", f"NEGPOS_{h:02}_{h + 4:02}"): 4 for h in range(0, 24, 4)}

    def chance_below(quantity_kw):
        """A container gives 400 kW, and a home battery 4 kW."""
        homes = [(quantity_kw - 400 * working) / 4 - 0.5 for working in range(9)]
        return binom.pmf(range(9), 8, 0.99) @ binom.cdf(homes, 600, 0.97)

    day = read_day(tmp_path / "run").summary
    assert day.warnings == ()
    assert chance_below(4720) <= 0.001 < chance_below(4732)
    assert all(4720 <= window.q_max_kw < 4732 for window in day.windows)


def run_python_of(page, capsys):
    """Run a page's blocks as a notebook would. What they print must stand in their comments."""
    code, names = "".join(blocks(page, "python")), {}
    exec(code, names)
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*  # (.*)", code, re.M)
    return names


def test_the_notebook_sizes_a_battery_and_plots_it_without_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = run_python_of("docs/notebook.md", capsys)
    assert list(tmp_path.iterdir()) == []
    drawn_kw = names["axes"].lines[0].get_ydata()
    assert list(drawn_kw) == list(names["safe_kw"])
    # The weakest hour's PV, and the half-full racks that work, which must last an hour.
    rng, hours = np.random.default_rng(0), np.arange(4)
    errors = rng.multivariate_normal(0 * hours, 0.85 ** abs(hours - hours[:, None]), 200_000)
    pv_kw = (2000 * names["forecast"].pv.to_numpy() * (1 + 0.2 * errors)).min(axis=1)
    racks = rng.binomial(names["safe_kw"].index // 100, 0.99, (len(pv_kw), len(drawn_kw)))
    assert (drawn_kw > 0.99 * np.quantile(pv_kw[:, None] + 0.95 * 50 * racks, 0.01, axis=0)).all()
    assert (np.diff(drawn_kw) > 0).all()
    chart = names["vr"].figures(names["run"])["The supply curve"]
    assert isinstance(chart, Figure)
    assert chart._repr_png_().startswith(b"\x89PNG")


def test_the_examples_for_researchers_print_what_they_say(capsys):
    assert run_python_of("docs/research.md", capsys)["found"].warnings == ()


def figures_in(text):
    """Every number, with the unit that follows it if that is a share or a time."""
    text = re.sub(r"\]\(.*?\)", "]", " ".join(text.split()))
    return set(re.findall(r"(?<![\w.])\d+(?:[.,]\d+)*(?:%| (?:ms|s|minutes)\b)?", text))


def unsourced(claim):
    """The figures of a line of the README that the page of evidence does not have."""
    return figures_in(claim) - figures_in((ROOT / "docs/evidence.md").read_text())


def section(page, title):
    return (ROOT / page).read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]


def test_the_readmes_figures_are_those_of_the_manual():
    claims = section("README.md", "Figures").split("\n- ")[1:]
    assert len(claims) >= 3
    assert [(claim, unsourced(claim)) for claim in claims if unsourced(claim)] == []
    assert unsourced("It errs by 0.123% in 358 ms with 358 solves.") == {"0.123%", "358 ms"}


def test_the_references_are_those_of_the_code():
    for name, text in runpy.run_path(ROOT / "docs/tools/reference.py")["pages"]().items():
        kept = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert kept == text, "run: python docs/tools/reference.py"


def test_the_index_leads_to_every_page():
    linked = re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs/index.md").read_text())
    assert {*linked, "index.md"} == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_changelog_begins_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == version


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
            ], anchor
