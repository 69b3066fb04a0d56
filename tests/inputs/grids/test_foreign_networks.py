"""Networks in formats that we do not read, and warnings that outlast `init`."""

import zipfile

import openpyxl
import pandapower
import pytest

from support.places import ROOT
from vpp_reserve import InputError, init_case, load_case

FAULTS = ROOT / "tests/inputs/faults"


def refusal(network, tmp_path):
    with pytest.raises(InputError, match="format that we read: pandapower JSON") as error:
        init_case(tmp_path / "case", network=str(network))
    return str(error.value)


@pytest.mark.parametrize(
    ("network", "named"),
    [
        ("cgmes-zip/grid.zip", "from_cim"),
        ("other-grid-formats/pypsa", "like a PyPSA"),
        ("other-grid-formats/pypsa/lines.csv", "like a PyPSA"),
        ("other-grid-formats/grid.pfd", "like a PowerFactory"),
    ],
)
def test_a_format_is_named(tmp_path, network, named):
    assert named in refusal(FAULTS / network, tmp_path)


@pytest.mark.parametrize(
    ("name", "data", "named"),
    [
        ("grid.xml", b'<?xml version="1.0"?><rdf:RDF/>', "like a CGMES"),
        ("grid.nc", b"\x89HDF\r\n\x1a\n\0\0", "like a PyPSA"),
        ("grid.txt", b"clear\nNew Circuit.town", "like an OpenDSS"),
        ("grid.raw", b"0, 100.0, 33", "psse2mpc"),
        ("grid.json", b'{"type": "input", "data": {"node": []}}', "MATPOWER .m"),
    ],
)
def test_other_files(tmp_path, name, data, named):
    (tmp_path / name).write_bytes(data)
    assert named in refusal(tmp_path / name, tmp_path)


def test_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        archive.writestr("grid.json", "{}")
    assert "unpack it" in refusal(tmp_path / "grid.zip", tmp_path)
    book = openpyxl.Workbook()
    book.create_sheet("buses")
    book.save(tmp_path / "grid.xlsx")
    assert "like a PyPSA" in refusal(tmp_path / "grid.xlsx", tmp_path)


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
