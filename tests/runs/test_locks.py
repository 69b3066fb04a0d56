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
    raise OSError(38, "Function not implemented")

fcntl.flock, folder = flock, pathlib.Path(sys.argv[1])
with locked(folder / "checkpoint/run.lock", 0, Fault("is busy")):
    print("locked", flush=True)
    input()
"""


@pytest.fixture(autouse=True)
def _no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_the_run_says_so_and_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules["vpp_reserve.reserve.assess"], "draw_run", lambda run: b"")
    options = {"method": "lhs", "samples": 40, "curve": False, "workers": 1, "solver": "highs"}
    with pytest.warns(UserWarning, match="flock"):
        assess(case_folder("pv-only"), tmp_path, overrides=["product.reliability=0.9"], **options)
    assert not (tmp_path / "checkpoint").exists()


@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_second_process_is_still_kept_out(tmp_path):
    checkpoint = Checkpoint(tmp_path)
    checkpoint.folder.mkdir()
    with started([sys.executable, "-c", HOLD_THE_LOCK, tmp_path], stdin=PIPE) as first:
        assert first.stdout.readline() == "locked\n"
        with pytest.raises(InputError, match="another process"), checkpoint.locked(wait_s=0):
            pass
        first.communicate("\n", timeout=60)
    assert not checkpoint.is_being_written()
