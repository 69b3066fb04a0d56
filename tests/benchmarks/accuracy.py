"""The estimators' errors.  PYTHONPATH=tests python tests/benchmarks/accuracy.py PART...

feeders   guided on six windows, and its values against the MILP's optimum
known_answers  guided under the default tolerance, on the cases whose quantile is known
traps     guided on cases that hide a way to fail
known     subset simulation on functions with known quantiles
subset    subset simulation against Monte Carlo on feeder97
peers     error against solves for four estimators; draws docs/error-against-solves.svg
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from support.engine import quantile_of, reserve_function
from support.places import ROOT, case_folder
from support.responses import KNOWN, score_subset
from support.traps import RISK, TRAPS
from vpp_reserve import load_case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.effort import EXACT

WINDOWS = [
    ("feeder97", "2024-04-15T08:00"),
    ("feeder97", "2024-04-15T00:00"),
    ("feeder97", "2024-04-15T16:00"),
    ("riehen77", "2024-04-19T16:00"),
    ("riehen77", "2024-07-26T12:00"),
    ("riehen77", "2024-01-13T04:00"),
]
KNOWN_ANSWERS = [
    ("pv-only", {}, 37.407),
    ("ev-only", {}, 60),
    ("feeder97", {}, 74.94),
    ("riehen77", {}, 17.52),
]
REFERENCE = {"method": "guided", "samples": 3200, "seed": 10**6, "tolerance": 0}  # 51 million draws


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def rmse(values, true):
    return float(np.sqrt(np.mean((np.asarray(values) / true - 1) ** 2)))


def feeders():
    row(
        "window", "reference", "RMSE", "bias", "safe", "median solves", "CPU s", "below the optimum"
    )
    for number, (name, start) in enumerate(WINDOWS):
        g = reserve_function(load_case(case_folder(name), {"product.start": start}))
        true_kw = quantile_of(g, **REFERENCE)[0].value
        started_s = time.process_time()
        runs = [
            quantile_of(g, method="guided", tolerance=0, seed=100 * number + seed)
            for seed in range(20)
        ]
        each_s = (time.process_time() - started_s) / len(runs)
        assert {found.method for _, found in runs} == {"guided"}
        values_kw, sample = [quantile.value for quantile, _ in runs], runs[0][1].sample
        near = sample.around(RISK, 10)[::2]
        ratios = sample.value[near] / [
            g.explained(sample.z(i), EXACT).reserve.reserve_kw for i in near
        ]
        row(
            f"{name} {start}",
            f"{true_kw:.2f}",
            f"{rmse(values_kw, true_kw):.2%}",
            f"{np.mean(values_kw) / true_kw - 1:+.2%}",
            f"{sum(quantile.safe <= true_kw for quantile, _ in runs)} of {len(runs)}",
            f"{np.median([found.sample.solves for _, found in runs]):.0f}",
            f"{each_s:.1f}",
            f"mean {1 - ratios.mean():.3%}, least {1 - ratios.max():.4%}",
        )


def traps():
    row("trap", "truth", "RMSE", "safe", "covered", "fell back")
    for number, trap in enumerate(TRAPS):
        with tempfile.TemporaryDirectory() as folder:
            case, true_kw = trap(Path(folder))
        g, seeds = with_tolerance(case), range(1000 * number, 1000 * number + 60)
        quantiles, found = zip(
            *(quantile_of(g, method="guided", seed=s) for s in seeds), strict=True
        )
        row(
            trap.__name__,
            f"{true_kw:.3f}",
            f"{rmse([q.value for q in quantiles], true_kw):.2%}",
            f"{sum(q.safe <= true_kw + 1e-6 for q in quantiles)} of {len(seeds)}",
            sum(q.interval[0] - 1e-6 <= true_kw <= q.interval[1] + 1e-6 for q in quantiles),
            sum(run.method != "guided" for run in found),
        )


def known_answers():
    row("case", "truth", "safe", "most below the truth", "median solves")
    for name, overrides, true_kw in KNOWN_ANSWERS:
        g = with_tolerance(load_case(case_folder(name), overrides))
        runs = [quantile_of(g, seed=seed) for seed in range(40)]
        safe_kw = np.array([quantile.safe for quantile, _ in runs])
        row(
            name,
            f"{true_kw:.3f}",
            f"{(safe_kw <= true_kw + 1e-6).sum()} of {len(runs)}",
            f"{1 - safe_kw.min() / true_kw:.2%}",
            f"{np.median([found.sample.solves for _, found in runs]):.0f}",
        )


def with_tolerance(case):
    return Programs.of(Problem.of(Pool.of(case), tolerance=Options().tolerance)).on(Highs())


def known():
    row("function", "samples", "bias", "deviation", "covered", "safe")
    for samples in (1000, 100):
        for name, function in KNOWN.items():
            score = score_subset(function, samples=samples)
            row(name, samples, *(f"{value:.3f}" for value in vars(score).values()))


def subset():
    """Monte Carlo's quantile is an order statistic, so its error follows from g's distribution."""
    g = reserve_function(load_case(case_folder("feeder97")))
    reference, found = quantile_of(g, branching=False, **REFERENCE)
    runs = [quantile_of(g, method="subset", seed=seed, branching=False) for seed in range(20)]
    solves = round(np.mean([run.sample.solves for _, run in runs]))
    row("subset", solves, f"{rmse([q.value for q, _ in runs], reference.value):.2%}")
    order = np.argsort(found.sample.value)
    shares, values_kw = np.cumsum(found.sample.weight[order]), found.sample.value[order]
    for draws in (3 * solves, 4 * solves, 5 * solves):
        place = int(draws * RISK) + 1
        share = np.random.default_rng(0).beta(place, draws + 1 - place, 100_000)
        row("mc", draws, f"{rmse(np.interp(share, shares, values_kw), reference.value):.2%}")


def _openturns(g, samples, seed):
    """Its third threshold is the 99.9% quantile. A fourth level gets made-up values, for free."""
    import openturns as ot

    calls, dimension = iter(range(10**9)), g.program.uncertainty.dimension

    def reserve(z):
        return [g(np.array(z)).reserve_kw if next(calls) < 3 * samples else -2.0]

    ot.RandomGenerator.SetSeed(seed)
    inputs = ot.RandomVector(ot.Normal(dimension))
    output = ot.CompositeRandomVector(ot.PythonFunction(dimension, 1, reserve), inputs)
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), -1.0))
    algorithm.setMaximumOuterSampling(samples)
    algorithm.setBlockSize(1)
    algorithm.run()
    return algorithm.getThresholdPerStep()[2], 3 * samples


def peers():
    overrides = {"product.direction": "up", "product.duration_h": 1}
    g = reserve_function(load_case(case_folder("riehen77"), overrides))
    true_kw = quantile_of(g, branching=False, **REFERENCE)[0].value

    def ours(method):
        def estimate(_, samples, seed):
            quantile, found = quantile_of(
                g, method=method, samples=samples, seed=seed, branching=False
            )
            return quantile.value, found.sample.solves

        return estimate

    methods = {
        "guided": (ours("guided"), (100, 256)),
        "subset": (ours("subset"), (1000, 4000)),
        "OpenTURNS subset": (_openturns, (1000, 3700)),
        "Latin hypercube": (ours("lhs"), (3000, 11_000)),
    }
    lines = {}
    for name, (estimate, sizes) in methods.items():
        for samples in sizes:
            values_kw, solves = zip(
                *(estimate(g, samples, seed) for seed in range(10)), strict=True
            )
            lines.setdefault(name, []).append((np.mean(solves), 100 * rmse(values_kw, true_kw)))
            row(name, round(np.mean(solves)), f"{rmse(values_kw, true_kw):.2%}")
    _plot(lines)


def _plot(lines):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, points in lines.items():
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    axes.set(
        xlabel="solves", ylabel="root-mean-square error (%)", xlim=(100, 20_000), ylim=(0.03, 5)
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)
    axes.legend()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fixed"}):
        figure.savefig(
            ROOT / "docs/error-against-solves.svg", metadata={"Date": None, "Creator": None}
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (feeders, known_answers, traps, known, subset, peers)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
