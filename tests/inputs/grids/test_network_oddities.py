"""What real pandapower files hold."""

import cProfile
import json
import math

import pandapower as pp
import pandas as pd
import pytest

from benchmarks.voltage_errors import ac_pu, linear_pu
from support.cases import write_case
from support.networks import branches, line, new_case, read, saved, transformer, village, workbook
from vpp_reserve import InputError, load_case
from vpp_reserve.case.feeder import Root
from vpp_reserve.inputs.grids.elements import Element
from vpp_reserve.inputs.grids.pandapower_json import net_from_json
from vpp_reserve.inputs.grids.trees import grow_trees

LINE_KVA = math.sqrt(3) * 0.4 * 270
LINE_R = 0.02 / 160


def assert_like_runpp(net, folder):
    case = new_case(net, folder)
    assert linear_pu(case) == pytest.approx(ac_pu(net), abs=2e-4)
    assert ac_pu(pp.from_json_string(case.network_json)) == pytest.approx(ac_pu(net), abs=1e-9)
    return case


def test_unsorted_buses_on_two_levels(tmp_path):
    found = branches(village(), tmp_path)
    assert [(b.name, b.parent, b.child) for b in found.values()] == [
        ("transformer 0", 40, 7),
        ("line 0 (High Street)", 7, 12),
        ("line 1", 12, 3),
    ]
    assert (found[3].r_pu_per_kw, found[3].rating_kva) == pytest.approx((LINE_R, LINE_KVA))


@pytest.mark.parametrize(
    "tap",
    [
        {"tap_pos": -2},
        {"tap_pos": 2, "tap_side": "lv"},
        {"tap_pos": 2, "tap_changer_type": None},
        {"tap_pos": 2, "tap_step_degree": 60, "vn_lv_kv": 0.42},
    ],
)
def test_taps(tmp_path, tap):
    net = village()
    for column, value in tap.items():
        net.trafo[column] = value
    assert_like_runpp(net, tmp_path)


def test_tap_of_version_2_moves_the_voltage(tmp_path):
    net = village()
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(
        tap_phase_shifter=False, tap_pos=2
    )
    net.version = net.format_version = "2.11.0"
    pp.create_sgen(net, 3, 0.001)
    pp.control.ConstControl(net, "load", "p_mw", [0])
    path = saved(net, tmp_path)
    feeder, text, warnings = read(path)
    assert feeder.branches[0].v2_ratio == pytest.approx(1.05**-2)
    assert ac_pu(net_from_json(text)) == pytest.approx(ac_pu(pp.from_json(str(path))))
    assert "left out: controller 0" in warnings


def version_1_tables():
    return {
        "bus": {"vn_kv": [20, 0.4], "in_service": [True, True]},
        "ext_grid": {"bus": [0], "vm_pu": [1.0], "in_service": [True]},
        "load": {"bus": [1], "p_kw": [30.0], "q_kvar": [5.0], "scaling": [1.0]},
        "sgen": {"bus": [1], "p_kw": [-8.0], "q_kvar": [0.0], "type": ["PV"]},
        "trafo": {"hv_bus": [0], "lv_bus": [1], "sn_kva": [250.0], "vn_hv_kv": [20]}
        | {"vn_lv_kv": [0.4], "vsc_percent": [4], "vscr_percent": [1], "tp_side": ["hv"]}
        | {"tp_mid": [0], "tp_pos": [-1], "tp_st_percent": [2.5]},
    }


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_version_1_has_kilowatts_and_negative_generation(tmp_path, suffix):
    tables = {name: pd.DataFrame(columns) for name, columns in version_1_tables().items()}
    tables["parameters"] = pd.DataFrame({"parameter": {"version": 1.4, "f_hz": 50}})
    path = tmp_path / f"old.{suffix}"
    if suffix == "json":
        path.write_text(json.dumps({k: json.loads(v.to_json()) for k, v in tables.items()}))
    else:
        with pd.ExcelWriter(path) as book:
            for name, table in tables.items():
                table.to_excel(book, sheet_name=name)
    case = new_case(path.read_bytes(), tmp_path)
    assert (case.fleet.loads[0].p_kw, case.fleet.generators[0].p_kw) == (30, 8)
    (branch,) = case.feeder.branches
    assert (branch.v2_ratio, branch.rating_kva) == pytest.approx((0.975**-2, 250))
    assert linear_pu(case) == pytest.approx(ac_pu(net_from_json(case.network_json)), abs=2e-4)


