"""All processes use one solver, whatever their licences."""

import os
import sys

import pytest

from support.commands import UNDRAWN_COMMAND, environment, execute, mpiexec
from support.engine import need_gurobi
from support.places import ROOT, case_folder
from support.runs import assert_same_run
from vpp_reserve import assess, read_run


@pytest.fixture
def unlicensed_second_rank(tmp_path):
    need_gurobi()
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")

    def run(solver):
        words = [
            *UNDRAWN_COMMAND,
            "assess",
            case_folder("pv-only"),
            "--out",
            tmp_path / "run",
            "--solver",
            solver,
        ]
        broken = ["env", f"GRB_LICENSE_FILE={tmp_path / 'gurobi.lic'}"]
        return execute([*mpiexec(1), *words, ":", "-n", 1, *broken, *words])

    return run


def test_auto_takes_highs_everywhere_and_names_the_rank(unlicensed_second_rank, tmp_path):
    assert unlicensed_second_rank("auto").returncode == 0
    summary = read_run(tmp_path / "run").summary
    assert summary.solver == "highs"
    assert "on 1 of 2 ranks, the first being rank 1" in summary.solver_reason


def test_asking_for_gurobi_is_refused_and_leaves_nothing(unlicensed_second_rank, tmp_path):
    done = unlicensed_second_rank("gurobi")
    assert (done.returncode, done.stderr.count("rank 1")) == (2, 1)
    assert not (tmp_path / "run").exists()


QUICK = {"method": "lhs", "samples": 100, "curve": False, "overrides": ["product.reliability=0.9"]}
QUICK_WORDS = ["--method=lhs", "--samples=100", "--no-curve", "--set=product.reliability=0.9"]


def with_tokens(count, folder):
    need_gurobi()
    (folder / "tokens").mkdir()
    for number in range(count):
        (folder / "tokens" / str(number)).touch()
    path = os.pathsep.join([str(ROOT / "tests/support/few_tokens"), environment()["PYTHONPATH"]])
    return {"PYTHONPATH": path, "GUROBI_TOKENS": str(folder / "tokens")}


def test_gurobi_with_few_tokens_takes_fewer_workers_and_says_so(tmp_path):
    case, out = case_folder("pv-only"), tmp_path / "run"
    words = ["assess", case, "--out", out, *QUICK_WORDS, "--solver=gurobi", "--workers=3"]
    done = execute([*UNDRAWN_COMMAND, *words], env=with_tokens(3, tmp_path))
    assert done.returncode == 0, done.stderr
    assert "too few licence tokens for 3 workers" in done.stderr
    assert read_run(out).summary.ranks == 2
    assert_same_run(read_run(out), assess(case, solver="gurobi", workers=1, **QUICK))


def test_with_few_tokens_auto_takes_highs_but_a_run_begun_with_gurobi_goes_on_alone(tmp_path):
    program = """
import operator, gurobipy
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.reserve.stages.solvers import Size, agree_on_solver

def drive(executor):
    executor.share(10)
    print(*agree_on_solver("auto", Size(1, 1), executor))
    print(len([gurobipy.Env(), gurobipy.Env()]), "tokens are back")
    name, _ = agree_on_solver("auto", Size(1, 1), executor, begun_with="gurobi")
    print(name, executor.kind, list(executor.map(operator.add, [1, 2])))

run_parallel(drive, 2)
"""
    done = execute([sys.executable, "-c", program], env=with_tokens(2, tmp_path))
    assert done.returncode == 0, done.stderr
    assert "highs Gurobi error 10009" in done.stdout
    assert "on 1 of 2 workers" in done.stdout
    assert done.stdout.endswith("2 tokens are back\ngurobi serial [11, 12]\n")


def test_the_free_licence_says_that_it_is_not_for_production(caplog):
    need_gurobi()
    own_words = execute([sys.executable, "-c", "import gurobipy; gurobipy.Env()"]).stdout
    if "non-production" not in own_words:
        pytest.skip("this machine has a Gurobi licence of its own")
    with caplog.at_level("INFO", "vpp_reserve"):
        run = assess(case_folder("pv-only"), workers=1, **QUICK)
    assert "for non-production use only" in caplog.text
    assert "for non-production use only" in run.summary.solver_reason
