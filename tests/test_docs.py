"""The manual's commands run and print what it says, and its links lead somewhere."""

import json
import os
import re
import shutil
import sys
from collections import Counter

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom, norm

from support.commands import environment, execute
from support.places import ROOT
from vpp_reserve import read_day, read_run

PAGES = [
    *ROOT.glob("*.md"),
    *(p for d in ("docs", "networks", "scenarios") for p in (ROOT / d).rglob("*.md")),
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def misprints(promised, printed):
    """The promised lines that were not printed. Solvers differ, so figures may by 0.1%."""

    def parts(line):
        split = re.split(r"(\d+\.\d+(?![\d%]))", " ".join(line.split()))
        return split[::2], [float(figure) for figure in split[1::2]]

    def is_printed(line):
        words, figures = parts(line)
        return (words, pytest.approx(figures, rel=1e-3)) in map(parts, printed.splitlines())

    return [line for line in promised.splitlines() if line != "..." and not is_printed(line)]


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
    assert misprints(promised, printed) == [], printed
    assert "Warnings" not in printed


@pytest.mark.parametrize(
    "line", ["Safe 73.80 kW at 99.9%", "Safe 73.70 kW at 99.8%", "Safe 73.70 MW at 99.9%"]
)
def test_a_wrong_figure_or_word_is_a_misprint(line):
    printed = "Safe    73.70 kW at 99.9%\nFiles   run"
    assert misprints(f"Safe 73.71 kW at 99.9%\n{line}\n...", printed) == [line]


def test_your_own_feeder_goes_from_raw_files_to_a_curve(tmp_path):
    assert shutil.which("vpp-reserve", path=environment()["PATH"])
    shutil.copytree(ROOT / "docs/own-feeder", tmp_path / "raw")
    done = execute(["bash", "-ec", "".join(blocks("docs/your-own-feeder.md", "sh"))], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    run = read_run(tmp_path / "my-run")
    assert len(run.case.fleet.ev_sessions) == 4
    assert 20 < run.summary.q_safe_kw < run.summary.forecast_kw
    assert len(run.curve) == 20
    assert 30 < run.curve.price_per_mw_h.iloc[-1] < 150  # per MWh, not cents per kWh


def test_the_battery_park_reaches_an_fcr_file_in_the_three_commands_that_init_prints(tmp_path):
    commands = blocks("docs/products.md", "sh")[0]
    done = execute(["bash", "-ec", commands], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(f"  {command}\n" in done.stdout for command in commands.splitlines()[1:])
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
    # The weakest hour's PV at its 1% quantile, and a half-full battery that lasts an hour.
    pv_kw, sizes_kwh = 1000 * (1 + 0.2 * norm.ppf(0.01)), names["safe_kw"].index.to_numpy()
    assert (drawn_kw > 0.99 * (pv_kw + 0.95 * sizes_kwh / 2)).all()
    assert (np.diff(drawn_kw) > 0).all()
    chart = names["vr"].figures(names["run"])["The supply curve"]
    assert isinstance(chart, Figure)
    assert chart._repr_png_().startswith(b"\x89PNG")


def test_the_examples_for_researchers_print_what_they_say(capsys):
    assert run_python_of("docs/research.md", capsys)["found"].warnings == ()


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
