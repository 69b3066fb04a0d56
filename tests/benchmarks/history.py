"""The backtests of docs/history.md on real days: `history.py pv|fleet FOLDER [options]`.

Each run is kept in FOLDER, so the script can be stopped and started again.
"""

import argparse
import resource
import time
from pathlib import Path

import pandas as pd

from support.places import shared
from vpp_reserve import backtest

DAYS = {"pv": ("2024-03-01", "2024-12-04"), "fleet": ("2024-06-03", "2024-08-31")}
SETTINGS = {"pv": {}, "fleet": {"product.endurance_min": 60}}
HISTORY = {"uncertainty.errors": "history", "uncertainty.sessions": "history"}
DAYLIGHT = 0.05  # of the capacity, forecast throughout a window


def cpu_s():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def in_daylight(table, case):
    forecast = pd.read_csv(case / "forecast.csv.gz", parse_dates=["time"], index_col="time").pv
    lowest = forecast.resample("4h").min()
    return table[lowest[pd.to_datetime(table.start, utc=True)].to_numpy() >= DAYLIGHT]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=DAYS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--reliability", type=float, nargs="+", default=[0.9, 0.99])
    parser.add_argument("--stated", action="store_true", help="Learn nothing, for comparison.")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--no-branching", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    case, kind = shared(f"cases/history-{given.case}"), "stated" if given.stated else "history"
    changes = SETTINGS[given.case] | ({} if given.stated else HISTORY)
    for reliability in given.reliability:
        started_s, used_s = time.perf_counter(), cpu_s()
        found = backtest(
            case,
            *DAYS[given.case],
            given.folder / f"{given.case}-{kind}-{reliability}",
            overrides=changes | {"product.reliability": reliability},
            samples=given.samples,
            branching=not given.no_branching,
            workers=given.workers,
            solver="highs",
            resume=True,
        )
        table = in_daylight(found.table, case) if given.case == "pv" else found.table
        print(
            f"{given.case}, {kind}, {reliability}: {table.failed.sum()} of {len(table)} counted "
            f"windows failed ({table.failed.mean():.1%}), volume "
            f"{table.q_safe_kw.sum() / table.realised_kw.sum():.3f}. Of all {len(found.table)}: "
            f"{found.summary.failures} of {found.summary.windows_with_promise} promises, "
            f"{found.summary.interval_text}. {time.perf_counter() - started_s:.0f} s, "
            f"{cpu_s() - used_s:.0f} s of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main()
