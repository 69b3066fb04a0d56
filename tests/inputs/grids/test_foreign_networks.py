"""Networks in formats that we do not read, and warnings that outlast `init`."""

import openpyxl
import pandapower
import pytest
from scipy.io import savemat

from support.places import ROOT
from vpp_reserve import InputError, init_case, load_case

FAULTS = ROOT / "tests/inputs/faults"


def assert_foreign(network, tmp_path):
    with pytest.raises(InputError, match=r"format that we read: pandapower JSON.*to_json"):
        init_case(tmp_path / "case", network=str(network))


@pytest.mark.parametrize(
    "network",
    [
        "cgmes-zip/grid.zip",
        "other-grid-formats/pypsa",
        "other-grid-formats/pypsa/lines.csv",
        "other-grid-formats/grid.pfd",
    ],
)
def test_another_program_s_grid_gets_the_way_to_convert_it(tmp_path, network):
    assert_foreign(FAULTS / network, tmp_path)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("grid.xml", b'<?xml version="1.0"?><rdf:RDF/>'),
        ("grid.nc", b"\x89HDF\r\n\x1a\n\0\0"),
        ("grid.db", b"SQLite format 3\0\x10\0\x01\x01\0"),
        ("grid.txt", b"clear\nNew Circuit.town"),
        ("grid.json", b'{"type": "input", "data": {"node": []}}'),
    ],
)
def test_other_files(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert_foreign(tmp_path / name, tmp_path)


def test_a_binary_matpower_case(tmp_path):
    savemat(tmp_path / "grid.mat", {"baseMVA": 10.0, "bus": [[1.0, 3.0]]})
    assert_foreign(tmp_path / "grid.mat", tmp_path)


def test_another_program_s_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("buses").append(["name", "v_nom"])
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match="not a usable pandapower workbook"):
        init_case(tmp_path / "case", network=str(tmp_path / "grid.xlsx"))


def test_a_case_warns_of_a_tap_without_effect():
    (warning,) = load_case(FAULTS / "tap-silent-in-check/case").warnings
    assert "a tap without a type moves no voltage" in warning
    assert "transformer 0" in warning


def test_a_case_repeats_what_its_conversion_left_out(tmp_path):
    net = pandapower.from_json(str(FAULTS / "tap-silent-in-check/case/network.json"))
    net.user_pf_options["tdpf"] = True
    pandapower.to_json(net, str(tmp_path / "grid.json"))
    init_case(tmp_path / "case", network=str(tmp_path / "grid.json"))
    assert any("tdpf is not applied" in w for w in load_case(tmp_path / "case").warnings)
    assert len(pandapower.from_json(str(tmp_path / "case/network.json")).bus) == 3
