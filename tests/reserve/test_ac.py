"""A corrected run holds in pandapower's AC power flow, where an uncorrected one falls short."""

import json
from collections import defaultdict

import numpy as np
import pandapower as pp
import pytest

from support.cases import write_case
from support.commands import COMMAND, execute, mpiexec
from support.networks import empty_net, line, village
from support.places import case_folder
from support.runpp import PowerFlow
from support.runs import assert_same_run, stop_after
from vpp_reserve import (
    Interrupted,
    assess,
    assess_day,
    check_case,
    init_case,
    load_case,
    read_run,
    schedule,
    solve_forecast,
    verify,
)
from vpp_reserve.ac.trial import ac_network
from vpp_reserve.reserve.stages.ac_correction import Corrector

HERE = {"solver": "highs", "workers": 1}
QUICK = HERE | {"method": "guided", "samples": 100, "curve": False}
CORRECT = ["network.ac=correct"]
PV = {"id": "pv", "bus": 1, "p_kw": 100, "profile": "pv"}
BATTERY = {"id": "b", "bus": 1, "p_kw": 100, "e_kwh": 4000}
HOUSES = {"id": "houses", "bus": 1, "p_kw": 20}
CHARGING = {"direction": "down", "recovery": "after-window", "reliability": 0.9}

pytestmark = pytest.mark.usefixtures("_no_pictures")


def resistor(max_i_ka=1):
    """0.2 ohm at 400 V: P kW fed in raise the voltage to v, where v² − v = P / 800."""
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0, 0, max_i_ka)
    return net


def sunny(folder):
    """Losses take 5% of the reserve."""
    return write_case(folder, net=resistor(), generators=[PV], product={"reliability": 0.9})


def charging(folder, max_i_ka=1, **product):
    """The battery may draw what the houses leave of the voltage band, or of the rating."""
    tables = {"batteries": [BATTERY], "loads": [HOUSES]}
    return write_case(folder, net=resistor(max_i_ka), product=CHARGING | product, **tables)


@pytest.mark.parametrize("pieces", [1, 40])
def test_a_cable_has_the_same_losses_in_short_pieces(tmp_path, pieces):
    net = empty_net()
    pp.create_buses(net, pieces + 1, 20)
    pp.create_ext_grid(net, 0)
    for bus in range(pieces):
        line(net, bus, bus + 1, length_km=4 / pieces, r_ohm_per_km=0.313, x_ohm_per_km=0.132)
    case = write_case(tmp_path, net=net, generators=[PV | {"bus": pieces, "p_kw": 12_000}])
    pp.create_sgen(net, pieces, p_mw=6)
    pp.runpp(net, numba=False)
    losses_kw = 1000 * net.res_line.pl_mw.sum()
    assert losses_kw == pytest.approx(108.6, abs=0.1)
    found = check_case(case).ac
    assert found.reserve_error_kw == pytest.approx(-losses_kw, rel=1e-4)
    assert found.max_voltage_error_pu < 0.0002
    corrected_kw = solve_forecast(case, overrides=CORRECT).reserve_kw
    assert 6000 - 1.2 * losses_kw < corrected_kw <= 6000 - losses_kw


def tapped_village(folder):
    net = village()
    net.trafo[["tap_pos", "pfe_kw", "i0_percent", "shift_degree"]] = -2, 0.6, 0.3, 150
    net.line[["c_nf_per_km", "parallel", "df"]] = 800, 2, 0.8
    pp.create_shunt(net, 12, q_mvar=-0.02)
    pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b")
    pp.create_switch(net, 12, pp.create_bus(net, 0.4), "b", z_ohm=0.01, in_ka=0.05)
    return write_case(folder, net=net, loads=[HOUSES | {"bus": 3}])


@pytest.mark.parametrize("make", [tapped_village, lambda _: case_folder("feeder97")])
def test_the_batch_power_flow_equals_runpp(tmp_path, make):
    case = load_case(make(tmp_path))
    grid, reference = ac_network(case).grid, PowerFlow(case.network_json)
    fed = [branch.child for branch in case.feeder.branches]
    rng = np.random.default_rng(0)
    for size_kva in (0, 100 / len(fed), -100 / len(fed), -1e5):
        injected_kva = size_kva * (rng.uniform(0, 2, len(fed)) + 1j * rng.uniform(-1, 1, len(fed)))
        by_node = np.zeros((1, grid.nodes), dtype=complex)
        np.add.at(by_node[0], [grid.node_of[bus] for bus in fed], injected_kva)
        found, flow = grid(by_node), reference(dict(zip(fed, injected_kva, strict=True)))
        if size_kva == -1e5:
            assert flow is None
            assert np.isnan(found.vm_pu).all()
            continue
        assert found.vm_pu[0] == pytest.approx([flow.vm_pu[bus] for bus in fed], abs=1e-6)
        assert found.export_kw[0] == pytest.approx(flow.export_kw, abs=1e-3)
        assert found.loading.max() == pytest.approx(max(flow.loading.values()), abs=1e-5)


