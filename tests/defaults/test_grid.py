"""A bid holds in AC, and what a grid file or a starter leaves open forbids one."""

import shutil

import pandapower as pp
import pandas as pd
import pytest

from support.cases import copy_fault, write_case
from support.networks import empty_net, swiss_grid, village
from vpp_reserve import (
    InputError,
    assess,
    export_bids,
    init_case,
    load_case,
    read_run,
    solve_forecast,
    verify,
)

QUICK = {"solver": "highs", "workers": 1, "samples": 100, "curve": False}
HOUSE = {"id": "house", "bus": 3, "p_kw": 20}
ENGINE = {"id": "engine", "bus": 3, "p_kw": 500, "profile": "firm"}


def village_case(folder, net, assumptions="real"):
    return write_case(folder, net=net, loads=[HOUSE], generators=[ENGINE], assumptions=assumptions)


def setting(table, column, value):
    def change(net):
        net[table][column] = value

    return change


def untyped_tap(net):
    net.trafo[["tap_pos", "tap_changer_type"]] = -2, None


@pytest.mark.parametrize(
    ("change", "kind", "named"),
    [
        (lambda net: pp.create_load(net, 12, 0.03), "missing-devices", "load 1"),
        (lambda net: pp.create_sgen(net, 12, 0.03), "missing-devices", "sgen 0"),
        (lambda net: pp.create_storage(net, 12, 0.03, 0.1), "missing-devices", "storage 0"),
        (setting("load", "p_mw", 0.04), "missing-devices", "20 of 40 kW"),
        (setting("load", "p_mw", float("nan")), "missing-devices", "load 0"),
        (lambda net: pp.create_ward(net, 12, 0.03, 0, 0, 0), "missing-elements", "ward 0"),
        (lambda net: pp.create_gen(net, 3, 0.01), "missing-elements", "control of gen 0"),
        (lambda net: pp.set_user_pf_options(net, tdpf=True), "missing-elements", "tdpf"),
        (setting("line", "max_i_ka", 99999.0), "no-rating", "High Street"),
        (untyped_tap, "idle-taps", "transformer 0"),
        (setting("ext_grid", "vm_pu", 1.12), "external-voltage", "1.12 pu"),
    ],
)
def test_a_gap_in_the_grid_forbids_a_bid_until_it_is_accepted(tmp_path, change, kind, named):
    change(net := village())
    case = village_case(tmp_path, net)
    (reason,) = load_case(case).unfit_for_bid
    assert named in reason
    assert f'list "{kind}" in network.accept' in reason
    assert load_case(case, {"network.accept": ["no-transformer"]}).unfit_for_bid == (reason,)
    assert load_case(case, [f"network.accept={kind}"]).warnings == ()


def test_what_cannot_raise_a_bid_is_not_warned_of(tmp_path):
    net = village()
    net.trafo[["tap_pos", "tap_changer_type"]] = -2, "Ideal"
    pp.create_sgen(net, 12, 0.03, scaling=0)
    pp.create_shunt(net, 12, q_mvar=-0.02)
    assert load_case(village_case(tmp_path, net)).warnings == ()


def test_an_unknown_gap_is_a_fault(tmp_path):
    with pytest.raises(InputError, match=r"network\.accept.*'no-rating'"):
        load_case(village_case(tmp_path, village()), ["network.accept=ratings"])


def test_the_files_voltage_limits_hold_unless_the_case_states_its_own(tmp_path):
    net = village()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.97, 1.02
    case = village_case(tmp_path, net)

    def band(*overrides):
        limits = load_case(case, overrides).settings.network
        return limits.v_min_pu, limits.v_max_pu

    assert band() == (0.97, 1.02)
    assert band("network.v_max_pu=1.1") == (0.97, 1.1)
    assert band("assumptions=paper") == (0.9, 1.1)
    wide_kw = solve_forecast(case, overrides=["network.v_max_pu=1.1"]).reserve_kw
    assert solve_forecast(case).reserve_kw < wide_kw


def test_a_starter_can_be_assessed_but_not_exported(tmp_path):
    folder = copy_fault("starter", tmp_path)
    case = init_case(folder / "c", network=folder / "grid.m")
    shutil.copy(folder / "generators.csv", case.parent)
    changes = {"fleet.generators": "generators.csv", "product.reliability": 0.9}
    summary = assess(case, folder / "run", overrides=changes, **QUICK).summary
    assert summary.q_safe_kw > 0
    assert summary.ac_correction.holds
    with pytest.raises(InputError, match="made-up starter forecast"):
        export_bids(folder / "run", folder / "bids.csv")


def without_mark(path):
    pd.read_csv(path).drop(columns="starter").to_csv(path, index=False)


