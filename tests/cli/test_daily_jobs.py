"""What a script needs: JSON from every command, and no bid told apart from bad input."""

import json
import shlex

import pytest
import typer
from typer.testing import CliRunner

from support.api import describe_command
from support.cases import write_case
from support.past import DAY, PV, past_case
from vpp_reserve import InputError
from vpp_reserve.cli.main import app

QUICK = "--method lhs --samples 40 --workers 1 --solver highs --no-curve"


@pytest.fixture(autouse=True)
def _in_a_folder_without_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vpp_reserve.outputs.report.page.Page.html", lambda _: b"")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", _blank)


def _blank(_, file, **options):
    file.write('<svg viewBox="0 0 1 1"></svg>')


def printed(command):
    done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert done.stdout.isascii()
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_every_command_takes_json():
    commands = describe_command("vpp-reserve", typer.main.get_command(app))
    without = [name for name, lines in commands.items() if "--json" not in str(lines)]
    assert without == [f"command vpp-reserve{group}" for group in ("", " study", " fcrd")]


@pytest.mark.parametrize(
    "command",
    [
        "assess case",
        f"day case --date {DAY}",
        f"backtest case --from {DAY} --to {DAY}",
        "study sweep case --vary product.ramp_min=1,5",
    ],
)
def test_a_run_prints_its_summary_json(tmp_path, command):
    past_case(tmp_path / "case", product={"duration_h": 12, "step_min": 240}, generators=PV)
    found = printed(f"{command} --out run {QUICK} --set name=Zürich🔋 --json")
    assert found == json.loads((tmp_path / "run/summary.json").read_bytes())
    assert found["name"] == "Zürich🔋"


def test_the_commands_of_a_day_print_json(tmp_path):
    assert printed("init case --example pv-only --json") == {"path": "case/case.toml"}
    assert printed("solve case --solver highs --json")["reserve_kw"] == pytest.approx(50)
    run = printed(f"assess case --out run {QUICK} --set product.reliability=0.9 --json")
    bids = printed("export run --out bids.csv --json")
    assert bids["path"] == "bids.csv"
    assert 1000 * bids["bids"][0]["quantity_mw"] == int(run["q_safe_kw"])
    assert printed("schedule run --out plan.csv --json")["quantities_kw"] == [run["q_safe_kw"]]
    assert printed("report run --json") == {"path": "run/report.html"}
    assert printed("status run --json")["windows_left"] == {}
    (tmp_path / "raw.csv").write_text(
        "time,price_per_mwh\n2024-04-15T00:00Z,5\n2024-04-15T01:00Z,6"
    )
    assert printed("import prices raw.csv --out prices.csv --json")["rows"] == 2
    queued = printed("submit --dry-run --json -- assess case --out later")
    assert (queued["job_ids"], queued["scripts"][0][:2]) == ([], "#!")


def test_a_part_of_an_array_says_which_it_was(tmp_path):
    past_case(tmp_path / "case", product={"duration_h": 12, "step_min": 240}, generators=PV)
    assert printed(f"day case --date {DAY} --out run {QUICK} --part 2/2 --json") == {"part": [2, 2]}


@pytest.mark.parametrize("format", ["table", "regelleistung"])
def test_nothing_to_bid_is_told_from_bad_input(tmp_path, format):
    product = {"market": "afrr", "duration_h": 4, "step_min": 240, "reliability": 0.9}
    write_case(tmp_path / "case", product=product, generators=[{"id": "g", "p_kw": 1500}])
    (tmp_path / "m.toml").write_text('zone = "tennet"\nprice_per_mw_h = 5')
    export = f"export run --format {format} --market m.toml --out bids.txt --json"
    printed(f"assess case --out run {QUICK} --json")
    assert len(printed(f"{export} --allow-empty")["bids"]) == 1
    sent = (tmp_path / "bids.txt").read_bytes()

    printed(f"assess case --out run {QUICK} --set fleet.scale=0.5 --force --json")
    with pytest.raises(InputError, match=r"250\.00 kW short"):
        printed(export)
    assert (tmp_path / "bids.txt").read_bytes() == sent
    found = printed(f"{export} --allow-empty")
    assert (found["path"], found["bids"]) == (None, [])
    assert "250.00 kW short" in found["warnings"][0]
    assert not (tmp_path / "bids.txt").exists()  # or yesterday's bids would be sent again
    assert (tmp_path / "bids.txt.bak").read_bytes() == sent

    (tmp_path / "m.toml").write_text('zone = "atlantis"')
    with pytest.raises(InputError, match="atlantis"):
        printed(f"{export} --allow-empty")