def test_workbook_and_json_give_one_feeder(tmp_path):
    net = village()
    pp.create_switch(net, 3, line(net, 7, 3), "l", closed=False)
    workbook(net, tmp_path / "grid.xlsx")
    assert read(tmp_path / "grid.xlsx")[0] == read(saved(net, tmp_path))[0]


@pytest.mark.parametrize("opened", ["switch", "line", "text"])
def test_an_open_ring_is_radial(tmp_path, opened):
    net = village()
    tie = line(net, 7, 3, in_service=opened != "line")
    pp.create_switch(net, 3, tie, "l", closed=opened == "line")
    if opened == "text":
        net.switch["closed"] = "FALSE"
    assert branches(net, tmp_path)[3].name == "line 1"


def test_a_mesh_is_refused_with_the_lines_of_its_loop_only(tmp_path):
    net = village()
    line(net, 7, 3)
    line(net, 3, pp.create_bus(net, 0.4))
    with pytest.raises(InputError, match="form a loop") as refusal:
        read(saved(net, tmp_path))
    named = refusal.value.faults[0].cause.split("loop: ")[1].split(". ")[0].split(", ")
    assert sorted(named) == ["line 0 (High Street)", "line 1", "line 2"]


def test_parallel_lines_share_by_admittance(tmp_path):
    net = village()
    net.line.loc[0, ["parallel", "df"]] = 2, 0.5
    line(net, 12, 3, length_km=0.3)
    found = branches(net, tmp_path)
    assert (found[12].r_pu_per_kw, found[12].rating_kva) == pytest.approx((LINE_R / 2, LINE_KVA))
    assert found[3].rating_kva == pytest.approx(LINE_KVA / 0.75)
    assert_like_runpp(net, tmp_path)


def test_coupled_busbars_are_one_node(tmp_path):
    net = village()
    hv, lv, third = pp.create_bus(net, 20), pp.create_bus(net, 0.4), pp.create_bus(net, 0.4)
    for a, b in ((40, hv), (7, lv), (lv, third), (third, 7)):
        pp.create_switch(net, a, b, "b")
    transformer(net, hv, lv)
    pp.create_ext_grid(net, hv)
    case = new_case(net, tmp_path)
    net.ext_grid = net.ext_grid.iloc[:1]
    assert linear_pu(case) == pytest.approx(ac_pu(net), abs=2e-4)
    assert {b.name: b.rating_kva for b in case.feeder.branches}[
        "transformer 0 with transformer 1"
    ] == pytest.approx(500)


@pytest.mark.parametrize("difference", [{"tap_pos": 1}, {"shift_degree": 150}])
def test_unequal_parallel_transformers_are_refused(tmp_path, difference):
    net = village()
    transformer(net, 40, 7, **difference)
    with pytest.raises(InputError, match="transformer 0 with transformer 1 form a loop"):
        read(saved(net, tmp_path))


def test_switches_with_an_impedance_or_a_rating(tmp_path):
    net = village()
    far = pp.create_bus(net, 0.4)
    pp.create_switch(net, 3, far, "b", z_ohm=0.03)
    pp.create_switch(net, 7, 0, "l", in_ka=0.135)
    pp.create_load(net, far, 0.005, 0.002)
    case = assert_like_runpp(net, tmp_path)
    assert case.feeder.branches[1].rating_kva == pytest.approx(LINE_KVA / 2)


def test_zero_length_keeps_the_rating(tmp_path):
    net = village()
    net.line.loc[1, "length_km"] = 0
    branch = branches(net, tmp_path)[3]
    assert (branch.r_pu_per_kw, branch.rating_kva) == pytest.approx((0, LINE_KVA))


@pytest.mark.parametrize("max_i_ka", [math.nan, 0, 99999, math.inf])
def test_a_missing_rating_is_named(tmp_path, max_i_ka):
    net = village()
    net.line.loc[1, "max_i_ka"] = max_i_ka
    feeder, _, warnings = read(saved(net, tmp_path))
    assert feeder.branches[2].rating_kva is None
    assert "has no limit: line 1" in warnings


