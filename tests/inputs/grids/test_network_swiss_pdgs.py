"""Swiss-PDGs grids, and the devices published for them."""

import pytest

from support.networks import read, swiss_grid
from vpp_reserve import InputError, init_case, load_case

PV = "LV_grid;LV_osmid;P_installed_kW\n9-1_0;2;4,5\n9-1_0;2;1,5\n9-1_0;77;3\n9-2_0;8;30\n"


@pytest.mark.parametrize("name", ["", "9-1_0_nodes", "9-1_0_edges"])
def test_folder_or_either_file_without_an_extension(tmp_path, name):
    feeder = read(swiss_grid(tmp_path / "grid", "9-1_0_", "") / name)[0]
    assert [(b.parent, b.child) for b in feeder.branches] == [(5, 8), (8, 2)]
    for branch in feeder.branches:
        assert (branch.r_pu_per_kw, branch.rating_kva) == pytest.approx((0.016 / 160, 200))


def test_a_folder_of_several_grids_asks_for_one(tmp_path):
    swiss_grid(swiss_grid(tmp_path, "a_", ""), "b_", "", s_nom=0.1)
    with pytest.raises(InputError, match="several grids; name the file of one: a_nodes, b_nodes"):
        read(tmp_path)
    assert read(tmp_path / "b_edges")[0].branches[0].rating_kva == pytest.approx(100)
    (tmp_path / "a_edges").unlink()
    with pytest.raises(InputError, match="one file named a_edges is needed"):
        read(tmp_path / "a_nodes")


def test_voltage_level_follows_the_ratings_and_must_fit_the_stored_voltages(tmp_path):
    feeder = read(swiss_grid(tmp_path, s_nom=8))[0]
    assert feeder.branches[0].r_pu_per_kw == pytest.approx(0.016 / 400_000)
    with pytest.raises(InputError, match=r"suggest 20 kV, but .* 0\.41 kV"):
        read(swiss_grid(tmp_path, s_nom=8, voltage=0.998))


def test_allocations_are_taken_for_this_grid_only(tmp_path):
    grid = swiss_grid(tmp_path / "grid", "9-1_0_", "")
    (grid / "LV_P_installed.csv").write_text(PV)
    (grid / "ev_allocation.csv").write_text("LV_osmid\n")
    settings_file = init_case(tmp_path / "case", network=grid)
    generators = load_case(settings_file).fleet.generators
    assert [(g.bus, g.p_kw, g.profile) for g in generators] == [(2, 4.5, "pv"), (2, 1.5, "pv")]
    assert "does not have: LV_P_installed.csv line 4" in settings_file.read_text()
    assert "not read: ev_allocation.csv" in settings_file.read_text()


def test_allocations_of_several_grids_need_the_grid_id(tmp_path):
    (swiss_grid(tmp_path) / "pv_p_installed.csv").write_text(PV)
    with pytest.raises(InputError, match="covers several grids"):
        init_case(tmp_path / "case", network=tmp_path)
