"""Whole commands at real sizes, beside an earlier release.

    PYTHONPATH=tests python tests/benchmarks/sizes.py [--release CHECKOUT] [--fcr] NAME...

Each row gives the wall time, the CPU time of all processes, the memory of the largest, and the
longest silence. Runs use `--method guided`, HiGHS and two workers.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from support.commands import COMMAND, environment
from support.fleets import PRODUCT, batteries, sessions, write_fleet
from support.places import ROOT, as_paper, case_folder, shared

PRICES = {"price_per_mwh": 100 + 40 * np.sin(np.arange(24) / 2)}
RUN = ["--method=guided", "--workers=2", "--force"]
QUARTERS = ["--set=product.step_min=15"]
FCR = ["--set=product.endurance_min=15", "--set=product.buffer_share=0.25"]
DAY = ["--date=2024-04-19", "--set=product.duration_h=1"]
WHOLE_DAY = ["--set=product.start=2024-04-15T00:00", "--set=product.duration_h=24", "--no-curve"]


def fleet(folder, table, count):
    rows = sessions(count) if table == "ev_sessions" else batteries(count)
    return write_fleet(folder / f"{table}{count}", PRODUCT, forecast=PRICES, **{table: rows})


def command(name, folder):
    """A name is one of those below, or such as `sessions500`, `batteries5000` or a speed case."""
    kind = name.rstrip("0123456789")
    if kind in ("sessions", "batteries"):
        table = "ev_sessions" if kind == "sessions" else kind
        return ["assess", fleet(folder, table, int(name.removeprefix(kind))), *RUN]
    if kind in ("ev", "bat"):
        case = as_paper(shared(f"speed-cases/{name}"))
        return ["solve", case] if name == "bat401" else ["assess", case, *RUN]
    feeder97, riehen77 = case_folder("feeder97"), case_folder("riehen77")
    return {
        "feeder97": ["assess", feeder97, *RUN],
        "feeder97-quarters": ["assess", feeder97, *RUN, *QUARTERS],
        "riehen77-quarters": ["assess", riehen77, *RUN, *QUARTERS],
        "day-hours": ["day", riehen77, *RUN, *DAY],
        "day-quarters": ["day", riehen77, *RUN, *DAY, *QUARTERS],
        "feeder97-24h": ["assess", feeder97, *RUN, *QUARTERS, *WHOLE_DAY],
    }[name]


def measure(words, checkout, folder):
    words = [*COMMAND, *words, "--solver=highs", *["--out", folder / "run"] * (words[0] != "solve")]
    started_s = said_s = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in words],
        cwd=folder,
        env=environment(PYTHONPATH=str(checkout), PYTHONUNBUFFERED="1"),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    lines, silent_s = [], 0
    for line in process.stdout:
        lines.append(line.strip())
        silent_s, said_s = max(silent_s, time.perf_counter() - said_s), time.perf_counter()
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, lines[-5:]
    starts = "Reliable quantity", "Reserve at", "Price"
    answer = " ".join("; ".join(line for line in lines if line.startswith(starts)).split())
    return (
        f"{time.perf_counter() - started_s:.1f} s, CPU {usage.ru_utime + usage.ru_stime:.1f} s, "
        f"{usage.ru_maxrss / 1024:.0f} MB, silent {silent_s:.1f} s; {answer}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--fcr", action="store_true", help="with FCR's endurance and buffer")
    asked, more = parser.parse_known_args()  # other flags go to the commands
    for name in asked.names:
        with tempfile.TemporaryDirectory() as scratch:
            words = [*command(name, Path(scratch)), *FCR * asked.fcr, *more]
            for label, checkout in (("now", ROOT), ("release", asked.release)):
                if checkout:
                    print(name, label, measure(words, checkout, Path(scratch)), flush=True)
