"""`init --network`, and networks by name."""

import random
import sys
from importlib.util import find_spec

import pandapower as pp
import pytest

from support.commands import cli_here
from support.networks import MATPOWER, line, new_case, saved, village
from support.places import require
from vpp_reserve import InputError, init_case, load_case, solve_forecast
from vpp_reserve.inputs.grids.formats import read_network


def test_devices_are_neither_lost_nor_counted_twice(tmp_path):
    net = village()
    net.load["scaling"] = 0.5
    pp.create_load(net, 12, 0.1, in_service=False)
    pp.create_load(net, 12, -0.004, 0.001)
    pp.create_motor(net, 12, 0.009, 0.8, efficiency_percent=90, loading_percent=50)
    pp.create_asymmetric_load(net, 7, 0.001, 0.002, 0.003)
    pp.create_sgen(net, 3, 0.01, sn_mva=0.012, scaling=0.8, type="PV")
    pp.create_sgen(net, 3, 0.05, sn_mva=0.05, scaling=0, name="Wind farm")
    pp.create_sgen(net, 7, -0.002, -0.001)
    pp.create_storage(net, 3, -0.001, 0.02, sn_mva=0.006, soc_percent=40, min_e_mwh=0.002)
    case = new_case(net, tmp_path)
    assert [(d.id, d.bus, d.p_kw, d.q_kvar) for d in case.fleet.loads] == [
        ("load 0", 3, 10, 2.5),
        ("load 2", 12, 0, 1),
        ("asymmetric_load 0", 7, 6, 0),
        ("motor 0", 12, 5, 3.75),
        ("sgen 2", 7, 2, 1),
    ]
    assert [
        (d.id, d.p_kw, d.rating_kva, d.profile, d.ramp_kw_per_min) for d in case.fleet.generators
    ] == [
        ("load 2", 4, 4, "generation", 0),
        ("sgen 0", 8, 12, "pv", None),
        ("Wind farm", 0, 0, "wind", None),
    ]
    (battery,) = case.fleet.batteries
    assert (battery.p_kw, battery.e_kwh, battery.soc_start, battery.soc_min) == (6, 20, 0.4, 0.1)
    assert not [warning for warning in case.warnings if "network.json" in warning]
    assert solve_forecast(case).reserve_kw > 0
    assert "out of service: load 1" in (tmp_path / "case/case.toml").read_text()


def test_what_cannot_be_taken_is_named(tmp_path):
    net = village()
    island = pp.create_bus(net, 0.4)
    line(net, 3, island, in_service=False)
    pp.create_sgen(net, island, 0.01)
    pp.create_storage(net, 3, 0.005, float("nan"))
    case = new_case(net, tmp_path)
    assert not case.fleet.generators + case.fleet.batteries
    settings = (tmp_path / "case/case.toml").read_text()
    for text in ("external grid: sgen 0", "capacity: storage 0", f"supply: bus {island}"):
        assert text in settings
    assert any("this file's storage 0" in warning for warning in case.warnings)


def test_faulty_devices_write_nothing(tmp_path):
    net = village()
    net.load["p_mw"] = float("nan")
    pp.create_sgen(net, 3, 1e6)
    with pytest.raises(InputError, match=r"(?s)load 0, p_mw.*sgen 0, p_kw"):
        new_case(net, tmp_path)
    assert not (tmp_path / "case").exists()


def test_the_narrowest_voltage_band_of_the_file_holds(tmp_path):
    net = village()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [1, 0.95, 0, 0.93], [1, 1.2, 2, 1.06]
    limits = new_case(net, tmp_path).settings.network
    assert (limits.v_min_pu, limits.v_max_pu) == (0.95, 1.06)


def test_names_stay_text(tmp_path):
    net = village()
    for name in ("=1+1", "@home", "twin", "twin", "load 0", '[1], "a"\nb'):
        pp.create_load(net, 12, 0.001, name=name)
    net.line.loc[0, ["name", "max_i_ka"]] = 'x\n[tables]\ndecimal = ","\x7f', 0
    name = 'a"\\ {fleet} é😀' if sys.platform != "win32" else "{fleet} é😀"
    case = load_case(init_case(tmp_path / name, network=saved(net, tmp_path)))
    assert (case.settings.name, case.settings.tables.decimal) == (name, None)
    assert len({load.id for load in case.fleet.loads}) == 7
    rows = (tmp_path / name / "loads.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in rows[2:4]] == ["'=1+1", "'@home"]


def test_command_gives_its_account_and_overwrites_nothing(tmp_path):
    done = cli_here("init", "case", "--network", saved(MATPOWER, tmp_path).name, cwd=tmp_path)
    assert done.returncode == 0
    assert "Took: loads.csv: 2 with 1,000.0 kW" in done.stderr
    with pytest.raises(InputError, match="exists already"):
        new_case(MATPOWER, tmp_path)
    with pytest.raises(InputError, match="not both"):
        init_case(tmp_path / "other", example="pv-only", network="pandapower:case33bw")


def test_a_random_grid_repeats_and_leaves_the_callers_stream_alone(tmp_path):
    texts = set()
    for seed in (1, 2):
        random.seed(seed)
        texts.add(read_network("pandapower:create_kerber_vorstadtnetz_kabel_1", tmp_path).json)
        assert random.random() == random.Random(seed).random()
    assert len(texts) == 1


@pytest.mark.parametrize(
    "name", ["from_json", "runpp", "os", "create_empty_network", "sorted_from_json", "case33", ""]
)
def test_only_network_builders_are_called(tmp_path, name):
    with pytest.raises(InputError, match=r"is not a network of pandapower\.networks"):
        read_network(f"pandapower:{name}", tmp_path)


def test_simbench_names_its_extra_and_its_codes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "simbench", None)
        with pytest.raises(InputError, match="the extra 'simbench'"):
            read_network("simbench:1-LV-rural1--0-sw", tmp_path)
    require(find_spec("simbench"), "simbench is not installed")
    with pytest.raises(InputError, match="did you mean 1-LV-rural1--0-sw"):
        read_network("simbench:1-LV-rural1-0-sw", tmp_path)
