"""No network file imports, opens or runs anything, and none gives a traceback."""

import gzip
import json
import pickle
import re
import sys
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.networks import MATPOWER, read, saved, swiss_grid, village, workbook
from vpp_reserve import InputError, init_case, load_case
from vpp_reserve.inputs.grids.net import MAX_BUSES
from vpp_reserve.inputs.grids.pandapower_json import net_from_json
from vpp_reserve.inputs.tables import files

PROBE = {"_module": "network_probe", "_class": "Probe", "_object": "{}"}


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """An empty module that could be imported, and must not be."""
    (tmp_path / "network_probe.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("network_probe", None) is None


def with_cell(document, table, column, value, row=0):
    member = document["_object"][table]
    frame = json.loads(member["_object"])
    frame["data"][row][frame["columns"].index(column)] = value
    member["_object"] = json.dumps(frame)
    return document


@pytest.mark.parametrize("where", ["member", "cell", "escaped"])
def test_json_cannot_import(tmp_path, probe, where):
    document = json.loads(pp.to_json(village()))
    if where == "member":
        document["_object"]["extra"] = PROBE
    else:
        with_cell(document, "bus", "name", PROBE)
    text = json.dumps(document)
    if where == "escaped":  # hidden from the search for names, and still never decoded
        text = text.replace('\\"_module', '\\"\\\\u005fmodule')
        stored = read(saved(text, tmp_path))[1]
        assert "network_probe" not in stored
        return
    with pytest.raises(InputError, match="import the module 'network_probe'"):
        read(saved(text, tmp_path))
    with pytest.raises(InputError, match="import the module"):
        net_from_json(text)


def test_a_table_cannot_name_another_file(tmp_path):
    document = json.loads(pp.to_json(village()))
    (tmp_path / "bus.json").write_text(document["_object"]["bus"]["_object"])
    document["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    with pytest.raises(InputError, match="not a usable pandapower JSON"):
        read(saved(json.dumps(document), tmp_path))


def test_workbook_cannot_import(tmp_path, probe):
    workbook(village(), tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(tmp_path / "grid.xlsx")
    sheet = book.create_sheet("controller")
    sheet.append([None, "object", "in_service"])
    sheet.append([0, json.dumps(PROBE), True])
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match="import the module 'network_probe'"):
        read(tmp_path / "grid.xlsx")


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_opened(tmp_path, probe, protocol):
    data = pickle.dumps(json.dumps, protocol).replace(b"cjson", b"cnetwork_probe")
    with pytest.raises(InputError, match="not a network in a format"):
        read(saved(data, tmp_path))


def test_limit_on_size_holds_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "grid.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2**21)
    for path in (tmp_path / "grid.xlsx", saved(gzip.compress(b" " * 2**21), tmp_path)):
        with pytest.raises(InputError, match="larger than the limit"):
            read(path)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"bus": {"vn_kv": dict.fromkeys(range(MAX_BUSES + 1), 0.4)}}),
        "mpc.baseMVA = 1; mpc.bus = [" + "1;" * (MAX_BUSES + 1) + "];",
    ],
    ids=["json", "matpower"],
)
def test_limit_on_buses(tmp_path, text):
    with pytest.raises(InputError, match="limit of 100,000 buses"):
        read(saved(text, tmp_path))


@pytest.mark.parametrize(
    "text", ["", "{}", '{"a":' * 100_000, "baseMVA = " + "(" * 100_000], ids=len
)
def test_files_that_are_no_network(tmp_path, text):
    with pytest.raises(InputError):
        read(saved(text, tmp_path))


@cache
def sound_files():
    net = village()
    pp.create_sgen(net, 3, 0.01)
    pp.create_storage(net, 12, 0.005, 0.01)
    pp.create_switch(net, 7, 0, "l")
    with tempfile.TemporaryDirectory() as name:
        folder = swiss_grid(Path(name))
        workbook(net, folder / "grid.xlsx")
        (folder / "grid.json").write_text(read(saved(net, folder))[1])
        (folder / "grid.m").write_text(MATPOWER)
        return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix}


def loads_or_is_refused(name, data):
    """What `init` accepts must also load."""
    with tempfile.TemporaryDirectory() as folder:
        for other, content in (sound_files() | {name: data}).items():
            Path(folder, other).write_bytes(content)
        settings_file = None
        with suppress(InputError):
            settings_file = init_case(Path(folder, "case"), network=Path(folder, name))
        if settings_file:
            load_case(settings_file)


ODD = [None, "", "x", -1, 0, 0.5, 1e300, 1e-300, float("inf"), True, [], {"a": 1}, 2**70]


@settings(max_examples=25)
@given(st.data())
def test_an_odd_cell_gives_no_traceback(data):
    document = json.loads(sound_files()["grid.json"])
    tables = [name for name, member in document["_object"].items() if isinstance(member, dict)]
    for table in data.draw(st.lists(st.sampled_from(tables), min_size=1, max_size=3)):
        column = data.draw(st.sampled_from(list(document["_object"][table]["dtype"])))
        with_cell(document, table, column, data.draw(st.sampled_from(ODD)))
    loads_or_is_refused("grid.json", json.dumps(document).encode())


@settings(max_examples=60)
@given(st.data())
def test_damaged_bytes_give_no_traceback(data):
    name = data.draw(st.sampled_from(sorted(sound_files())))
    sound = sound_files()[name]
    words = [match.span() for match in re.finditer(rb"[\w.]+|\W", sound)]
    start, end = words[data.draw(st.integers(0, len(words) - 1))]
    insert = data.draw(st.sampled_from([b"", b"0", b"-1", b"1e999", b"null", b"]", b"'", b"\xff"]))
    tail = sound[end:] if data.draw(st.integers(0, 5)) < 5 else b""
    loads_or_is_refused(name, sound[:start] + insert + tail)
