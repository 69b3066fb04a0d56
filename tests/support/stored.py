"""The jobs whose stopped checkpoints lie in tests/stored, and a count of the tasks they solve."""

from collections import Counter
from types import SimpleNamespace

from vpp_reserve import assess, assess_day, fcrd, verify
from vpp_reserve.parallel.journal import JournalledMap

OPTIONS = {"samples": 100, "solver": "highs", "workers": 1}

# Each takes the folder of a format, the folder to write, and `resume`.
JOBS = {
    "subset": lambda at, out, **how: assess(at / "park", out, **OPTIONS, **how),
    "guided": lambda at, out, **how: assess(
        at / "depot", out, method="guided", curve=False, **OPTIONS, **how
    ),
    "pool": lambda at, out, **how: assess([at / "park", at / "depot"], out, **OPTIONS, **how),
    "day": lambda at, out, **how: assess_day(
        at / "case", "2024-04-15", out, method="subset", **OPTIONS, **how
    ),
    "verify": lambda at, out, **how: verify(at / "window", out=out, **OPTIONS, **how),
    "verify-fixed": lambda at, out, **how: verify(
        at / "window", out=out, fixed_baseline=True, **OPTIONS, **how
    ),
    "backtest": lambda at, out, **how: fcrd.backtest(
        at / "fleet/sessions.csv",
        out,
        methods=["exact", "oracle"],
        prices=at / "fleet/prices.csv",
        folds=2,
        sizes=[20],
        portfolios=2,
        workers=1,
        **how,
    ),
}


def count_tasks(monkeypatch):
    """Count by name the tasks that journals lacked, and that were solved for them."""
    start, solved = JournalledMap.__init__, Counter()

    def counting(map_, executor, *arguments):
        def completed(task, items):
            for result in executor.completed(task, items):
                solved[getattr(task, "func", task).__name__] += 1
                yield result

        start(map_, SimpleNamespace(completed=completed), *arguments)

    monkeypatch.setattr(JournalledMap, "__init__", counting)
    return solved


def as_released(summary):
    """Return the fields that were read from a file, without those that are derived from them."""
    return summary.model_dump(mode="json", exclude_unset=True, round_trip=True)
