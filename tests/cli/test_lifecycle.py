"""Every long command shows its progress, stops, resumes and can be submitted, in the same way."""

import logging
import re
import shutil
import signal
from pathlib import Path

import pytest

from support.cases import copy_case
from support.commands import COMMAND, execute, mpiexec
from support.past import DAY, PV, past_case
from support.plans import ENGINE, plan_case, write_prices
from support.runs import stop_after
from support.stored import count_tasks
from support.studies import sunny_case
from vpp_reserve import InputError, Interrupted, heartbeat, read_run, run_status, schedule, submit
from vpp_reserve.cli.main import LONG_COMMANDS, app
from vpp_reserve.inputs.examples.generated_fleet import example_files
from vpp_reserve.parallel.journal import JournalledMap

QUICK = "--method lhs --samples 40 --solver highs --no-curve --out out"
WORDS = {
    "assess": f"../sunny {QUICK}",
    "day": f"../sunny --date 2024-04-15 --set product.duration_h=12 {QUICK}",
    "plan": "../engine --date 2024-04-15 --capacity-prices ../prices.csv --samples 100 --out out",
    "verify": "../run --samples 400 --solver highs --out out",
    "backtest": f"../past --from {DAY} --to {DAY} --set product.duration_h=12 {QUICK}",
    "schedule": "../run --quantity-kw 5 --nomination nomination.csv --out out.csv",
    "study duration": "../sunny --day spring=2024-04-15 --activation ../sunny/activation.csv "
    f"--durations 24 {QUICK}",
    "study sweep": f"../sunny --vary product.ramp_min=1,5 {QUICK}",
    "fcrd backtest": "../sessions.csv --method exact,cvar --portfolios 0 --out out",
}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def invoke(*words):
    app([*words, "--workers", "1"], standalone_mode=False)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lifecycle")
    sunny_case(folder / "sunny")
    past_case(folder / "past", generators=PV, product={"direction": "up"})
    (folder / "sessions.csv").write_bytes(example_files(chargers=20, days=9)["sessions.csv"])
    plan_case(folder / "engine", generators=[ENGINE | {"availability": 0.99, "count": 3}])
    write_prices(folder, afrr_up=30)
    case = copy_case("pv-and-load", folder)
    fixed = "--set product.baseline=fixed --set product.reliability=0.9 --no-curve --solver highs"
    invoke("assess", str(case), *fixed.split(), "--out", str(folder / "run"))
    return folder


@pytest.fixture(autouse=True)
def _beside_the_inputs(inputs, tmp_path, monkeypatch):
    (inputs / tmp_path.name).mkdir()
    monkeypatch.chdir(inputs / tmp_path.name)


def tables():
    return {str(file): file.read_bytes() for file in Path().rglob("*.csv")}


def stop_in_the_second_task(words, monkeypatch):
    """Send a real signal, just after the line that a user gets every few seconds."""
    completed, done = JournalledMap.completed, []

    def signalling(*arguments):
        for result in completed(*arguments):
            if len(done) == 1:
                heartbeat._reporters[-1]()
                signal.raise_signal(signal.SIGTERM)
            done.append(result)
            yield result

    with monkeypatch.context() as patch:
        patch.setattr(JournalledMap, "completed", signalling)
        with pytest.raises(Interrupted, match="--resume"):
            invoke(*words)
    return len(done)


@pytest.mark.parametrize("command", LONG_COMMANDS)
def test_a_long_command_has_the_whole_lifecycle(command, monkeypatch, caplog):
    words, solved = f"{command} {WORDS[command]}".split(), count_tasks(monkeypatch)
    caplog.set_level(logging.INFO, "vpp_reserve")
    submission = submit(words, dry_run=True)
    assert "--resume" in submission.scripts[0]

    saved = stop_in_the_second_task(words, monkeypatch)
    assert saved == solved.total() == 2, "it must stop before the next task"
    status = run_status(words[-1])
    assert status.state == "stopped"
    step = next(iter(status.windows_left.values()))
    stage = re.fullmatch(r"(.+) \d+ of \d+", step)[1]
    assert any(stage in line and " left" in line for line in caplog.messages)

    solved.clear()
    invoke(*words, "--resume")
    resumed, after_stop = tables(), solved.total()
    assert run_status(words[-1]).state == run_status(submission.out).state == "finished"
    assert not list(Path().rglob("checkpoint"))

    stop_in_the_second_task([*words, "--force"], monkeypatch)
    solved.clear()
    invoke(*words, "--force")
    assert solved.total() == saved + after_stop
    assert tables() == resumed


def test_a_schedule_needs_no_flag_after_a_stop_and_no_folder_of_its_run(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "vpp_reserve")
    run, how = read_run("../run"), {"nomination": "nomination.csv", "workers": 1}
    for quantity_kw, message in ((5, "resuming"), (4, "starting afresh")):
        with monkeypatch.context() as patch:
            stop_after(patch, 3)
            with pytest.raises(Interrupted):
                schedule(run, "out.csv", quantity_kw=5, **how)
        with pytest.raises(InputError, match="have changed: what is held"):
            schedule(run, "out.csv", quantity_kw=3, resume=True, **how)
        caplog.clear()
        found = schedule(run, "out.csv", quantity_kw=quantity_kw, **how)
        assert found.quantities_kw == (quantity_kw,)
        assert message in caplog.text
    with pytest.raises(InputError):
        schedule(run, "more.csv", quantity_kw=1e4, **how)
    assert not list(Path().glob("*.job"))


def test_a_schedule_is_the_same_on_workers_and_on_ranks():
    words = ["schedule", *WORDS["schedule"].split()]
    invoke(*words)
    alone = tables()
    for command in ([*COMMAND, *words, "--workers", 2], [*mpiexec(2), *COMMAND, *words]):
        shutil.move("out.csv", "out.old")
        done = execute(command)
        assert (done.returncode, done.stdout.count("Holds")) == (0, 1), done.stderr
        assert tables() == alone
