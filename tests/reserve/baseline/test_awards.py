import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS, SERIAL, day_case
from support.engine import OneProgram, problem_of
from support.networks import empty_net, line
from support.places import case_folder
from vpp_reserve import InputError, assess, assess_day, export_bids, load_case, schedule
from vpp_reserve.cli.main import app
from vpp_reserve.reserve.baseline.search import Search

BATTERY = {"id": "b", "p_kw": 100, "e_kwh": 120, "eta_charge": 1, "eta_discharge": 1}
PRICES = 100 + 80 * np.cos(np.arange(25) / 2)


def awards_file(folder, *rows):
    lines = ["start,direction,quantity_mw", *(",".join(map(str, row)) for row in rows)]
    (folder / "awards.csv").write_text("\n".join(lines) + "\n")
    return folder / "awards.csv"


@pytest.fixture(scope="module")
def battery_day(tmp_path_factory):
    """Its 120 kWh give 60 kW each way for an hour."""
    folder = tmp_path_factory.mktemp("awards")
    product = {"duration_h": 4, "direction": "symmetric", "endurance_min": 60, "buffer_share": 0.2}
    case = day_case(folder / "case", prices=PRICES, batteries=[BATTERY], product=product)
    assess_day(case, "2024-04-15", folder / "run", overrides=CERTAIN, curve=False, **FEW_DRAWS)
    return folder / "run"


@pytest.fixture(scope="module")
def fixed_run():
    overrides = {"product.baseline": "fixed", "product.reliability": 0.99}
    return assess(case_folder("pv-and-load"), overrides=overrides, curve=False, **SERIAL)


def test_awards_that_differ_by_window_and_direction_are_held(battery_day, tmp_path):
    awards = awards_file(
        tmp_path,
        ("2024-04-15 04:00", "up", 0.02),
        ("2024-04-15T04:00:00+02:00", "UP", 0.03),
        ("2024-04-15T02:00:00Z", "down", 0.01),
        ("2024-04-15 12:00", "down", 0.06),
        ("2024-04-15 20:00", "symmetric", 0.015),
    )
    words = ["schedule", battery_day, "--awards", awards, "--out", tmp_path / "plan.csv"]
    done = CliRunner().invoke(app, list(map(str, [*words, "--nomination", tmp_path / "n.csv"])))
    assert "won, 04:00 to 08:00, 12:00 to 16:00, 20:00 to 00:00" in " ".join(done.stdout.split())
    up_kw, down_kw = np.repeat([[0, 50, 0, 0, 0, 15], [0, 10, 0, 60, 0, 15]], 4, axis=1)
    plan = pd.read_csv(tmp_path / "plan.csv").query("id == 'b'")
    assert plan[["awarded_up_kw", "awarded_down_kw"]].T.to_numpy().tolist() == [
        up_kw.tolist(),
        down_kw.tolist(),
    ]
    # From the nomination alone: the battery has the power, the buffer and an hour's energy.
    export_kw = pd.read_csv(tmp_path / "n.csv").baseline_kw.to_numpy()
    stored_kwh = 60 - export_kw.cumsum()
    assert (100 - export_kw >= up_kw + 0.2 * down_kw - 1e-4).all()
    assert (100 + export_kw >= down_kw + 0.2 * up_kw - 1e-4).all()
    assert (stored_kwh >= up_kw - 1e-4).all()
    assert (120 - stored_kwh >= down_kw - 1e-4).all()
    assert stored_kwh[-1] == pytest.approx(60, abs=1e-4)
    # What was not won is traded: a window without rows holds nothing, nor a side without any.
    assert np.ptp(stored_kwh[up_kw + down_kw == 0]) == pytest.approx(120, abs=1e-4)
    assert stored_kwh[down_kw == 60].min() == pytest.approx(0, abs=1e-4)


def test_exports_table_is_a_table_of_awards_and_an_empty_one_holds_nothing(battery_day, tmp_path):
    export_bids(battery_day, tmp_path / "bids.xlsx")
    everything = schedule(battery_day, awards=tmp_path / "bids.xlsx")
    assert everything.quantities_kw == (60,) * 6
    nothing = schedule(battery_day, awards=awards_file(tmp_path))
    assert nothing.quantities_kw == (0,) * 6
    assert nothing.cost < everything.cost


def test_bad_awards_are_refused_with_their_row_and_nothing_is_written(battery_day, tmp_path):
    rows = [("2024-04-15 05:00", "up", 0.01), ("2024-04-15 04:00", "pos", -1), ("", "up", "")]
    with pytest.raises(InputError) as raised:
        schedule(battery_day, tmp_path / "plan.csv", awards=awards_file(tmp_path, *rows))
    assert sorted(fault.line for fault in raised.value.faults) == [2, 3, 3, 4, 4]
    awards = awards_file(tmp_path, *[("2024-04-15 08:00", "down", 0.031)] * 2)
    with pytest.raises(InputError, match=r"08:00.* 62\.00 kW down, which is 2\.000 kW above"):
        schedule(battery_day, tmp_path / "plan.csv", awards=awards)
    awards = awards_file(tmp_path)
    with pytest.raises(InputError, match="table of awards"):
        schedule(battery_day, awards=awards, nomination=awards)
    with pytest.raises(InputError, match="exclude each other"):
        schedule(battery_day, awards=awards, quantity_kw=1)
    assert [file.name for file in tmp_path.iterdir()] == ["awards.csv"]


def test_a_direction_that_the_run_lacks_is_above_its_promise(fixed_run, tmp_path):
    with pytest.raises(InputError, match=r"down, which is 1\.000 kW above the 0\.00 kW"):
        schedule(fixed_run, awards=awards_file(tmp_path, ("2024-06-12 12:00", "down", 0.001)))


