import os
import signal

import pandas as pd
import pytest

from support.cases import write_case
from support.commands import UNDRAWN_COMMAND, execute, mpiexec
from support.runs import assert_same_day, assert_same_run, saved_bytes, started, wait_until
from vpp_reserve import InputError, RunError, assess, assess_day, read_day, read_run, run_status

QUICK = {"product.reliability": 0.9, "supply_curve.samples": 5, "supply_curve.steps": 3}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def solar_case(folder, day="2024-04-15"):
    write_case(folder, generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}])
    times = pd.date_range(day, periods=26, freq="h", tz="Europe/Zurich")
    table = {"time": times, "pv": [hour / 40 for hour in range(26)], "price_per_mwh": 50}
    pd.DataFrame(table).to_csv(folder / "forecast.csv", index=False)
    return folder


def run_day(case, out, day="2024-04-15", duration_h=2, overrides=(), **options):
    settings = QUICK | {"product.duration_h": duration_h} | dict(overrides)
    options = {"method": "lhs", "samples": 100, "workers": 1, "solver": "highs"} | options
    return assess_day(case, day, out, overrides=settings, **options)


def day_words(case, out, duration_h=2, samples=100):
    settings = (
        f"--set={key}={value}"
        for key, value in (QUICK | {"product.duration_h": duration_h}).items()
    )
    options = ["--method=lhs", "--samples", samples, "--solver=highs", "--date=2024-04-15"]
    return [*UNDRAWN_COMMAND, "day", case, "--out", out, *options, *settings]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return solar_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def serial(case, tmp_path_factory):
    return run_day(case, tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("day", "duration_h", "lengths_h"),
    [
        ("2024-03-31", 1, [1] * 23),
        ("2024-10-27", 1, [1] * 25),
        ("2024-03-31", 4, [3] + [4] * 5),
        ("2024-10-27", 4, [5] + [4] * 5),
        ("2024-03-31", 2, [2, 1] + [2] * 10),
        ("2024-10-27", 24, [25]),
    ],
)
def test_windows_follow_the_local_clock(tmp_path, day, duration_h, lengths_h):
    run_day(solar_case(tmp_path / "case", day), tmp_path / "run", day, duration_h, curve=False)
    table = pd.read_csv(tmp_path / "run/windows.csv")
    assert list(table) == ["start", "end", "direction", "q_max_kw", "q_safe_kw"]
    start, end = (pd.to_datetime(table[name], utc=True) for name in ("start", "end"))
    assert ((end - start) / pd.Timedelta(hours=1)).tolist() == lengths_h
    assert table.start[0].startswith(f"{day}T00:00")
    assert table.start[1:].tolist() == table.end[:-1].tolist()


def test_a_window_of_a_day_is_that_windows_own_run(case, serial):
    settings = QUICK | {"product.duration_h": 2.0, "product.start": "2024-04-15T10:00"}
    alone = assess(case, overrides=settings, method="lhs", samples=100, workers=1, solver="highs")
    assert_same_run(serial.runs[5], alone)
    assert len(serial.curve) == 11 * 3  # the first window has no sun, and so no curve


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration_h": 5}, "must divide the 24 hours"),
        ({"day": "2024-04-16"}, "no row covers"),
        ({"day": "15.4.2024"}, "is not a date"),
        ({"day": "2024-03-31", "overrides": {"product.step_min": 120}}, "clocks change"),
        ({"part": (3, 2)}, "K from 1 to N"),
        ({"gather": True}, "no part of this run"),
    ],
)
def test_bad_days_are_refused(case, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_day(case, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_workers_take_whole_windows(case, serial, tmp_path):
    assert_same_day(run_day(case, tmp_path, workers=2), serial)
    assert_same_day(read_day(tmp_path), serial)
    with pytest.raises(InputError, match="holds a day"):
        read_run(tmp_path)


@pytest.mark.parametrize(
    ("ranks", "duration_h"),
    [(2, 2), (2, 12), (9, 8)],
    ids=["alone", "together", "teams"],
)
def test_ranks_agree_however_they_are_divided(case, serial, tmp_path, ranks, duration_h):
    done = execute([*mpiexec(ranks), *day_words(case, tmp_path / "mpi", duration_h)])
    assert done.returncode == 0, done.stderr
    alone = serial if duration_h == 2 else run_day(case, tmp_path / "one", duration_h=duration_h)
    assert_same_day(read_day(tmp_path / "mpi"), alone)


def test_ranks_with_their_own_windows_stop_and_resume(case, tmp_path):
    out, pid_file = tmp_path / "run", tmp_path / "pid"
    noting = ["sh", "-c", '[ "$PMI_RANK" = 0 ] && echo $$ > "$0"; exec "$@"', pid_file]
    with started([*mpiexec(2), *noting, *day_words(case, out, 4, 1000)]) as run:
        wait_until(lambda: saved_bytes(out) > 2000, "the first checkpoint")
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
        assert run.wait(timeout=60) == 75
    resumed = run_day(case, out, duration_h=4, samples=1000, resume=True)
    assert_same_day(resumed, run_day(case, tmp_path / "whole", duration_h=4, samples=1000))


def test_gathering_names_what_is_missing_and_then_equals_the_whole(case, serial, tmp_path):
    for number in (1, 2, 4, 5, 6):
        assert run_day(case, tmp_path, part=(number, 6)) is None
    assert run_status(tmp_path).windows_done == 10
    with pytest.raises(RunError, match=r"2 of 12 .* 2024-04-15 04:00\+02:00, 2024-04-15 16:00"):
        run_day(case, tmp_path, gather=True)
    with pytest.raises(InputError, match="have changed: seed"):
        run_day(case, tmp_path, part=(3, 6), seed=1)
    run_day(case, tmp_path, part=(3, 6))
    assert_same_day(run_day(case, tmp_path, gather=True), serial)
    assert run_status(tmp_path).state == "finished"
