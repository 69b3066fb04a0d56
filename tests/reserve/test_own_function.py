import sys
import threading

import numpy as np
import pytest
from scipy.special import ndtri

from support.commands import execute, mpiexec
from vpp_reserve import InputError, RunError, estimate_quantile

SCRIPT = """
import numpy as np, vpp_reserve
weights = np.arange(1.0, 6.0)
found = vpp_reserve.estimate_quantile(lambda z: np.exp(z) @ weights, 5, 0.999, samples=200, seed=3)
print(f"{found.value!r} {found.interval} {found.safe!r} {found.levels.to_json()}\\n", end="")
"""


def line(z):
    """A normal with the mean −5 and the standard deviation 2, so every value is negative."""
    return z.sum() - 5


@pytest.mark.parametrize(
    ("method", "reliability", "samples"), [("subset", 0.999, 1000), ("mc", 0.9, 300)]
)
def test_the_interval_holds_the_true_quantile_and_not_another(method, reliability, samples):
    options = {"method": method, "samples": samples, "workers": 1}
    found = [estimate_quantile(line, 4, reliability, seed=s, **options) for s in range(10)]

    def covering(risk):
        return sum(x.interval[0] <= -5 + 2 * ndtri(risk) <= x.interval[1] for x in found)

    assert covering(1 - reliability) >= 8  # at 95% coverage, fewer has a chance of 1%
    assert covering(4 * (1 - reliability)) <= 2
    assert all(x.interval[0] <= x.safe <= x.value <= x.interval[1] for x in found)


def test_the_levels_and_the_count_of_evaluations():
    calls = []

    def spoiling(z):
        calls.append(line(z))
        z[:] = 0
        return np.array([calls[-1]])

    found = estimate_quantile(spoiling, 4, 0.999, samples=200, workers=1)
    assert found.evaluations == len(calls)
    assert found.value == estimate_quantile(line, 4, 0.999, samples=200, workers=1).value
    assert found.levels.probability[:3].tolist() == pytest.approx([1, 0.1, 0.01])
    assert found.levels.threshold.is_monotonic_decreasing
    assert found.warnings == ()


def test_only_a_gradual_function_is_spared_the_independent_draws():
    plain, spared = (estimate_quantile(line, 4, 0.999, gradual=x, workers=1) for x in (False, True))
    assert (plain.value, plain.evaluations) == (spared.value, spared.evaluations + 5500)
    assert plain.safe <= spared.safe
    assert estimate_quantile(lambda z: 1, 1, 0.999, gradual=True, workers=1).evaluations > 6500


def test_where_independent_draws_cost_too_much_the_result_says_that_it_cannot_tell():
    found = estimate_quantile(line, 4, 0.999999, workers=1)
    assert found.warnings[0].startswith("cannot tell")
    assert "2,995,731 independent draws" in found._repr_html_()
    assert estimate_quantile(line, 4, 0.999999, gradual=True, workers=1).warnings == ()


def test_one_process_workers_and_two_ranks_agree(capsys):
    for workers in (1, 2):
        exec(SCRIPT.replace("seed=3", f"seed=3, workers={workers}"), {})
    alone, on_workers = capsys.readouterr().out.splitlines()
    assert on_workers == alone
    check = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2"
    done = execute([*mpiexec(2), sys.executable, "-c", SCRIPT + check], timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [alone, alone]


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((line, 0, 99.9), {"seed": -1}, "3 faults"),
        ((3, 4, 0.9), {}, "must be callable"),
        ((line, 4, 0.9), {"method": "guided"}, "one of subset, mc, lhs"),
        ((line, 4, 0.999), {"method": "mc", "samples": 100}, "needs at least 2995"),
        ((lambda z, lock=threading.Lock(): 0, 4, 0.9), {"workers": 2}, "workers=1"),  # noqa: B008
    ],
)
def test_bad_arguments(arguments, options, words):
    with pytest.raises(InputError, match=words):
        estimate_quantile(*arguments, **options)


@pytest.mark.parametrize(
    ("function", "words"),
    [(lambda z: np.nan, "NaN at z"), (lambda z: z, "one number"), (lambda z: None, "gave None")],
)
def test_a_function_that_gives_no_number(function, words):
    with pytest.raises(RunError, match=words):
        estimate_quantile(function, 2, 0.9, workers=1)
