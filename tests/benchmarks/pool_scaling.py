"""What a pool of different feeders costs beside one feeder, in processor time and memory.

    python tests/benchmarks/pool_scaling.py [--feeders 30] [--singles 3]

Each feeder is feeder97 with other device sizes, on other buses, and with nine in ten of its cars.
Ends with status 1 if the pool costs more than 35/30 of its feeders alone, or needs 2 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from vpp_reserve import init_case

OPTIONS = [
    *("--method=guided", "--solver=highs", "--workers=1", "--no-branching"),
    *("--set=product.reliability=0.99", "--set=assumptions=paper"),
    *("--set=supply_curve.samples=40", "--set=supply_curve.steps=10"),
]
SCALED = {"loads": ["p_kw", "q_kvar"], "generators": ["p_kw"], "batteries": ["p_kw", "e_kwh"]}


def feeder(folder, number):
    rng = np.random.default_rng(number)
    settings = init_case(folder, example="feeder97")
    settings.write_text(settings.read_text().replace('"feeder97"', f'"feeder {number}"'))
    for name, columns in SCALED.items():
        table = pd.read_csv(folder / f"{name}.csv")
        table[columns] = table[columns].mul(rng.uniform(0.8, 1.2, len(table)), axis=0).round(3)
        table["bus"] = rng.permutation(table.bus)
        table.to_csv(folder / f"{name}.csv", index=False)
    sessions = pd.read_csv(folder / "ev_sessions.csv")
    sessions[rng.uniform(size=len(sessions)) < 0.9].to_csv(folder / "ev_sessions.csv", index=False)
    return folder


def measured(words):
    """Processor seconds and peak GB of a whole command."""
    command = [sys.executable, "-m", "vpp_reserve", *map(str, words)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeders", type=int, default=30)
    parser.add_argument("--singles", type=int, default=3, help="feeders that are also timed alone")
    parser.add_argument("--keep", type=Path, help="a new folder for the cases and runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        root = given.keep or Path(temporary)
        cases = [feeder(root / f"feeder-{n}", n) for n in range(1, given.feeders + 1)]
        alone = [
            measured(["assess", case, "--out", case / "run", *OPTIONS])
            for case in cases[: given.singles]
        ]
        pool_s, pool_gb = measured(["assess", *cases, "--out", root / "pool", *OPTIONS])
        summary = json.loads((root / "pool/summary.json").read_text())
    one_s, one_gb = np.mean(alone, axis=0)
    print(f"one feeder: {one_s:.1f} s ({', '.join(f'{s:.1f}' for s, _ in alone)}), {one_gb:.2f} GB")
    print(f"{len(cases)} feeders: {pool_s:.1f} s, {pool_s / one_s:.1f} times one, {pool_gb:.2f} GB")
    print(f"pooled {summary['q_max_kw']:.1f} kW, separately {summary['separate_kw']:.1f} kW")
    return int(pool_s / one_s > len(cases) * 35 / 30 or pool_gb >= 2)


if __name__ == "__main__":
    sys.exit(main())