def exact_kw(kind):
    """The quantities at 90% in AC, worked out for the one resistor."""
    houses_kw, sun_kw = 20 * (1 + 1.28155 * 0.1075), 50 * (1 - 1.28155 * 0.0815)
    if kind == "losses":
        return 800 * ((0.25 + sun_kw / 800) ** 0.5 - 0.5)
    v_pu = 0.9 if kind == "voltage" else 1 - 0.06 * 3**0.5 / 2  # at 60 A
    return 800 * v_pu * (1 - v_pu) - houses_kw  # the losses that this adds are not sold


@pytest.mark.parametrize("kind", ["losses", "voltage", "rating"])
@pytest.mark.usefixtures("_pictures")
def test_a_corrected_run_holds_in_ac_and_an_uncorrected_one_does_not(tmp_path, kind):
    case = tmp_path / "case"
    sunny(case) if kind == "losses" else charging(case, 0.06 if kind == "rating" else 1)
    plain = assess(case, tmp_path / "plain", **QUICK).summary
    run = assess(case, tmp_path / "run", overrides=CORRECT, **QUICK)
    summary = run.summary
    assert "does not survive" in plain.unfit_for_bid[-1]
    assert not any("AC" in warning for warning in summary.warnings)
    assert 0.97 * exact_kw(kind) < summary.q_safe_kw <= exact_kw(kind) < plain.q_safe_kw
    assert summary.ac_correction.holds
    assert summary.ac_correction.cost_kw == pytest.approx(plain.q_max_kw - summary.q_max_kw, 0.05)
    assert read_run(tmp_path / "run").case.correction == run.case.correction != ()
    assert str(summary.ac_correction) in (tmp_path / "run/report.html").read_text()

    trial = HERE | {"samples": 200}
    assert verify(tmp_path / "run", ac=True, **trial).verdict != "fails"
    assert verify(tmp_path / "plain", **trial).verdict != "fails"
    assert verify(tmp_path / "plain", ac=True, **trial).verdict == "fails"


def test_a_fixed_baseline_and_its_nominations_hold_in_ac(tmp_path):
    case = write_case(
        tmp_path / "case",
        net=resistor(),
        product=CHARGING | {"baseline": "fixed"},
        batteries=[BATTERY],
        loads=[HOUSES],
        generators=[{"id": "g", "bus": 1, "p_kw": 20, "cost_per_mwh": 300}],
    )
    summary = assess(case, tmp_path / "run", overrides=CORRECT, **QUICK).summary
    assert summary.ac_correction.holds
    assert verify(tmp_path / "run", ac=True, samples=100, **HERE).verdict != "fails"
    (tmp_path / "won.csv").write_text("start,direction,quantity_mw\n2024-04-15 12:00,down,0.02\n")
    delivered_kw, lowest_pu = flows_of(
        schedule(tmp_path / "run", awards=tmp_path / "won.csv").table, resistor()
    )
    assert min(delivered_kw) >= 20 - 1e-3
    assert lowest_pu >= 0.9 - 1e-5


def flows_of(table, net):
    """Run a schedule through plain pandapower: each step's exports, and the lowest voltage."""
    pp.create_sgen(net, 1, p_mw=0)
    export_kw, lowest_pu = defaultdict(list), 1
    for _, step in table[table["table"] != "net_export"].groupby("start"):
        for state in ("dispatch", "down"):
            net.sgen["p_mw"] = step[f"{state}_kw"].sum() / 1000
            net.sgen["q_mvar"] = step[f"{state}_kvar"].sum() / 1000
            pp.runpp(net, numba=False, init="flat")
            export_kw[state].append(-1000 * net.res_ext_grid.p_mw.sum())
            lowest_pu = min(lowest_pu, net.res_bus.vm_pu.min())
    return np.subtract(export_kw["dispatch"], export_kw["down"]), lowest_pu


@pytest.mark.parametrize("ac", ["correct", "warn"])
def test_the_schedule_of_a_day_holds_in_ac_only_if_it_is_corrected(tmp_path, ac):
    case = charging(tmp_path / "case", duration_h=12, step_min=360)
    day = assess_day(case, "2024-04-15", tmp_path / "run", overrides={"network.ac": ac}, **QUICK)
    found = schedule(tmp_path / "run")
    delivered_kw, lowest_pu = flows_of(found.table, resistor())
    assert min(found.quantities_kw) > 40
    assert (delivered_kw >= np.repeat(found.quantities_kw, 2) - 1e-3).all()
    assert (lowest_pu >= 0.9 - 1e-5) == (ac == "correct")
    assert all(bool(w.ac_correction) == (ac == "correct") for w in day.summary.windows)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    """Two feeders and a plant without a network, with the uninterrupted run."""
    folder = tmp_path_factory.mktemp("pool")
    plant = write_case(folder / "plant", generators=[PV], product={"reliability": 0.9})
    cases = [sunny(folder / "east"), sunny(folder / "west"), plant]
    for case in cases:
        with (case / "case.toml").open("a") as settings:
            settings.write('network.ac = "correct"\n' * (case != plant))
            settings.write("supply_curve = { samples = 4, steps = 2 }\n")
    return cases, folder / "run", assess(cases, folder / "run", **QUICK | {"curve": True})


