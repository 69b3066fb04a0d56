"""A damaged results.h5 is named at once. HDF5 itself would spin for ever on some of these."""

import json
import shutil

import h5py
import numpy as np
import pytest

from support.commands import cli
from support.places import ROOT
from support.stored import JOBS
from vpp_reserve import InputError, read_day, read_run, run_status
from vpp_reserve.runs.checksum import damage_of
from vpp_reserve.runs.hdf5 import read_window, write_whole_day, write_window

STORED = ROOT / "tests/stored/format-1"


def results_file(tmp_path, kind="window"):
    """A stored run, written again with a checksum."""
    folder = shutil.copytree(STORED / kind, tmp_path / "run")
    if kind == "day":
        write_whole_day(read_day(folder), folder / "results.h5")
    else:
        write_window(read_run(folder), folder / "results.h5")
    return folder / "results.h5"


def test_export_names_a_zeroed_block(tmp_path):
    file = results_file(tmp_path)
    data = file.read_bytes()
    file.write_bytes(data[:4096] + bytes(4096) + data[8192:])
    done = cli("export", file.parent, "--out", tmp_path / "bids.csv", timeout=60)
    assert done.returncode == 2
    assert f"{file}: cannot be read as a run, as it is damaged" in done.stderr


@pytest.mark.parametrize("kind", ["window", "day"])
def test_a_run_that_is_cut_short_or_gone_is_not_finished(tmp_path, kind):
    file = results_file(tmp_path, kind)
    data = file.read_bytes()
    assert run_status(file.parent).state == "finished"
    for size in (len(data) - 1, 5000, 100, 0):
        file.write_bytes(data[:size])
        with pytest.raises(InputError, match="damaged"):
            run_status(file.parent)
    file.unlink()
    with pytest.raises(InputError, match="missing"):
        run_status(file.parent)


def test_a_run_without_a_checksum_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "results.h5").write_bytes((STORED / "window/results.h5").read_bytes()[:5000])
    with pytest.raises(InputError, match=r"results\.h5: cannot be read as a run"):
        read_run(tmp_path)


def test_any_changed_byte_of_a_new_run_is_found(tmp_path):
    file = results_file(tmp_path)
    data = file.read_bytes()
    for place in [*range(100), 511, 512, *np.random.default_rng(0).integers(len(data), size=200)]:
        changed = bytearray(data)
        changed[place] ^= 1
        file.write_bytes(changed)
        assert damage_of(file), place


def test_other_programs_read_a_file_with_a_checksum(tmp_path):
    with h5py.File(results_file(tmp_path), "r") as file:
        assert json.loads(file["summary"][()])["q_safe_kw"] > 0


def test_a_damaged_window_of_a_checkpoint_is_solved_again(tmp_path, caplog):
    out = shutil.copytree(STORED / "checkpoints/day", tmp_path / "day")
    file = out / "checkpoint/window-0.h5"
    write_window(read_window(file), file)
    file.write_bytes(file.read_bytes()[:5000])
    assert run_status(out).windows_done == 0
    day = JOBS["day"](STORED, out, resume=True)
    assert "window-0.h5 is damaged" in caplog.text
    released = json.loads((STORED / "checkpoints/day.json").read_text())["summary"]
    assert day.runs[0].summary.q_max_kw == pytest.approx(released["windows"][0]["q_max_kw"], 1e-5)