def test_a_smaller_award_gets_a_cheaper_nomination_that_holds(fixed_run, tmp_path):
    own = schedule(fixed_run)
    assert own.nomination.equals(fixed_run.baseline)
    found = schedule(fixed_run, awards=awards_file(tmp_path, ("2024-06-12 12:00", "up", 0.01)))
    assert (found.reliability, found.warnings) == (0.99, ())
    assert found.cost < own.cost - 1
    net = norm(20, np.hypot(4.075, 3.225))  # the sun less the load
    assert 0.99 < net.sf(found.nomination.baseline_kw[0] + 10) < 0.995


def test_a_unit_whose_outages_take_most_of_the_risk_still_gets_a_cheap_nomination(tmp_path):
    plant = {"id": "pv", "p_kw": 100, "profile": "pv", "availability": 0.918}
    case = write_case(
        tmp_path / "case",
        generators=[plant],
        forecast={"pv": 0.5, "price_per_mwh": 100},
        product={"direction": "up", "baseline": "fixed", "reliability": 0.9},
    )
    settings = case / "case.toml"
    settings.write_text(settings.read_text().replace("format = 1", "format = 2"))
    found = schedule(assess(case, curve=False, **SERIAL), quantity_kw=10)
    (baseline_kw,) = found.nomination.baseline_kw
    assert baseline_kw > 25  # the run's own is 0 kW
    assert 0.918 * norm(50, 4.075).sf(baseline_kw + 10) > 0.9


def test_a_cheaper_nomination_that_fails_on_fresh_draws_is_not_taken(fixed_run, monkeypatch):
    monkeypatch.setattr(Search, "cheapest", lambda *_: np.array([[5.0]]))
    found = schedule(fixed_run, quantity_kw=10)
    assert found.nomination.equals(fixed_run.baseline)
    assert "the run's own is nominated" in found.warnings[0]


def test_many_equal_batteries_hold_the_runs_quantity_and_each_keeps_its_rows(tmp_path):
    batteries = [{"id": f"b{n}", "p_kw": 5, "e_kwh": 10} for n in range(40)]
    product = {"duration_h": 2, "direction": "symmetric", "recovery": "after-window"}
    case = write_case(tmp_path / "case", batteries=batteries, product=product)
    run = assess(case, overrides=CERTAIN, curve=False, branching=False, **FEW_DRAWS)
    table = schedule(run).table
    own = table[table.table == "batteries"]
    assert own.id.tolist() == [battery["id"] for battery in batteries] * 2
    assert own[["dispatch_kw", "up_kw", "down_kw"]].abs().max(axis=None) <= 5 + 1e-6
    shifts_kw = (own.up_kw - own.dispatch_kw).groupby(own.start).sum()
    assert shifts_kw.min() >= run.summary.q_safe_kw - 1e-3 > 90


def test_a_baseline_is_not_rounded_past_a_limit(tmp_path):
    product = {"direction": "down", "baseline": "fixed", "reliability": 0.9}
    case = write_case(tmp_path, generators=[{"id": "g", "p_kw": 49.9997}], product=product)
    assert assess(case, curve=False, **SERIAL).summary.q_safe_kw == pytest.approx(49.9997)


def test_a_given_baseline_is_what_is_nominated(tmp_path):
    case = write_case(
        tmp_path / "case", generators=[{"id": "g", "p_kw": 10}], forecast={"baseline_kw": 3}
    )
    overrides = CERTAIN | {"product.baseline": "given"}
    found = schedule(assess(case, overrides=overrides, curve=False, **FEW_DRAWS), quantity_kw=2)
    assert found.nomination.baseline_kw.tolist() == [3]


WIDE = {"product": {"reliability": 0.99}, "settings": "uncertainty.generation_sd = 0.2"}


def test_a_pools_nomination_allows_for_a_member_that_holds_no_reserve(tmp_path):
    """The engine alone holds the award, but the PV must still keep its part of the baseline."""
    engine = write_case(tmp_path / "a", generators=[{"id": "g", "p_kw": 100}], **WIDE)
    pv = write_case(tmp_path / "b", generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}], **WIDE)
    run = assess([engine, pv], curve=False, **SERIAL)
    found = schedule(run, quantity_kw=100, nomination=tmp_path / "nomination.csv")
    assert found.nomination.total_kw.max() <= 50 * (1 + 0.2 * norm.ppf(0.01))


def test_a_pool_with_a_case_that_cannot_operate_gets_no_nomination(tmp_path):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    line(net, 0, 1, max_i_ka=0.01)
    engine = write_case(tmp_path / "a", generators=[{"id": "g", "p_kw": 40}], **WIDE)
    overloaded = write_case(
        tmp_path / "b", net=net, loads=[{"id": "l", "bus": 1, "p_kw": 9}], **WIDE
    )
    run = assess([engine, overloaded], curve=False, overrides={"network.ac": "correct"}, **SERIAL)
    with pytest.raises(InputError, match="no operation was found at the forecast for test #2"):
        schedule(run, quantity_kw=20, nomination=tmp_path / "nomination.csv")


def test_a_group_that_holds_nothing_can_miss_its_baseline(tmp_path):
    case = load_case(write_case(tmp_path, generators=[{"id": "g", "p_kw": 5}]))
    problem = problem_of(case).holding(np.zeros(1))
    g = OneProgram.of(problem.on(np.full(problem.steps, 9.0)))
    assert not g.solve_with_cut(g.uncertainty.forecast)[0].feasible
