"""Every public sample, and the library grids, from the source to a solved case."""

import json
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean

import pandapower.networks
import pytest

from benchmarks.voltage_errors import BUILDERS, ac_pu, compare, linear_pu, original_net
from support.cases import write_case
from support.networks import library_net, village
from support.places import case_folder, require, shared
from vpp_reserve import init_case, load_case, solve_forecast
from vpp_reserve.inputs.grids.formats import read_network
from vpp_reserve.inputs.grids.pandapower_json import net_from_json


@pytest.mark.parametrize(
    ("name", "buses", "loads", "mean_kw", "lowest_pu"),
    [
        ("case33bw-pandapower-1.6.json", 33, 32, 3715 / 32, 0.9131),
        ("case69.m", 69, 48, 3802.1 / 48, 0.9092),
        ("pylovo-dorfnetz.xlsx", 116, 57, 6, 0.9550),
        ("pylovo-landnetz.json", 61, 100, 0, None),  # a line of zero length stops runpp
        ("infrarisk.json", 9, 4, (3 * 2000 + 230) / 4, 0.8405),
        ("swiss-pdgs", 77, 63, 2.892, 0.9782),
    ],
)
def test_sample_becomes_a_case_that_runs(tmp_path, name, buses, loads, mean_kw, lowest_pu):
    source = str(shared(f"data/networks/{name}"))
    case = load_case(init_case(tmp_path, network=source))
    assert len(case.feeder.buses) == buses
    assert len(case.fleet.loads) == loads
    assert fmean(load.p_kw for load in case.fleet.loads) == pytest.approx(mean_kw, abs=1e-3)
    assert not [warning for warning in case.warnings if "case's tables" in warning]

    result = solve_forecast(case)
    assert (result.reserve_kw > 0) == (name == "swiss-pdgs")
    assert result.feasible == (name != "infrarisk.json")
    if not result.feasible:
        assert "cannot be met" in result.zero_reason
    if lowest_pu:
        stored, original = (
            ac_pu(net_from_json(case.network_json)),
            ac_pu(original_net(source, case)),
        )
        assert stored == pytest.approx(original, abs=1e-7)
        assert min(stored.values()) == pytest.approx(lowest_pu, abs=1e-4)
    if lowest_pu and lowest_pu > 0.9:
        assert min(linear_pu(case, generation=False).values()) == pytest.approx(lowest_pu, abs=0.01)


def test_swiss_feeder_agrees_with_its_stored_voltages_and_the_published_case(tmp_path):
    source = shared("data/networks/swiss-pdgs")
    case = load_case(init_case(tmp_path, network=source / "edges.geojson"))
    nodes = [
        f["properties"] for f in json.loads((source / "nodes.geojson").read_text())["features"]
    ]
    stored = {int(node["osmid"]): node["voltage"] for node in nodes}
    assert ac_pu(net_from_json(case.network_json)) == pytest.approx(stored, abs=1e-5)

    published = load_case(case_folder("riehen77"))
    assert not [warning for warning in published.warnings if "network.json" in warning]
    for table, columns in {
        "generators": ["p_kw"],
        "batteries": ["p_kw", "e_kwh", "eta_charge", "eta_discharge"],
        "heat_pumps": ["p_kw", "cop", "r_k_per_kw", "c_kwh_per_k"],
    }.items():
        ours, theirs = (
            {(d.id, d.bus, c): getattr(d, c) for d in getattr(fleet, table) for c in columns}
            for fleet in (case.fleet, published.fleet)
        )
        assert ours == pytest.approx(theirs, abs=1e-3)
    for column in ("r_pu_per_kw", "x_pu_per_kvar", "rating_kva"):
        ours, theirs = (
            {b.child: getattr(b, column) for b in c.feeder.branches} for c in (case, published)
        )
        assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("name", ["feeder97", "line-limit", "voltage-limit"])
def test_no_false_alarm_on_the_reference_cases(name):
    assert not [w for w in load_case(case_folder(name)).warnings if ".json" in w]


def build_only_once(monkeypatch, name):
    """pandapower takes seconds for each. test_network_init.py has a grid built for real."""
    builder = wraps(getattr(pandapower.networks, name))(lambda: library_net(name))
    monkeypatch.setattr(pandapower.networks, name, builder)


@pytest.mark.parametrize("name", [n for n in BUILDERS if not n.endswith("_2")])
def test_lowest_voltage_is_within_a_hundredth_of_runpp(tmp_path, monkeypatch, name):
    build_only_once(monkeypatch, name)
    lowest_pu, error_pu, _ = compare(f"pandapower:{name}", tmp_path)
    assert lowest_pu > 0.9
    assert abs(error_pu) < 0.01


def test_simbench_grid_whose_tap_has_no_type(tmp_path):
    require(find_spec("simbench"), "simbench is not installed")
    case = load_case(init_case(tmp_path, network="simbench:1-LV-rural1--2-sw"))
    net = net_from_json(case.network_json)
    assert net.trafo.tap_pos.item() == 1
    assert case.feeder.branches[0].v2_ratio == 1
    assert linear_pu(case) == pytest.approx(ac_pu(net), abs=0.01)
    assert (case.fleet.batteries[0].p_kw, case.fleet.batteries[0].e_kwh) == (73.4, 146.7)
    assert {generator.profile for generator in case.fleet.generators} == {"pv"}
    assert "a tap without a type" in (tmp_path / "case.toml").read_text()
    assert solve_forecast(case).reserve_kw > 0


def test_oberrhein_by_name_in_a_case(tmp_path, monkeypatch):
    """Two external grids, open switches and taps off neutral; both trees export."""
    build_only_once(monkeypatch, "mv_oberrhein")
    generators = [{"id": "a", "bus": 39, "p_kw": 100}, {"id": "b", "bus": 319, "p_kw": 30}]
    settings = 'network.file = "pandapower:mv_oberrhein"'
    case = load_case(write_case(tmp_path, settings=settings, generators=generators))
    assert [root.bus for root in case.feeder.roots] == [58, 318]
    assert len(case.feeder.branches) == 179 - 2
    ratios = sorted(branch.v2_ratio for branch in case.feeder.branches)[-2:]
    assert ratios == pytest.approx([0.97**-2, 0.955**-2])
    assert solve_forecast(case).reserve_kw == pytest.approx(130, rel=1e-4)
    assert any("nothing at the buses of this file's load 0" in w for w in case.warnings)


def test_a_simbench_grid_is_stored_alike_in_whatever_order_its_columns_come(monkeypatch):
    simbench = pytest.importorskip("simbench")
    turned = village()
    turned.bus = turned.bus.iloc[:, ::-1]
    nets = iter([village(), turned])
    monkeypatch.setattr(simbench, "get_simbench_net", lambda _: next(nets))
    first, second = (read_network("simbench:1-LV-rural1--0-sw", Path()).json for _ in range(2))
    assert first == second
