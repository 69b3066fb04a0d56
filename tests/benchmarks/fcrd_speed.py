"""CPU time of the FCR-D methods, and of a whole `fcrd bid` as the fleet grows.

PYTHONPATH=tests python tests/benchmarks/fcrd_speed.py methods
PYTHONPATH=tests python tests/benchmarks/fcrd_speed.py fleet 1400 14000
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from support.fcrd_fleets import generated_hours
from support.fcrd_programs import printed_also_x
from vpp_reserve.fcrd.methods import FITTED
from vpp_reserve.fcrd.problem import BidProblem
from vpp_reserve.inputs.examples.generated_fleet import generate_sessions

CHARGERS_PER_FILE = 1400


def cpu_ms(method, problems):
    start_s = time.process_time()
    bids = [method(problem) for problem in problems]
    return 1000 * (time.process_time() - start_s) / len(problems), bids


def methods():
    hours = generated_hours(1400, 242, seed=0)
    problems = [BidProblem(hours.flex_kw[:, hours.hour == h].reshape(3, -1)) for h in range(24)]
    exact_ms = cpu_ms(FITTED["exact"], problems * 20)[0]
    print(f"exact: {exact_ms:.3f} ms for each hour")
    for name in ("also-x", "cvar", "naive"):
        took_ms = cpu_ms(FITTED[name], problems)[0]
        print(f"{name}: {took_ms:.3f} ms, {took_ms / exact_ms:.0f} times as long", flush=True)
    took_ms, (bid,) = cpu_ms(printed_also_x, problems[18:19])
    print(f"also-x as printed, at 18:00: {took_ms:.0f} ms, {took_ms / exact_ms:.0f} times as long")
    print(f"its bid {bid}, and ours {FITTED['also-x'](problems[18])}")


def fleet(chargers):
    with tempfile.TemporaryDirectory() as folder:
        files, count = [], 0
        for first in range(0, chargers, CHARGERS_PER_FILE):
            part = generate_sessions(min(CHARGERS_PER_FILE, chargers - first), 365, seed=first)
            files.append(Path(folder, f"sessions-{first}.csv"))
            files[-1].write_bytes(replace(part, charger=part.charger + first).csv("Europe/Oslo"))
            count += len(part.charger)
        words = [
            "-m",
            "vpp_reserve",
            "fcrd",
            "bid",
            *files,
            "--confidence=off",
            "--out",
            Path(folder, "bids"),
        ]
        process = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
        assert status == 0
    took_s, peak_gb = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9
    print(f"{chargers} chargers, {count} sessions: {took_s:.1f} s, {peak_gb:.2f} GB", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "methods":
        methods()
    for size in sys.argv[2:]:
        fleet(int(size))
