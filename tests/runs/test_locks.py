"""A file system without flock. Only a mock can stand for it: flock fails in real processes."""

import errno
import fcntl
import sys
from subprocess import PIPE

import pytest

from support.places import case_folder
from support.runs import started
from vpp_reserve import InputError, assess
from vpp_reserve.runs.checkpoint import Checkpoint

HOLD_THE_LOCK = """
import fcntl, pathlib, sys
from vpp_reserve.errors import Fault
from vpp_reserve.locks import locked

def flock(*_):
    raise OSError(37, "No locks available")

fcntl.flock, folder = flock, pathlib.Path(sys.argv[1])
with locked(folder / "checkpoint/run.lock", 0, Fault("is busy")):
    print("locked", flush=True)
    input()
"""


def fail_with(number, monkeypatch):
    def flock(*_):
        raise OSError(number, errno.errorcode[number])

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_the_run_says_so_once_and_ends(tmp_path, monkeypatch, caplog, number):
    fail_with(number, monkeypatch)
    monkeypatch.setattr(sys.modules["vpp_reserve.reserve.assess"], "draw_run", lambda run: b"")
    options = {"method": "lhs", "samples": 40, "curve": False, "workers": 1, "solver": "highs"}
    assess(case_folder("pv-only"), tmp_path, overrides=["product.reliability=0.9"], **options)
    assert caplog.text.count("its file system has no flock") == 1
    assert not (tmp_path / "checkpoint").exists()


def test_a_second_process_is_still_kept_out(tmp_path, monkeypatch):
    fail_with(errno.ENOLCK, monkeypatch)
    checkpoint = Checkpoint(tmp_path)
    checkpoint.folder.mkdir()
    with started([sys.executable, "-c", HOLD_THE_LOCK, tmp_path], stdin=PIPE) as first:
        assert first.stdout.readline() == "locked\n"
        with pytest.raises(InputError, match=r"delete .*run\.lock"), checkpoint.locked(wait_s=0):
            pass
        first.communicate("\n", timeout=60)
    assert not checkpoint.is_being_written()
