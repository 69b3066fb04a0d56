"""What a fixed baseline gives on two feeders, how long its search takes, and whether it holds.

    PYTHONPATH=tests python tests/benchmarks/baseline.py [--seeds 3] [--samples 10000] [--curve]

Each seed is a run of its own, verified on its own fresh draws. Ends with status 1 if a quantity is
below 97% of its target or above the adaptive one, if a run takes more than five times the processor
time of the adaptive run, or if the shortfalls of all seeds together show too low a reliability.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from scipy.stats import binom

from support.places import case_folder
from vpp_reserve import assess, verify

OPTIONS = {"solver": "highs", "workers": 1}
# The targets are what another implementation's search has found.
SETTINGS = {
    "feeder97": ("feeder97", [], 51.4),
    "endurance": ("feeder97", ["product.endurance_min=15", "product.buffer_share=0.25"], 124.3),
    "riehen77": ("riehen77", ["product.endurance_min=60"], None),
}


def timed(*arguments, **options):
    started_s = time.process_time()
    run = assess(*arguments, method="guided", **OPTIONS, **options)
    return run.summary, time.process_time() - started_s


def meets_targets(name, root, seeds, samples, curve):
    example, overrides, target_kw = SETTINGS[name]
    case, met, shortfalls, draws = case_folder(example), True, 0, 0
    adaptive, adaptive_s = timed(case, root / "adaptive", overrides=overrides, curve=curve)
    print(f"{name}: adaptive {adaptive.q_max_kw:.2f} kW in {adaptive_s:.1f} s", flush=True)
    for seed in range(seeds):
        out, fixed = root / str(seed), [*overrides, "product.baseline=fixed"]
        run, run_s = timed(case, out, overrides=fixed, curve=curve, seed=seed)
        print(
            f"  seed {seed}: {run.q_max_kw:.2f} kW, safe {run.q_safe_kw:.2f} kW, in {run_s:.1f} s "
            f"with {run.baseline_search.solves} solves in the search. {run.zero_reason or ''}",
            flush=True,
        )
        if target_kw is not None:
            met &= 0.97 * target_kw <= run.q_max_kw <= adaptive.q_max_ci_kw[1]
            met &= run_s <= 5 * adaptive_s
        if run.q_safe_kw and samples:
            found = verify(out, samples=samples, seed=seed, **OPTIONS)
            shortfalls, draws = shortfalls + found.shortfalls + found.unresolved, draws + samples
    risk = 1 - adaptive.reliability
    if draws:
        print(f"  {shortfalls} of {draws} fresh draws fall short; the risk allows {risk * draws:g}")
    return met and binom.sf(shortfalls - 1, draws, risk) > 0.05


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SETTINGS, action="append")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--curve", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        met = [
            meets_targets(name, Path(root, name), given.seeds, given.samples, given.curve)
            for name in given.only or SETTINGS
        ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
