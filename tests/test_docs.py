"""The manual's commands run and print what it says, and its links lead somewhere."""

import json
import os
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from collections import Counter

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom
from typer.testing import CliRunner

from support.commands import execute, mpiexec
from support.places import ROOT, require
from vpp_reserve import export_bids, read_backtest, read_day, read_run
from vpp_reserve.cli.main import app
from vpp_reserve.outputs.facts.biddable import Biddable

PAGES = [
    *ROOT.glob("*.md"),
    *(p for d in ("docs", "networks", "scenarios") for p in (ROOT / d).rglob("*.md")),
]
# Rounding decides which operations the AC correction tries. Processors then differ by 0.4%.
AC_SCATTER = 0.01


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def misprints(promised, printed, rel=1e-3):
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
        return (words, pytest.approx(figures, rel=rel)) in map(parts, printed.splitlines())

    return [line for line in promised.splitlines() if not is_printed(line)]


def test_the_readme_example_prints_what_it_says(tmp_path):
    promised = blocks("README.md", "text")[0]
    assert "Reliable quantity" in promised
    printed = os.environ.get("VPP_RESERVE_EXAMPLE_OUTPUT")  # .ci/run has run it already
    if printed is None:
        example = next(block for block in blocks("README.md", "sh") if "reserve assess" in block)
        commands = " && ".join(re.findall(r"vpp-reserve [^&\n]*", example))
        # The README installs no Gurobi, but the tests do.
        commands = commands.replace("reserve assess", "reserve assess --solver highs")
        done = execute(["bash", "-ec", commands], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        printed = done.stdout
    assert misprints(promised, printed, AC_SCATTER) == [], printed
    assert "Warnings" not in printed
    run = read_run((ROOT if "VPP_RESERVE_EXAMPLE_OUTPUT" in os.environ else tmp_path) / "run")
    assert {"generators", "heat_pumps", "batteries", "ev_sessions"} <= run.case.devices.keys()
    assert Biddable.of(run).bid_kw == [100]
    assert export_bids(run, tmp_path / "again.csv").warnings == ()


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


def test_a_traders_day_goes_from_history_to_a_nomination(tmp_path, monkeypatch):
    require(shutil.which("jq"), "there is no jq")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs/trading-day", "park")
    small = {
        "--from 2024-05-14": "--from 2024-06-10 --no-curve",
        "--samples 100": "--samples 100 --workers 1",
    }
    printed = follow("docs/trading-day.md", small)

    past = read_backtest("backtest").summary
    assert past.windows_with_promise == 6
    assert past.money.revenue > 0

    folder = tmp_path / "2024-06-12"
    bids = json.loads((folder / "bids.json").read_text())
    assert f"2024-06-12: send 2024-06-12/bids.json, with {len(bids)} bids" in printed
    # At night, seven of the eight containers give 400 kW each.
    assert json.loads((folder / "day.json").read_text())["windows"][0]["q_safe_kw"] == 2800
    assert {bid["productName"] for bid in bids} == {
        f"NEGPOS_{h:02}_{h + 4:02}" for h in range(0, 24, 4)
    }

    export = pd.read_csv(folder / "schedule.csv").query("table == 'net_export'")
    awarded_kw = np.repeat([0, 0, 2000, 1000, 0, 0], 4)
    assert (export.up_kw - export.dispatch_kw >= awarded_kw - 1e-3).all()
    assert (export.dispatch_kw - export.down_kw >= awarded_kw - 1e-3).all()
    nominated_kw = pd.read_csv(folder / "nomination.csv").baseline_kw
    assert list(nominated_kw) == pytest.approx(list(export.dispatch_kw), abs=1e-3)


def test_the_cluster_guide_runs_on_two_ranks_and_writes_its_jobs(tmp_path, monkeypatch):
    """tests/parallel/test_slurm.py queues such jobs on a real SLURM."""
    mpiexec(2)
    monkeypatch.chdir(tmp_path)
    small = {"reserve submit": "reserve submit --dry-run", "--no-curve": "--no-curve --samples 100"}
    printed = follow("docs/cluster.md", small)
    summary = read_run("window").summary
    assert (summary.parallel, summary.ranks) == ("mpi", 2)
    assert "finished" in printed
    assert "--ntasks=32" in printed
    assert "--array=1-6" in printed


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
    commands = blocks("docs/products.md", "sh")[0]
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


def test_the_python_example_prints_what_it_says(tmp_path):
    (code,) = blocks("docs/results.md", "python")
    done = execute([sys.executable, "-c", code], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert f"# {done.stdout}" in code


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


def test_the_battery_park_gives_what_the_manual_says(capsys):
    assert run_python_of("docs/portfolio.md", capsys)["run"].summary.warnings == ()


def figures_in(text):
    """Every number, with the unit that follows it if that is a share or a time."""
    text = re.sub(r"\]\(.*?\)", "]", " ".join(text.split()))
    return set(re.findall(r"(?<![\w.])\d+(?:[.,]\d+)*(?:%| (?:ms|s|minutes)\b)?", text))


def unsourced(claim):
    """The figures of a line of the README that the pages it links to do not have."""
    pages = re.findall(r"\]\((docs/[\w-]+\.md)", claim) or ["docs/performance.md"]
    return figures_in(claim) - figures_in(" ".join((ROOT / page).read_text() for page in pages))


def section(page, title):
    return (ROOT / page).read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]


def test_the_readmes_figures_are_those_of_the_manual():
    claims = section("README.md", "Figures").split("\n- ")[1:]
    assert len(claims) >= 4
    assert [(claim, unsourced(claim)) for claim in claims if unsourced(claim)] == []
    assert unsourced("It errs by 0.123% in 358 ms with 358 solves.") == {"0.123%", "358 ms"}


def test_the_readme_gives_the_guided_methods_worst_error_and_its_count_of_safe_runs():
    rows = re.findall(r"^\| (.*) \|$", section("docs/performance.md", "The guided method"), re.M)
    rows = [[cell.strip() for cell in row.split("|")] for row in rows]
    errors = [float(cell[:-1]) for row in rows for cell in row if re.fullmatch(r"[\d.]+%", cell)]
    safe = [int(row[5]) for row in rows if row[0].startswith(("feeder97", "riehen77"))]
    claims = " ".join(section("README.md", "Figures").split())
    assert f"to {max(errors)}% or better" in claims
    assert f"safe in {sum(safe)} of {20 * len(safe)} runs" in claims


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