def test_a_pool_corrects_each_of_its_feeders(pool):
    _, folder, run = pool
    assert [bool(case.correction) for case in read_run(folder).cases] == [True, True, False]
    true_kw = 2 * exact_kw("losses") + 50 * (1 - 1.28155 * 0.0815)
    assert 0.98 * true_kw < run.summary.q_safe_kw <= true_kw
    trial = HERE | {"samples": 100, "ac": True}
    assert verify(folder, **trial).verdict != "fails"
    uncorrected_kw = run.summary.q_max_kw + run.summary.ac_correction.cost_kw
    assert verify(folder, quantity_kw=1.02 * uncorrected_kw, **trial).verdict == "fails"


def test_a_corrected_run_resumes_to_the_same_answer(pool, tmp_path, monkeypatch, caplog):
    cases, _, run = pool
    options = QUICK | {"curve": True, "resume": True}
    for saves in (10, 90):  # in the pilot sample, and in the corrected one
        with monkeypatch.context() as patch:
            stop_after(patch, saves)
            with pytest.raises(Interrupted):
                assess(cases, tmp_path, **options)
    assert_same_run(assess(cases, tmp_path, **options), run)
    assert "done again" not in caplog.text


def test_two_ranks_correct_as_one_process_does(pool, tmp_path):
    cases, _, run = pool
    options = ["--method", "guided", "--samples", 100, "--solver", "highs", "--out", tmp_path]
    done = execute([*mpiexec(2), *COMMAND, "assess", *cases, *options])
    assert done.returncode == 0, done.stderr
    assert "holds after allowing up to" in done.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["ranks"] == 2
    assert_same_run(read_run(tmp_path), run)


def test_a_case_that_only_ac_overloads_promises_nothing(tmp_path):
    """74 kW keep 0.9 pu in the linear model. In AC that takes 72 kW, and nothing can give way."""
    tables = {"batteries": [BATTERY | {"p_kw": 1}], "loads": [HOUSES | {"p_kw": 74}]}
    certain = "uncertainty.load_sd = 0"
    case = write_case(tmp_path, net=resistor(), product=CHARGING, settings=certain, **tables)
    assert assess(case, **QUICK).summary.q_max_kw > 0
    summary = assess(case, overrides=CORRECT, **QUICK).summary
    assert summary.q_max_kw == 0
    assert "voltage" in summary.zero_reason


def test_new_cases_are_corrected(tmp_path):
    assert load_case(init_case(tmp_path / "example")).corrects_for_ac
    network = case_folder("voltage-limit") / "network.json"
    assert load_case(init_case(tmp_path / "own", network=network)).corrects_for_ac
    assert not load_case(case_folder("voltage-limit")).corrects_for_ac


def test_a_branch_that_ac_overloads_in_rare_draws_is_found(tmp_path):
    """The houses break 0.9 pu in 0.4% of draws in AC, and in 0.005% in the linear model."""
    net = resistor()
    line(net, 0, pp.create_bus(net, 0.4))
    tables = {"generators": [PV | {"bus": 2}], "loads": [HOUSES | {"p_kw": 63.6}]}
    case = write_case(tmp_path, net=net, settings="uncertainty.load_sd = 0.05", **tables)
    assert assess(case, **QUICK).summary.q_safe_kw > 30
    for seed in range(3):
        summary = assess(case, overrides=CORRECT, seed=seed, **QUICK).summary
        assert summary.q_max_kw == 0
        assert "at bus 1 cannot be met" in summary.zero_reason


def test_where_no_margin_helps_the_quantity_is_lowered_to_what_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(Corrector, "tighten", lambda _: False)
    summary = assess(sunny(tmp_path / "case"), tmp_path / "run", overrides=CORRECT, **QUICK).summary
    assert summary.ac_correction.holds
    assert summary.unfit_for_bid == ()
    assert summary.q_safe_kw <= summary.q_max_kw == pytest.approx(exact_kw("losses"), rel=0.01)
    assert verify(tmp_path / "run", ac=True, samples=200, **HERE).verdict != "fails"


def test_where_nothing_holds_the_run_is_unfit_for_a_bid(tmp_path, monkeypatch):
    monkeypatch.setattr(Corrector, "tighten", lambda _: False)
    tables = {"batteries": [BATTERY | {"p_kw": 1}], "loads": [HOUSES | {"p_kw": 74}]}
    certain = "uncertainty.load_sd = 0"
    case = write_case(tmp_path, net=resistor(), product=CHARGING, settings=certain, **tables)
    summary = assess(case, overrides=CORRECT, **QUICK).summary
    assert not summary.ac_correction.holds
    assert any("Raise network.v_margin_pu" in reason for reason in summary.unfit_for_bid)
