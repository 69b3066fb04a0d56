"""What the correction for AC costs on two feeders, and whether its promise holds in fresh draws.

    PYTHONPATH=tests python tests/benchmarks/ac.py [--samples 10000]

Ends with status 1 if `verify --ac` fails, if the correction costs 4% or more, or if `--ac` takes
more than three times the processor time.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from support.places import case_folder
from vpp_reserve import assess, verify

OPTIONS = {"solver": "highs", "workers": 1}


def timed(function, *arguments, **options):
    started_s = time.process_time()
    return function(*arguments, **OPTIONS, **options), time.process_time() - started_s


def meets_targets(name, folder, samples):
    options = {"method": "guided", "curve": False}
    plain, plain_s = timed(assess, case_folder(name), overrides=["network.ac=warn"], **options)
    run, run_s = timed(
        assess, case_folder(name), folder, overrides=["network.ac=correct"], **options
    )
    cost = 1 - run.summary.q_max_kw / plain.summary.q_max_kw
    print(f"{name}: {plain.summary.q_max_kw:.2f} kW in {plain_s:.0f} s")
    print(f"  corrected: {run.summary.q_max_kw:.2f} kW in {run_s:.0f} s, which is {cost:.2%} less")
    print(f"  its summary: {run.summary.ac_correction}", flush=True)
    seconds = []
    for ac in (False, True):
        found, cpu_s = timed(verify, folder, samples=samples, ac=ac)
        seconds.append(cpu_s)
        print(
            f"  verify{' --ac' * ac} of {found.quantity_kw:.2f} kW: {found.shortfalls} short and "
            f"{found.unresolved} unresolved of {samples}, {found.verdict}, in {cpu_s:.0f} s",
            flush=True,
        )
    return found.verdict != "fails" and cost < 0.04 and seconds[1] <= 3 * seconds[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    samples = parser.parse_args().samples
    with tempfile.TemporaryDirectory() as root:
        met = [meets_targets(x, Path(root, x), samples) for x in ("feeder97", "riehen77")]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
