"""One seed gives one answer, on any number of processes."""

import json

from support.commands import COMMAND, cli, execute, mpiexec
from support.places import case_folder
from support.runs import assert_same_run
from vpp_reserve import read_run


def test_one_process_three_workers_and_two_ranks_agree_on_a_feeder(tmp_path):
    words = ["assess", case_folder("feeder97"), "--samples", 100, "--seed", 7, "--solver", "highs"]
    words += ["--set", "supply_curve.samples=6", "--set", "product.reliability=0.99", "--out"]
    words.insert(-1, "--method=subset")  # test_ac.py compares the guided method's runs
    finished = [
        cli(*words, tmp_path / "serial", "--workers", 1),
        cli(*words, tmp_path / "workers", "--workers", 3),
        execute([*mpiexec(2), *COMMAND, *words, tmp_path / "mpi"]),
    ]
    assert [done.returncode for done in finished] == [0, 0, 0], [done.stderr for done in finished]
    assert finished[2].stdout.count("Reliable quantity") == 1

    first = read_run(tmp_path / "serial")
    for name, ranks in (("serial", 1), ("workers", 3), ("mpi", 2)):
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert (summary["parallel"], summary["ranks"]) == (name, ranks)
        assert_same_run(read_run(tmp_path / name), first)
