"""What forbids a bid follows a case wherever it goes, and ends when it is cured."""

import pytest

from support.cases import write_case
from support.networks import swiss_grid
from vpp_reserve import assess, load_case, read_run, save_case
from vpp_reserve.inputs.grids.formats import read_network

QUICK = {"samples": 100, "workers": 1, "solver": "highs", "curve": False}
IGNORE = {"tables.ignore": ["min_charge"]}


@pytest.fixture
def case(tmp_path):
    batteries = [{"id": "b", "p_kw": 1000, "e_kwh": 3000, "min_charge": 0.4}]
    product = {"reliability": 0.9}
    return write_case(tmp_path / "case", assumptions="real", batteries=batteries, product=product)


def test_the_case_of_a_run_stays_unfit_when_it_is_changed_or_saved(case, tmp_path):
    assess(case, out=tmp_path / "run", **QUICK)
    stored = read_run(tmp_path / "run").case
    changed = assess(stored, overrides={"product.reliability": 0.8}, **QUICK)
    saved = load_case(save_case(stored, tmp_path / "saved"))
    for (reason,) in (changed.summary.unfit_for_bid, saved.unfit_for_bid):
        assert "min_charge: is not a column that we read" in reason
    cured = assess(case, overrides=IGNORE, **QUICK).case
    assert not load_case(cured, {"product.reliability": 0.8}).unfit_for_bid


def test_a_run_is_not_taken_for_finished_if_what_forbids_a_bid_has_changed(case, tmp_path):
    again = {"out": tmp_path / "run", "resume": True, "force": True, **QUICK}
    assert assess(case, **again).summary.unfit_for_bid
    assert not assess(case, overrides=IGNORE, **again).summary.unfit_for_bid
    assert assess(case, **again).summary.unfit_for_bid


def test_a_converted_grid_is_saved_with_its_gaps(tmp_path):
    network = {"network.file": str(swiss_grid(tmp_path / "grid"))}
    bus = min(read_network(network["network.file"], tmp_path).net.bus.index)
    folder = write_case(
        tmp_path / "case", batteries=[{"id": "b", "bus": bus, "p_kw": 5, "e_kwh": 9}]
    )
    case = load_case(folder, network | {"network.accept": "missing-devices"})
    saved = save_case(case, tmp_path / "saved")
    (reason,) = load_case(saved).unfit_for_bid
    assert '"no-transformer"' in reason
    accepted = {"network.accept": ["missing-devices", "no-transformer"]}
    assert not load_case(saved, accepted).unfit_for_bid
