import json
import os
import subprocess

import pytest

from support.cases import write_case
from support.commands import COMMAND, cli, cli_here, environment
from support.places import case_folder
from vpp_reserve import InputError, init_case, load_case
from vpp_reserve.inputs.examples.init import FLEET_EXAMPLE, example_names
from vpp_reserve.runs.rounding import kw


def test_assess_gives_a_managers_summary_and_logs_plain_lines(tmp_path):
    done = cli(
        "assess", case_folder("two-generators"), "--out", "run", "--workers", 1, cwd=tmp_path
    )
    assert done.returncode == 0
    for text in (
        "80.00 kW at 99.9% reliability",
        "80.00 kW to 80.00 kW",
        "30.00 CHF per MW and hour for the first 10.00 kW, 80.00 at 80.00 kW",
        "of the generators",
        "supply_curve.csv",
    ):
        assert text in done.stdout
    assert done.stderr.startswith("solver: ")
    assert "supply curve: 24 done" in done.stderr
    assert "|" not in done.stderr


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    words = ["assess", case_folder("pv-only"), "--out", tmp_path, "--workers", "1"]
    with subprocess.Popen([*COMMAND, *words], stderr=theirs, stdout=theirs, env=environment()):
        shown = b""
        while b"Files" not in shown and b"error" not in shown.lower().replace(
            b"sampling error", b""
        ):
            shown += os.read(ours, 4096)
    assert b"quantile:   0%|" in shown
    assert b" left" in shown


def test_solve_prints_json_alone_on_standard_output():
    done = cli(
        "solve", case_folder("battery"), "--json", "--exact", "--set", "product.direction=down"
    )
    found = json.loads(done.stdout)
    assert (found["reserve_kw"], found["bound_kw"]) == pytest.approx((5 / 0.95, 5 / 0.95))
    assert found["limits"][0]["subject"] == "batteries"


def test_bad_input_gives_every_fault_and_writes_nothing(tmp_path):
    session = {
        "id": "car7",
        "arrival": "2024-04-15 12:00",
        "departure": "2024-04-15 14:00",
        "energy_kwh": 30,
        "e_kwh": 60,
        "soc_arrival": 0.1,
        "charge_kw": 11,
    }
    battery = {"id": "b1", "p_kw": 5, "e_kwh": 10, "soc_start": 50}
    case = write_case(tmp_path / "case", ev_sessions=[session], batteries=[battery])
    done = cli_here("assess", case, "--out", tmp_path / "run", "--set", "product.ramp_mins=3")
    assert (done.returncode, done.stdout) == (2, "")
    assert (
        "ev_sessions.csv, line 2, row car7, energy_kwh = 30: is more than the charger"
        in done.stderr
    )
    assert "batteries.csv, line 2, row b1, soc_start = 50: is a share" in done.stderr
    assert "did you mean product.ramp_min?" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "words", [["solve", "nowhere"], ["solve"], ["assess", "x", "--out", "y", "--method", "z"]]
)
def test_bad_arguments_exit_with_2(words):
    done = cli_here(*words)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("name", sorted(set(example_names()) - {FLEET_EXAMPLE}))
def test_each_example_loads_from_its_own_folder_without_a_warning(tmp_path, name):
    assert load_case(init_case(tmp_path / "mine", example=name)).warnings == ()


def test_init_loses_nothing(tmp_path):
    (tmp_path / "loads.csv").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init_case(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(InputError, match="did you mean feeder97"):
        init_case(tmp_path, example="feeder79")


def test_quantities_on_screen_never_round_up():
    assert [kw(17.679), kw(4.75), kw(17.671, up=True)] == ["17.67 kW", "4.750 kW", "17.68 kW"]