def test_each_made_up_value_of_a_starter_forbids_a_bid(tmp_path):
    net = village()
    pp.create_sgen(net, 3, 0.01, type="PV")
    pp.create_storage(net, 3, 0.005, 0.02)
    pp.to_json(net, str(tmp_path / "grid.json"))
    case = init_case(tmp_path / "case", network=tmp_path / "grid.json")
    tables = ["generators.csv", "batteries.csv", "starter_forecast.csv"]
    reasons = load_case(case).unfit_for_bid
    for name, reason in zip(["timezone", "currency", *tables], reasons, strict=True):
        assert name in reason

    for name in tables:
        without_mark(case.parent / name)
    finished = load_case(case, {"timezone": "UTC", "currency": "CHF"})
    assert finished.warnings == finished.job_faults == ()
    left_to_defaults = {"uncertainty.errors", "product.endurance_min", "network.ac"}
    assert {*left_to_defaults, "supply_curve.activation_share"} <= {*finished.settings.defaulted}


def test_a_swiss_grid_lacks_its_transformer_and_its_devices_are_a_scenario(tmp_path):
    grid = swiss_grid(tmp_path / "grid")
    (grid / "pv_p_installed.csv").write_text("LV_osmid,P_installed_kW\n2,4.5\n")
    case = init_case(tmp_path / "case", network=grid)
    assert "scenario" in (case.parent / "generators.csv").read_text()
    for name in ("generators.csv", "starter_forecast.csv"):
        without_mark(case.parent / name)
    (reason,) = load_case(case, {"currency": "CHF"}).unfit_for_bid
    assert '"no-transformer"' in reason

    changes = {"currency": "CHF", "network.accept": "no-transformer", "product.duration_h": 1}
    assess(case, tmp_path / "run", overrides=changes, **QUICK)
    stored = read_run(tmp_path / "run")
    assert stored.summary.unfit_for_bid == ()
    assert stored.case.settings.network.accept == ("no-transformer",)


AC_TRIAL = {"ac": True, "samples": 200, "solver": "highs", "workers": 1}


@pytest.mark.parametrize("stated", ["product.reliability=0.9", "uncertainty.generation_sd=0.0815"])
def test_the_default_bid_holds_in_ac(tmp_path, stated):
    case = copy_fault("ac-warn", tmp_path) / "case"
    summary = assess(case, tmp_path / "run", overrides=[stated], **QUICK).summary
    assert summary.ac_correction.holds
    assert summary.warnings == ()
    if "generation_sd" in stated:
        assert summary.q_max_kw == pytest.approx(55.13, rel=0.01)
    export_bids(tmp_path / "run", tmp_path / "bids.csv")
    bid_kw = 1000 * pd.read_csv(tmp_path / "bids.csv").quantity_mw.sum()
    assert verify(tmp_path / "run", quantity_kw=bid_kw, **AC_TRIAL).verdict != "fails"


def test_an_uncorrected_promise_that_fails_in_ac_is_refused(tmp_path):
    case = copy_fault("ac-warn", tmp_path) / "case"
    paper = assess(case, tmp_path / "paper", overrides=["assumptions=paper"], **QUICK).summary
    assert paper.q_safe_kw == pytest.approx(59.8, abs=0.3)
    assert verify(tmp_path / "paper", **AC_TRIAL).verdict == "fails"
    with pytest.raises(InputError, match=r'promise no more than 55.* ac = "correct"'):
        export_bids(tmp_path / "paper", tmp_path / "too-high.csv")


@pytest.mark.parametrize("max_i_ka", [1, 0.06])
def test_a_promise_holds_in_ac_in_the_row_of_most_load(tmp_path, max_i_ka):
    """Over 0.2 ohm, AC lets 72 kW through at 0.9 pu, and 39.4 kW at 60 A."""
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0, 0, max_i_ka)
    case = write_case(
        tmp_path,
        net=net,
        assumptions="real",
        settings="uncertainty.load_sd = 0",
        product={"direction": "down", "duration_h": 3, "step_min": 180, "reliability": 0.9},
        forecast={"house": [1, 0.1, 0.1] * 8},
        loads=[HOUSE | {"bus": 1, "profile": "house"}],
        batteries=[{"id": "b", "bus": 1, "p_kw": 100, "e_kwh": 800}],
    )
    v_pu = max(0.9, 1 - max_i_ka * 3**0.5 / 2)
    exact_kw = 800 * v_pu * (1 - v_pu) - 20
    assert 0.9 * exact_kw < assess(case, **QUICK).summary.q_safe_kw <= exact_kw
    linear = assess(case, overrides=["network.ac=warn"], **QUICK).summary
    assert linear.q_safe_kw > exact_kw
