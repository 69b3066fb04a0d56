"""The plans and the real calls of docs/evidence.md. Needs ../shared.

    PYTHONPATH=tests python tests/benchmarks/plans.py JOB FOLDER

The jobs are known, portfolio, control, year, june, seconds and fleet.
Each backtest is kept in FOLDER, so the script can be stopped and started again.
"""

import argparse
import resource
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import vpp_reserve as vpp
from support.places import shared
from vpp_reserve.reserve.plan import choosing, result

LOW, FAILING = ({"fleet.batteries": f"{name}.csv"} for name in ("low", "failing"))
# The profits of an independent MILP, in EUR.
KNOWN = [
    ("battery", "2024-06-12", {"products": "fcr"}, 2561.13),
    ("battery", "2024-06-12", {}, 3494.98),
    ("battery", "2024-06-12", {"products": "afrr"}, 3411.43),
    ("battery", "2024-06-12", {"any_size": True}, 3603.55),
    ("battery", "2024-06-12", {"overrides": LOW}, 3111.92),
    ("battery", "2024-06-12", {"overrides": LOW, "products": "fcr"}, 2175.02),
    ("battery", "2024-06-12", {"overrides": FAILING}, 3133.42),
    ("battery", "2024-01-17", {}, 1035.98),
    ("nordic-battery", "2022-09-14", {"any_size": True}, 12980.76),
]
AFRR = {"product.market": "afrr", "product.direction": "symmetric"}
YEARS = {"fcr": {}, "afrr": AFRR, "no-buffer": AFRR | {"product.buffer_share": 0}}
FLEET = {
    "product.market": "afrr",
    "product.direction": "up",
    "product.reliability": 0.9,
    "network.ac": "warn",
    "uncertainty.errors": "history",
    "uncertainty.sessions": "history",
}


@contextmanager
def timed(label):
    def usages():
        return map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    def cpu_s():
        return sum(usage.ru_utime + usage.ru_stime for usage in usages())

    started_s, used_s = time.perf_counter(), cpu_s()
    yield
    print(
        f"{label}: {time.perf_counter() - started_s:.1f} s, {cpu_s() - used_s:.1f} s of CPU, "
        f"{max(usage.ru_maxrss for usage in usages()) / 1024:.0f} MB",
        flush=True,
    )


def planned(name, date, out=None, **options):
    case = shared(f"plan-cases/{name}")
    prices = shared(f"plan-cases/{name.replace('portfolio', 'battery')}/capacity_prices.csv.gz")
    return vpp.plan(case, date, out, prices, solver="highs", **options)


def operated(label, given, days, case="plan-cases/battery", **options):
    options = {"activation": shared("plan-cases/battery/activation.csv.gz")} | options
    options |= {"solver": "highs", "workers": given.workers, "resume": True}
    with timed(label):
        found = vpp.backtest(shared(case), *(given.days or days), given.folder / label, **options)
    if books := found.summary.operation:
        print(books.model_dump(exclude={"days"}))
        print(f"{sum(day.short_kwh > 0 for day in books.days)} of {len(books.days)} days short")
    return found


def known(_):
    for name, date, options, expected in KNOWN:
        with timed(f"{name} {date} {options}"):
            profit = planned(name, date, workers=1, **options).summary.profit
        print(f"  {profit:,.2f} against {expected:,.2f}: {profit / expected - 1:+.3%}")


def portfolio(given):
    with timed("portfolio"):
        out = given.folder / "portfolio"
        found = planned("portfolio", "2024-06-12", out, workers=given.workers, resume=True)
    print(found.summary.model_dump(include={"profit", "profit_without_reserve", "profit_bound"}))
    print(vpp.verify(out, samples=2000, workers=given.workers))


def control(given):
    """The portfolio's best position at the forecast, in whole steps, must fail."""

    def at_forecast(chooser):
        chooser.unguarded, tender = chooser.in_any_size(chooser.limits, None), chooser.limits.tender
        held_kw = tender.rounded_down(chooser.unguarded.pinned_kw.reshape(tender.sold_kw.shape))
        return choosing.Certified(chooser.problem, held_kw, choosing._AT_FORECAST)

    with (
        patch.object(choosing.PositionChooser, "choose", at_forecast),
        patch.object(result, "costs_per_mw_h", lambda _, chosen, __: np.nan * chosen.held_kw),
        timed("control"),
    ):
        out = given.folder / "control"
        found = planned("portfolio", "2024-06-12", out, workers=given.workers, resume=True)
    print(found.summary.model_dump(include={"profit", "profit_without_reserve", "profit_bound"}))
    print(vpp.verify(out, samples=40, workers=given.workers))


def year(given):
    for label in given.only or YEARS:
        found = operated(label, given, ("2024-01-02", "2024-12-30"), overrides=YEARS[label])
        print(found.table.q_safe_kw.value_counts().head(3).to_dict())


def june(given):
    prices = shared("plan-cases/battery/capacity_forecast.csv.gz")
    operated("june", given, ("2024-06-01", "2024-06-30"), capacity_prices=prices)


def seconds(given):
    """The same calls of a day, as quarter hours and spread over its seconds at random."""
    calls = pd.read_csv(shared("plan-cases/battery/activation.csv.gz"), index_col="time")
    calls = calls.set_axis(pd.to_datetime(calls.index)).loc["2024-06-11":"2024-06-13"]
    fine = calls.resample("1s").ffill().loc["2024-06-11 22:00":"2024-06-12 21:59:59"]
    fine = (fine * np.random.default_rng(0).uniform(0, 2, fine.shape)).clip(upper=1).round(4)
    for label, table in (("warm-up", calls), ("quarter-hours", calls), ("seconds", fine)):
        table.to_csv(file := given.folder / f"{label}.csv")
        operated(label, given, ["2024-06-12"] * 2, activation=file)


def fleet(given):
    days, case = ("2024-06-03", "2024-08-31"), "cases/history-fleet"
    # With the default options, the promises take five times as long.
    few = {"method": "lhs", "samples": 46}
    options = {"overrides": FLEET, "branching": False}
    run = operated("fleet", given, days, case, **options | few).table.set_index("start")
    given.days, options["activation"] = None, None
    for day in sorted({str(start.date()) for start in run.index})[::44]:
        plain = operated(f"plain-{day}", given, (day, day), case, **options | few).table
        own_kw = run.q_safe_kw[plain.start].to_numpy()
        print("The promises are the same:", np.array_equal(plain.q_safe_kw, own_kw))
    guided = operated("guided", given, (day, day), case, **options).table
    print(f"They are {own_kw.sum() / guided.q_safe_kw.sum():.1%} of the guided method's.")


def main():
    jobs = {job.__name__: job for job in (known, portfolio, control, year, june, seconds, fleet)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", nargs=2, metavar=("FROM", "TO"))
    parser.add_argument("--only", nargs="+", choices=YEARS, help="Of the year's runs.")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    jobs[given.job](given)


if __name__ == "__main__":
    main()
