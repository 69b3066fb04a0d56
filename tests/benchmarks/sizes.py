"""Whole commands at real sizes, beside release 0.2.0.

    PYTHONPATH=tests python tests/benchmarks/sizes.py [--release CHECKOUT] [--real] NAME...

Each row gives the wall time, the CPU time of all processes, the memory of the largest, and the
longest silence. Runs use `--method guided`, HiGHS, the free cores and the paper's assumptions.
`--real` adds a row under the real defaults. Other flags go to our own commands.
"""

import argparse
import os
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from support.commands import COMMAND, environment, mpiexec
from support.fleets import mixed_fleet
from support.places import ROOT, shared

QUARTERS = ["--set=product.step_min=15"]
DAY = ["--date=2024-04-19", "--set=product.duration_h=1"]
WHOLE_DAY = ["--set=product.start=2024-04-15T00:00", "--set=product.duration_h=24", "--no-curve"]
YEAR = ["--from=2024-02-01", "--to=2024-12-04", "--set=uncertainty.errors=history"]
ANSWERS = ("Reliable quantity", "Safe to", "Proven gap", "Price", "Failed", "Volume")


def command(name, folder):
    """A name is one of those below, or such as `mixed500`, or a speed case."""
    if name.startswith("mixed"):
        settings = mixed_fleet(folder / name, int(name.removeprefix("mixed"))) / "case.toml"
        settings.write_text(settings.read_text().replace('assumptions = "paper"\n', ""))
        return ["assess", settings]
    if name.startswith(("ev", "bat")):
        return ["assess", shared(f"speed-cases/{name}")]
    feeder97, riehen77 = shared("cases/feeder97"), shared("cases/riehen77")
    return {
        "feeder97": ["assess", feeder97],
        "riehen77": ["assess", riehen77],
        "feeder97-quarters": ["assess", feeder97, *QUARTERS],
        "riehen77-quarters": ["assess", riehen77, *QUARTERS],
        "day-hours": ["day", riehen77, *DAY],
        "day-quarters": ["day", riehen77, *DAY, *QUARTERS],
        "feeder97-24h": ["assess", feeder97, *QUARTERS, *WHOLE_DAY],
        "year": ["backtest", shared("cases/history-pv"), *YEAR],
    }[name]


def measure(words, checkout, folder, most_s=None):
    """Return the wall time and a row of text. A run is stopped after `most_s`."""
    out = tempfile.mkdtemp(dir=folder)
    words = [*words, "--method=guided", "--solver=highs", "--out", out]
    started_s = said_s = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in words],
        cwd=folder,
        env=environment(PYTHONPATH=str(checkout), PYTHONUNBUFFERED="1"),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    stopper = threading.Timer(most_s or 10**6, process.terminate)
    stopper.start()
    lines, silent_s = [], 0
    for line in process.stdout:
        lines.append(line.strip())
        silent_s, said_s = max(silent_s, time.perf_counter() - said_s), time.perf_counter()
    _, process.returncode, usage = os.wait4(process.pid, 0)
    stopper.cancel()
    wall_s = time.perf_counter() - started_s
    if most_s and wall_s > most_s:
        return wall_s, f"stopped after {most_s:.0f} s, at: {lines[-3:]}"
    assert process.returncode == 0, lines[-5:]
    answer = " ".join("; ".join(line for line in lines if line.startswith(ANSWERS)).split())
    return wall_s, (
        f"{wall_s:.1f} s, CPU {usage.ru_utime + usage.ru_stime:.1f} s, "
        f"{usage.ru_maxrss / 1024:.0f} MB, silent {silent_s:.1f} s; {answer}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--release", type=Path, help="a checkout of 0.2.0 to compare with")
    parser.add_argument("--patience", type=float, help="stop it after so many times our time")
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--ranks", type=int, help="run our own commands under mpiexec")
    asked, more = parser.parse_known_args()
    ours = [*mpiexec(asked.ranks), *COMMAND] if asked.ranks else COMMAND
    for name in asked.names:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            words = command(name, folder)
            own_s, row = measure([*ours, *words, *more, "--set=assumptions=paper"], ROOT, folder)
            print(name, "now", row, flush=True)
            if asked.real:
                print(name, "real", measure([*ours, *words, *more], ROOT, folder)[1], flush=True)
            if asked.release:
                most_s = asked.patience and asked.patience * own_s
                released_s, row = measure([*COMMAND, *words], asked.release, folder, most_s)
                print(name, f"release, {released_s / own_s:.1f} times as long:", row, flush=True)
