"""A day against calls: what is delivered, what it earns, and what the control room may know."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.networks import one_line
from support.plans import BATTERY, CHEAP_NOON, DATE, ENGINE, LOSSLESS, operated, plan_case
from vpp_reserve import InputError, read_backtest, write_report
from vpp_reserve.reserve.operation import day as one_day
from vpp_reserve.reserve.operation.control import Controller
from vpp_reserve.reserve.operation.outlook import Outlook
from vpp_reserve.reserve.operation.plant import follow
from vpp_reserve.reserve.operation.units import Physics
from vpp_reserve.studies.backtest import operating
from vpp_reserve.uncertainty.history.past import with_sessions

pytestmark = pytest.mark.usefixtures("_no_pictures")
FOUR_HOURS = {"fcr_up": [0, 1, 0, 0, 0, 0], "fcr_down": 0}
CAR = {"e_kwh": 60, "soc_arrival": 0.3, "charge_kw": 11, "energy_kwh": 20}
PUMP = {"id": "h", "p_kw": 8, "cop": 3, "r_k_per_kw": 2, "c_kwh_per_k": 10}


def test_four_hours_of_full_fcr_fall_short_as_on_paper(tmp_path):
    """The call takes 4 MW from 5 MWh. It is seen after 15 minutes, and 30 later 1 MW recharges.

    2 MWh are then left, which last 40 minutes. For the other 155, 3 of the 4 MW are missing.
    """
    case = plan_case(tmp_path, {"step_min": 240}, batteries=[LOSSLESS])
    found = operated(case, FOUR_HOURS, prices={"price_per_mw_h": 10}, penalty_factor=2)
    (day,) = found.summary.operation.days
    assert (day.short_minutes, day.short_kwh) == pytest.approx((155, 3000 * 155 / 60), abs=0.01)
    assert (day.activated_up_kwh, day.capacity_revenue) == (16_000, 4 * 24 * 10)
    assert day.penalty == pytest.approx(2 * 10 * 3 * 155 / 60)
    # All that was delivered is bought back at 100, and FCR's energy is not paid for.
    assert day.energy_revenue == pytest.approx(-100 * (16 - 3 * 155 / 60), abs=0.02)
    assert day.running_cost == pytest.approx(20 * 5)
    (spell,) = day.shortfalls
    assert (f"{spell.start:%H:%M}", spell.direction) == ("05:15", "up")
    assert list(found.table.short_minutes) == pytest.approx([0, 155, 0, 0, 0, 0], abs=0.01)
    assert read_backtest(case / "out").summary == found.summary
    assert " ".join(pd.read_csv(case / "out/days.csv")) == (
        "date planned_profit profit capacity_revenue energy_revenue running_cost penalty "
        "activated_up_kwh activated_down_kwh short_minutes short_kwh"
    )
    page = write_report(case / "out").read_text()
    assert all(text in page for text in ("The worst day", "a store ran empty", "The money over"))
    assert "0.00%" not in page  # of windows failed, which only foresight could claim


@pytest.mark.parametrize(("buffer", "falls_short"), [(1, False), (0, True)])
def test_the_buffer_carries_afrr_through_a_long_call(tmp_path, buffer, falls_short):
    product = {"market": "afrr", "buffer_share": buffer, "step_min": 240}
    case = plan_case(tmp_path, product, batteries=[BATTERY])
    (day,) = operated(
        case, {"afrr_up": [0, 0.9, 0.9, 0, 0, 0], "afrr_down": 0}
    ).summary.operation.days
    assert (day.short_kwh > 0) == falls_short


def mixed_fleet(folder, rng):
    """PV, a battery, a heat pump and cars."""
    came = rng.uniform(0.2, 0.6, 24)
    stays = [("01:10", "09:20"), ("11:00", "19:05"), ("14:00", "23:00")]
    cars = [
        CAR | {"id": f"c{n}", "arrival": f"{DATE} {a}", "departure": f"{DATE} {b}"}
        for n, (a, b) in enumerate(stays)
    ]
    battery = BATTERY | {
        "p_kw": 20,
        "e_kwh": rng.uniform(20, 40),
        "soc_start": rng.uniform(0.3, 0.7),
    }
    return plan_case(
        folder,
        {
            "market": "afrr",
            "direction": "up",
            "reliability": 0.9,
            "duration_h": 12,
            "step_min": 240,
        },
        'uncertainty.errors = "stated"',
        forecast={"pv_actual": came, "price_per_mwh": CHEAP_NOON},
        generators=[{"id": "pv", "p_kw": 30, "profile": "pv"}],
        batteries=[battery],
        heat_pumps=[PUMP],
        ev_sessions=cars,
    )


def watched(case, calls, price_per_mw_h=500, **options):
    """Return the day, all that the control room was given, and its log."""
    given, prices = [], {"price_per_mw_h": price_per_mw_h}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            operating, "run_day", lambda *x: given.extend([x, one_day.run_day(*x)]) or given[1]
        )
        found = operated(case, calls, prices=prices, curve=False, **options)
    return found.summary.operation.days[0], *given


@pytest.fixture(scope="module")
def mixed_day(tmp_path_factory):
    rng = np.random.default_rng(0)
    case = mixed_fleet(tmp_path_factory.mktemp("mixed"), rng)
    return watched(case, {"afrr_up": rng.uniform(0, 1, 96) ** 2})


@pytest.mark.parametrize("seed", range(3))
def test_the_books_of_any_battery_balance(tmp_path, seed):
    """All that it delivered is known from the calls and the shortfalls, and gives the money."""
    rng, market = np.random.default_rng(seed), ("fcr", "afrr")[seed % 2]
    eta_in, eta_out, start = rng.uniform([0.8, 0.8, 0.4], [1, 1, 0.6])
    battery = BATTERY | {"eta_charge": eta_in, "eta_discharge": eta_out, "soc_start": start}
    prices, shares = rng.uniform(-20, 200, 24), rng.uniform(size=(2, 96)) ** [[0.5], [4]]
    product, forecast = {"market": market, "step_min": 240}, {"price_per_mwh": prices}
    case = plan_case(tmp_path, product, batteries=[battery], forecast=forecast)
    calls = dict(zip((f"{market}_up", f"{market}_down"), shares, strict=True))
    day, (awarded, *_), log = watched(case, calls, 30, penalty_factor=3)

    awards_kw = np.repeat(awarded.asked_kw * awarded.position[0], 16)
    called_kw, delivered_kw = awards_kw * shares, np.array(day.trace.delivered_kw)
    assert [day.activated_up_kwh, day.activated_down_kwh] == pytest.approx(called_kw.sum(1) / 4)
    assert day.short_kwh == pytest.approx((called_kw - delivered_kw).sum() / 4, abs=0.05)
    (unit,), exports_kwh = log.units, np.ravel([step.export_kwh for step in log.steps])
    fed_kwh = log.fed_kwh[unit.key]
    gain_kwh = eta_in * (fed_kwh - exports_kwh.sum()) - fed_kwh / eta_out
    assert unit.level_kwh == pytest.approx(start * BATTERY["e_kwh"] + gain_kwh)
    traded_kwh = exports_kwh - (market == "fcr") * (delivered_kw[0] - delivered_kw[1]) / 4
    energy = (traded_kwh @ prices.repeat(4) + gain_kwh * prices.mean()) / 1000
    missed = 1 - delivered_kw[0] / called_kw[0]
    capacity, wear = 30 * awards_kw / 4000, 20 * fed_kwh / 1000
    assert day.penalty >= 3 * capacity @ missed - 0.1
    assert day.profit == pytest.approx(capacity.sum() + energy - wear - day.penalty, abs=0.03)
    assert (day.short_kwh > 0) == (market == "fcr")  # such calls are too long only for FCR


@pytest.mark.xdist_group("mixed day")
def test_the_books_balance(mixed_day):
    day, (_, _, (outlook,), *_), log = mixed_day
    for unit in log.units:
        device, (drawn_kwh, fed_kwh) = (
            unit.device,
            (x.get(unit.key, 0) for x in (log.drawn_kwh, log.fed_kwh)),
        )
        if hasattr(device, "eta_charge"):
            start_kwh = device.e_kwh * getattr(
                device, "soc_start", getattr(device, "soc_arrival", 0)
            )
            gain_kwh = device.eta_charge * drawn_kwh - fed_kwh / device.eta_discharge
            assert unit.level_kwh == pytest.approx(start_kwh + gain_kwh)
            assert (
                unit.level_kwh >= start_kwh + 0.95 * getattr(device, "energy_kwh", -np.inf) - 1e-6
            )
    exports_kwh = np.ravel([step.export_kwh for step in log.steps])
    assert exports_kwh.sum() == pytest.approx(
        sum(log.fed_kwh.values()) - sum(log.drawn_kwh.values())
    )
    left_kwh = sum(x.level_kwh - x.target_kwh(0) for x in log.units if x.key[1] != "ev_sessions")
    energy = (exports_kwh @ outlook.prices_per_mwh + left_kwh * CHEAP_NOON.mean()) / 1000
    assert day.energy_revenue == pytest.approx(energy, abs=0.006)
    assert day.running_cost == pytest.approx(
        20 * log.fed_kwh[0, "batteries", "b"] / 1000, abs=0.006
    )
    parts = day.capacity_revenue + day.energy_revenue - day.running_cost - day.penalty
    assert day.profit == pytest.approx(parts)
    assert min(day.activated_up_kwh, day.capacity_revenue) > 10


def changed_from(step, what, outlook, calls):
    """Change one kind of input after the start of this step."""
    time_s, case = outlook.case.edges_s[step], outlook.case

    def scaled(table):
        factor = np.where(table.start_s > time_s, 0.1, 1)
        return replace(
            table,
            columns={x: own * factor if x != "pv" else own for x, own in table.columns.items()},
        )

    if what == "sessions":
        case = with_sessions(
            case, [x for x in case.fleet.ev_sessions if x.arrival.timestamp() <= time_s]
        )
    came = scaled(outlook.came) if what == "weather" else outlook.came
    return replace(outlook, case=case, came=came), scaled(calls) if what == "calls" else calls


def decisions(given, step, what, monkeypatch):
    """Run the day until soon after this step. Return each dispatch, and all that was traded."""
    problem, planned, (outlook,), calls, *rest = given
    outlook, calls = changed_from(step, what, outlook, calls)
    found, decide = [], Controller.decide

    def noting(controller, now):
        if now > step + 5:
            raise StopIteration
        found.append(
            ((decision := decide(controller, now)).dispatch_kw, list(controller.traded_kw))
        )
        return decision

    with monkeypatch.context() as patch, suppress(StopIteration):
        patch.setattr(Controller, "decide", noting)
        one_day.run_day(problem, planned, [outlook], calls, *rest)
    return found


@pytest.mark.xdist_group("mixed day")
@pytest.mark.parametrize("what", ["calls", "weather", "sessions"])
def test_no_decision_depends_on_what_comes_later(mixed_day, what, monkeypatch):
    usual, other = (decisions(mixed_day[1], 3, one, monkeypatch) for one in (None, what))
    assert usual[:4] == other[:4]
    assert usual != other


@pytest.mark.xdist_group("mixed day")
def test_a_control_room_that_peeks_is_caught(mixed_day, monkeypatch):
    ahead = Outlook.ahead

    def peeking(outlook, steps):
        found = ahead(outlook, steps)
        return replace(found, columns=found.columns | {"pv": outlook.at("pv", found.start_s)})

    monkeypatch.setattr(Outlook, "ahead", peeking)
    usual, other = (decisions(mixed_day[1], 3, one, monkeypatch) for one in (None, "weather"))
    assert usual[:4] != other[:4]


@pytest.mark.parametrize("seed", range(20))
def test_a_store_keeps_its_limits_and_its_energy_adds_up(seed):
    rng = np.random.default_rng(seed)
    physics = Physics(0.9, 1 / 0.8, 0, 1, 9, stops_dispatch=True)
    hours, level_kwh = rng.uniform(0.01, 0.2, 30), rng.uniform(1, 9)
    called_kw = rng.uniform(0, 20, (2, 1)) * rng.uniform(size=(2, 30))
    done = follow(physics, level_kwh, rng.uniform(-5, 5), called_kw, hours)
    path_kwh = level_kwh + np.cumsum((0.9 * (done.fed_kw - done.p_kw) - done.fed_kw / 0.8) * hours)
    assert done.level_kwh == pytest.approx(path_kwh[-1])
    assert 1 - 1e-5 <= path_kwh.min() <= path_kwh.max() <= 9 + 1e-5
    is_cut = (np.array([done.up_kw, done.down_kw]) < called_kw - 1e-9).any(axis=0)
    assert np.isclose(path_kwh[is_cut, None], [1, 9]).any(axis=1).all()
    assert list(is_cut) == list(done.stopped > 0)


def test_the_control_room_keeps_to_a_line_and_holds_its_awards(tmp_path):
    """In the cheap hours, the battery would gladly recharge more than the line can carry."""
    product = {"market": "afrr", "direction": "up", "step_min": 240}
    battery = LOSSLESS | {"bus": 1, "p_kw": 100, "e_kwh": 400}
    more = {"net": one_line(40), "batteries": [battery], "forecast": {"price_per_mwh": CHEAP_NOON}}
    case = plan_case(tmp_path, product, 'network.ac = "warn"', **more)
    day, _, log = watched(case, {"afrr_up": [0, 1, 0, 0, 0, 0]})
    dispatch_kw = [kw for step in log.steps for kw in step.decision.dispatch_kw.values()]
    assert min(dispatch_kw) == pytest.approx(-40)
    assert day.activated_up_kwh > 20
    assert (day.short_kwh, day.penalty) == (0, 0)


def test_a_day_without_any_operation_is_left_out_of_a_backtest_of_plans(tmp_path):
    loads = [{"id": "l", "p_kw": 9000}]
    case = plan_case(
        tmp_path, {"step_min": 240}, "connection.import_kw = 100", generators=[ENGINE], loads=loads
    )
    with pytest.raises(InputError, match="replayed; the last has no operation at the forecast"):
        operated(case, {"afrr_down": 0.5}, prices={"afrr_down": 30})


def test_each_day_is_a_plan_whose_bids_meet_the_prices_that_came(tmp_path):
    """The engine runs at a loss of 10 for each MW that it can turn down, so that is its bid."""
    forecast = {"price_per_mwh": 90, "price_per_mwh_actual": 80}
    case = plan_case(tmp_path, {"step_min": 240}, generators=[ENGINE], forecast=forecast)
    prices = {"afrr_down": 30, "afrr_down_actual": [40, 9, 9, 9, 9, 9]}
    found = operated(case, {"afrr_down": 0.5}, "min", prices).summary
    (day,) = found.operation.days
    assert (day.planned_profit, day.capacity_revenue) == (2 * 24 * (30 - 10), 2 * 4 * 40)
    assert (day.activated_down_kwh, day.energy_revenue, day.running_cost) == (4000, 4 * 80, 4 * 100)
    assert any("pays as bid" in note for note in found.notes)
    assert not any("known in advance" in note for note in found.notes)


@pytest.mark.parametrize(("rows", "days"), [(2, 1), (3, 0)])
def test_a_gap_in_the_calls_is_not_calm(tmp_path, rows, days):
    case, shares = plan_case(tmp_path, {"step_min": 240}, generators=[ENGINE]), np.full(96, 0.5)
    shares[40 : 40 + rows] = np.nan
    found = operated(case, {"fcr_up": shares, "fcr_down": 0}).summary
    assert len(found.operation.days) == days
    assert found.operation.activated_up_kwh == days * 0.5 * 1000 * 24
    assert any("gap" in warning and DATE in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("calls", "options", "cause"),
    [
        ({"hz": [50, 0]}, {}, "line 50"),
        ({"afrr_up": 0.1}, {}, "fcr_up"),
        ({"hz": 50}, {"lead_min": -1}, "lead_min"),
    ],
)
def test_bad_calls_are_refused(tmp_path, calls, options, cause):
    with pytest.raises(InputError, match=cause):
        operated(plan_case(tmp_path, generators=[ENGINE]), calls, **options)


PV = ENGINE | {"p_kw": 1000, "profile": "pv", "cost_per_mwh": 0}
AT_NOON = np.repeat([0, 0, 0, 0.5, 0, 0], 4)
FEW_ERRORS = 'uncertainty.errors = "stated"\nuncertainty.generation_sd = 0.01'


@pytest.mark.parametrize(
    ("direction", "came", "baseline_kw", "short_minutes"),
    [("up", 0.6, 350, 240), ("down", 1.05, 450, 0)],
)
def test_reserve_is_measured_from_the_baseline(
    tmp_path, direction, came, baseline_kw, short_minutes
):
    product = {"step_min": 240, "baseline": "given", "market": "afrr", "direction": direction}
    forecast = {
        "pv": AT_NOON,
        "pv_actual": came * AT_NOON,
        "baseline_kw": 2 * baseline_kw * AT_NOON,
    }
    case = plan_case(
        tmp_path, product | {"reliability": 0.9}, FEW_ERRORS, generators=[PV], forecast=forecast
    )
    found = operated(case, {f"afrr_{direction}": 1})
    assert found.summary.operation.short_minutes == short_minutes
    assert found.summary.failures == bool(short_minutes)


def test_a_battery_on_a_fixed_baseline_buys_back_its_calls(tmp_path):
    case = plan_case(tmp_path, {"step_min": 240, "baseline": "fixed"}, batteries=[BATTERY])
    books = operated(case, {"fcr_up": 0.15, "fcr_down": 0}).summary.operation
    assert books.activated_up_kwh > BATTERY["e_kwh"]
    assert books.short_kwh == 0


def test_a_fleet_without_a_battery_or_a_promise_at_night_is_run_and_reported(tmp_path):
    product = {"step_min": 240, "baseline": "fixed", "market": "afrr", "direction": "down"}
    forecast = {"pv": AT_NOON, "pv_actual": 1.001 * AT_NOON}
    case = plan_case(
        tmp_path, product | {"reliability": 0.9}, FEW_ERRORS, generators=[PV], forecast=forecast
    )
    assert operated(case, {"afrr_down": 0.5}).summary.operation.windows_with_award == 1
    write_report(case / "out", tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_a_day_is_planned_on_what_was_known_before_it(tmp_path):
    times, pv = pd.date_range("2024-04-13", periods=72, freq="h"), np.tile(AT_NOON, 3)
    pv = np.maximum(pv, np.roll(pv, -4))
    settings, won_kw = f'uncertainty.known_until = "{DATE}T12:00:00"', []
    for today in (1, 0.3):
        product = {"step_min": 240, "reliability": 0.9}
        case = plan_case(
            tmp_path / str(today), product, settings, generators=[PV | {"p_kw": 30_000}]
        )
        came = pv * (1.02 + 0.02 * np.sin(np.arange(72))) * np.where(times < DATE, 1, today)
        table = pd.DataFrame({"time": times, "price_per_mwh": 100, "pv": pv, "pv_actual": came})
        table.to_csv(case / "forecast.csv", index=False)
        found = operated(case, {"afrr_down": [0] + [np.nan] * 23}, "h", prices={"afrr_down": 20})
        won_kw.append([window.held_kw for window in found.summary.windows])
    assert won_kw[0] == won_kw[1]
    assert np.any(won_kw[0])
