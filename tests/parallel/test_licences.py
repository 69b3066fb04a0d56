"""All ranks use one solver, whatever their licences."""

import pytest

from support.commands import COMMAND, execute, mpiexec
from support.engine import need_gurobi
from support.places import case_folder
from vpp_reserve import read_run


@pytest.fixture
def unlicensed_second_rank(tmp_path):
    need_gurobi()
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")

    def run(solver):
        words = [
            *COMMAND,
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
