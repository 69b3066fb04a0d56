"""The backtests of docs/evidence.md on real days. Needs ../shared.

    PYTHONPATH=tests python tests/benchmarks/history.py pv|fleet FOLDER [options]

Each run is kept in FOLDER, so the script can be stopped and started again. Two options are short
cuts to the same failures: `--fit-alone` for pv, and `--where-failed`.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

from support.places import shared
from vpp_reserve import backtest, read_backtest
from vpp_reserve.case.pool import Pool
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.stages.pipeline import estimate_window
from vpp_reserve.runs.progress import Progress
from vpp_reserve.studies.backtest.study import prepare_backtest
from vpp_reserve.uncertainty.realisation import Uncertainty

DAYS = {"pv": ("2024-03-01", "2024-12-04"), "fleet": ("2024-06-03", "2024-08-31")}
SETTINGS = {"pv": {}, "fleet": {"product.endurance_min": 60}}
PAPER = {"assumptions": "paper"}
HISTORY = {"uncertainty.errors": "history", "uncertainty.sessions": "history"}
DAYLIGHT = 0.05  # of the capacity, forecast throughout a window
FIT_DRAWS = 200_000


def cpu_s():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def in_daylight(table, case):
    forecast = pd.read_csv(case / "forecast.csv.gz", parse_dates=["time"], index_col="time").pv
    lowest = forecast.resample("4h").min()
    return table[lowest[pd.to_datetime(table.start, utc=True)].to_numpy() >= DAYLIGHT]


def windows_of(job, known):
    """Yield each row of a finished backtest, with the case that `plan` makes of its window."""
    for day, rows in known.groupby(known.start.dt.date):
        (member,) = job.replay.of_day(day)
        cases = {case.window[0]: case for case in member.windows()}
        yield from ((row, cases[row.start.to_pydatetime()]) for row in rows.itertuples())


def promises_of_fit(job, known, risk):
    """For 1 MW of PV alone, g is the lowest step, so its quantile needs no solver."""
    z, promises_kw = np.random.default_rng(0).standard_normal((FIT_DRAWS, 5)), []
    for _, case in windows_of(job, known):
        if case.learnt:
            shares = Uncertainty.of(Pool.of(case)).copula.values(z).min(axis=1)
        else:
            factors = 1 + case.settings.uncertainty.generation_sd * z[:, 0]
            shares = case.per_step("pv").min() * factors
        promises_kw.append(1000 * np.quantile(shares, risk))
    return known.assign(q_safe_kw=promises_kw, failed=known.realised_kw < promises_kw)


def failures_again(job, known, risk):
    """A higher reliability promises less, so only windows that failed at a lower one can fail."""
    table, quiet = known.assign(q_safe_kw=np.nan, failed=False), Progress(quiet=True)
    for row, case in windows_of(job, known[known.failed]):
        found = estimate_window(
            Pool.of(case), job.options[0], SerialExecutor(), quiet
        ).estimate.found
        table.loc[row.Index, "failed"] = row.realised_kw < found.quantile(risk).safe
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=DAYS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--reliability", type=float, nargs="+", default=[0.9, 0.99])
    parser.add_argument("--stated", action="store_true", help="Learn nothing, for comparison.")
    parser.add_argument("--days", nargs=2, metavar=("FROM", "TO"))
    parser.add_argument("--samples", type=int)
    parser.add_argument("--no-branching", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--fit-alone", type=Path, metavar="RUN", help="Any finished one of pv.")
    parser.add_argument("--where-failed", type=Path, metavar="RUN", help="At a lower reliability.")
    given = parser.parse_args()
    case, kind = shared(f"cases/history-{given.case}"), "stated" if given.stated else "history"
    changes = PAPER | SETTINGS[given.case] | ({} if given.stated else HISTORY)

    def counted(table):
        return in_daylight(table, case) if given.case == "pv" else table

    for reliability in given.reliability:
        started_s, used_s, of_all = time.perf_counter(), cpu_s(), ""
        out = given.folder / f"{given.case}-{kind}-{reliability}"
        arguments = case, *(given.days or DAYS[given.case]), out
        options = {"overrides": changes | {"product.reliability": reliability}, "solver": "highs"}
        options |= {"samples": given.samples, "branching": not given.no_branching}
        if earlier := given.fit_alone or given.where_failed:
            short_cut = promises_of_fit if given.fit_alone else failures_again
            job = prepare_backtest(*arguments, **options, force=True)
            table = short_cut(job, counted(read_backtest(earlier).table), 1 - reliability)
        else:
            found = backtest(*arguments, **options, workers=given.workers, resume=True)
            table, summary = counted(found.table), found.summary
            of_all = (
                f"Of all {len(found.table)} windows, {summary.failures} of "
                f"{summary.windows_with_promise} promises failed, "
                f"95% interval {' to '.join(f'{x:.2%}' for x in summary.failure_share_ci)}. "
            )
        print(
            f"{given.case}, {kind}, {reliability}: {table.failed.sum()} of {len(table)} counted "
            f"windows failed ({table.failed.mean():.1%}), volume "
            f"{table.q_safe_kw.sum(skipna=False) / table.realised_kw.sum():.3f}. {of_all}"
            f"{time.perf_counter() - started_s:.0f} s, {cpu_s() - used_s:.0f} s of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main()