def test_joined_external_grids_are_refused(tmp_path):
    net = village()
    pp.create_ext_grid(net, 12)
    with pytest.raises(InputError, match=r"40 and 12 are joined by: transformer 0, line 0"):
        read(saved(net, tmp_path))


def test_a_slack_generator_is_an_external_grid(tmp_path):
    net = village()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 40, 1, vm_pu=1.03, slack=True)
    case = assert_like_runpp(net, tmp_path)
    assert case.feeder.roots == (Root(bus=40, vm_pu=1.03),)
    assert not case.fleet.generators


def test_elements_that_are_not_modelled_are_named(tmp_path):
    net = village()
    pp.create_shunt(net, 3, -0.01)
    pp.create_ward(net, 3, 0.01, 0, 0, 0)
    pp.create_gen(net, 12, 0.01)
    line(net, 3, 3)
    net["fuel_cell"] = pd.DataFrame({"bus": [3]})
    pp.set_user_pf_options(net, consider_line_temperature=True)
    warnings = read(saved(net, tmp_path))[2]
    for name in ("ward 0", "fuel_cell 0", "control of gen 0", "line 2", "temperature"):
        assert name in warnings
    pp.create_impedance(net, 3, pp.create_bus(net, 0.4), 0.1, 0.1, 1)
    with pytest.raises(InputError, match="impedance 0: this kind of element is not modelled"):
        read(saved(net, tmp_path))


def test_devices_that_are_cut_off_are_named(tmp_path):
    net = village()
    net.bus.loc[12, "in_service"] = False
    assert (
        "cut off from the external grid, and left out: load 0 at bus 3"
        in (read(saved(net, tmp_path))[2])
    )
    loads = [{"id": "farm", "bus": 3, "p_kw": 1}, {"id": "mill", "bus": 4, "p_kw": 1}]
    with pytest.raises(InputError, match=r"(?s)farm.*is cut off.*mill.*is not a bus"):
        load_case(write_case(tmp_path, net=net, loads=loads))


def test_all_faulty_cells_are_listed(tmp_path):
    net = village()
    net.line["r_ohm_per_km"] = ["0,2", -1]
    net.trafo[["hv_bus", "lv_bus"]] = [[7, 40]]
    with pytest.raises(InputError) as refusal:
        read(saved(net, tmp_path))
    assert [(fault.row, fault.column) for fault in refusal.value.faults] == [
        ("line 0 (High Street)", "r_ohm_per_km"),
        ("line 1", "r_ohm_per_km"),
        ("transformer 0", "vn_hv_kv"),
    ]


def test_cells_that_a_cast_would_hide_are_refused(tmp_path):
    net = village()
    net.line["to_bus"], net.line["in_service"] = [12.5, 12], [True, "maybe"]
    net.bus.index = [40, 7, 12, 12]
    with pytest.raises(InputError) as refusal:
        read(saved(net, tmp_path))
    assert {fault.column for fault in refusal.value.faults} == {"to_bus", "in_service", "index"}


@pytest.mark.parametrize(
    ("load_kw", "heat_pump_kw", "warning"),
    [(20, 0, None), (19, 0, None), (12, 8, None), (0.02, 0, "bus 3 (loads: 0.02 of 20 kW)")],
)
def test_missing_power_is_noticed_and_nothing_counts_twice(
    tmp_path, load_kw, heat_pump_kw, warning
):
    pump = {"id": "h", "bus": 3, "p_kw": heat_pump_kw, "cop": 3, "r_k_per_kw": 5, "c_kwh_per_k": 9}
    loads = [{"id": "l", "bus": 3, "p_kw": load_kw}]
    case = load_case(write_case(tmp_path, net=village(), loads=loads, heat_pumps=[pump]))
    assert [load.p_kw for load in case.fleet.loads] == [load_kw]
    assert [warning in text for text in case.warnings if "network.json" in text] == [True] * bool(
        warning
    )


def test_a_long_mesh_takes_linear_work():
    def calls(count):
        pairs = [(i, i + 1) for i in range(count)] + [(i, i + 2) for i in range(count - 1)]
        elements = [Element(f"line {pair}", pair, 1j, None) for pair in pairs]
        with cProfile.Profile() as profile, pytest.raises(InputError, match="form a loop"):
            grow_trees(elements, (Root(bus=0, vm_pu=1),), "grid")
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(5_000) < 20 * calls(500)  # quadratic would be 100
