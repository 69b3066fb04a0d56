"""The manual's commands run, and its links lead somewhere."""

import re
import shutil
import sys

import pytest

from support.commands import environment, execute
from support.places import ROOT
from vpp_reserve import read_run

PAGES = [
    *ROOT.glob("*.md"),
    *(p for d in ("docs", "networks", "scenarios") for p in (ROOT / d).rglob("*.md")),
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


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


def test_the_python_example_prints_what_it_says(tmp_path):
    (code,) = blocks("docs/results.md", "python")
    done = execute([sys.executable, "-c", code], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert f"# {done.stdout}" in code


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
