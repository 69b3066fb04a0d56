import json

import numpy as np
import pandas as pd
import pytest

from support.cases import copy_case
from support.certain import CERTAIN, FEW_DRAWS, ROOM_KWH, cars, day_case
from support.facts import printed_facts
from vpp_reserve import InputError, assess_day, export_bids, read_day, schedule, verify

AFTER = {"product.recovery": "after-window"}
ALL_DAY = cars(1, "2024-04-15 00:00", "2024-04-16 00:00")
FOUR_HOURS = {"product.duration_h": 4}


def run_day(case, out, overrides=None, day="2024-04-15"):
    overrides = CERTAIN | (overrides or {})
    return assess_day(case, day, out, overrides=overrides, curve=False, **FEW_DRAWS)


@pytest.fixture(scope="module")
def ev_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ev-day")
    run_day(day_case(folder / "case", ev_sessions=cars(21)), folder / "run")
    return folder / "run"


def test_twelve_hours_share_the_room_that_one_window_of_twelve_has(ev_day, tmp_path):
    day = read_day(ev_day)
    assert day.windows.q_max_kw.tolist() == [0] * 8 + [105] * 12 + [0] * 4
    held_kw = 21 * (ROOM_KWH - 24) / 12
    assert 105 * day.summary.feasible_share == pytest.approx(held_kw, abs=2e-4)
    # Seven hours at 7 kW fit into a car, and eight do not.
    summary = json.loads((ev_day / "summary.json").read_text())
    assert summary["whole_day"]["first_failing"] == "2024-04-15T15:00:00+02:00"
    for text in (printed_facts(day), (ev_day / "report.html").read_text()):
        assert "only 45.9%" in text
        assert "15:00 (UTC+0200)" in " ".join(text.split())
    bids = export_bids(ev_day, tmp_path / "bids.csv").bids
    assert [float(mw) for mw in bids.quantity_mw] == [0.048] * 12


def test_a_days_schedule_holds_every_bid_within_the_cars_room(ev_day):
    table = schedule(ev_day).table
    net = table[table.table == "net_export"]
    assert (net.up_kw - net.dispatch_kw >= net.quantity_kw - 1e-5).all()
    assert net.quantity_kw.max() == pytest.approx(48.263, abs=1e-3)
    by_car = table[table.table == "ev_sessions"].groupby("id")
    assert (-by_car.dispatch_kw.sum() <= ROOM_KWH + 1e-4).all()
    assert (-by_car.up_kw.sum() >= 24 - 1e-4).all()  # even if every window is called


def test_a_day_is_verified_window_by_window(ev_day):
    found = verify(ev_day, samples=6, workers=1, solver="highs")
    assert [window.samples for window in found.windows] == [0] * 8 + [6] * 12 + [0] * 4
    assert (found.verdict, found.certified_kw) == ("holds", 105)


@pytest.mark.parametrize(("day", "stay_h"), [("2024-03-31", 11), ("2024-10-27", 13)])
def test_the_hour_that_the_clock_adds_or_skips_counts(tmp_path, day, stay_h):
    case = day_case(tmp_path / "case", day, ev_sessions=cars(1, f"{day} 00:00", f"{day} 12:00"))
    found = run_day(case, tmp_path / "run", FOUR_HOURS, day)
    hours = (found.windows.end - found.windows.start) / pd.Timedelta(hours=1)
    assert hours[:3].sum() == stay_h
    held_kwh = found.summary.feasible_share * (hours * found.windows.q_max_kw).sum()
    assert held_kwh == pytest.approx(ROOM_KWH - 24, abs=1e-3)


def test_catching_up_later_frees_the_reference_but_not_the_room(tmp_path):
    found = run_day(
        day_case(tmp_path / "c", ev_sessions=cars(1)), tmp_path / "r", FOUR_HOURS | AFTER
    )
    assert found.windows.q_max_kw[2:5].tolist() == [7, 7, 5]
    # Only the last window must still charge at the reference's 2 kW.
    assert found.summary.feasible_share == pytest.approx((ROOM_KWH - 8) / (4 * 19), abs=2e-6)


def test_a_battery_that_recovers_later_holds_all_its_windows_and_no_more(tmp_path):
    battery = {"id": "b", "p_kw": 10, "e_kwh": 40, "eta_charge": 1, "eta_discharge": 1}
    case = day_case(tmp_path / "case", batteries=[battery])
    found = run_day(case, tmp_path / "run", FOUR_HOURS | AFTER)
    assert found.windows.q_max_kw.tolist() == [5] * 6
    assert found.summary.feasible_share == 1
    assert not found.summary.warnings
    # Filled, it could give 10 kW; but the last window's dispatch must end half full.
    with pytest.raises(InputError, match=r"62\.5% of it can be held"):
        schedule(found, quantity_kw=8)


def test_buildings_and_batteries_rejoin_the_dispatch_within_the_window(tmp_path):
    pump = {"id": "hp", "p_kw": 6, "cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 20}
    battery = {"id": "b", "p_kw": 10, "e_kwh": 40}
    prices = 100 + 80 * np.cos(np.arange(25) / 4)
    tables = {"heat_pumps": [pump], "batteries": [battery], "ev_sessions": cars(2)}
    found = run_day(day_case(tmp_path / "c", prices=prices, **tables), tmp_path / "r", FOUR_HOURS)
    table = schedule(found).table
    p_kw = {
        name: table[table.id == name][["dispatch_kw", "up_kw"]].to_numpy().reshape(6, 4, 2)
        for name in ("b", "hp")
    }
    gain_kwh = -np.where(p_kw["b"] < 0, 0.95 * p_kw["b"], p_kw["b"] / 0.95).sum(axis=1)
    heat = np.einsum("wts,t->ws", p_kw["hp"], np.exp(np.arange(4) / 60))
    for by_state in (gain_kwh, heat):
        np.testing.assert_allclose(by_state[:, 0], by_state[:, 1], atol=1e-4)
    stored_kwh = 20 + gain_kwh[:, 0].cumsum()
    assert stored_kwh[-1] == pytest.approx(20, abs=1e-4)
    assert stored_kwh.min() > -1e-4
    assert stored_kwh.max() < 40 + 1e-4
    assert np.ptp(stored_kwh) > 10  # it is carried


@pytest.mark.parametrize("joined", [4, 1], ids=["jointly", "in groups"])
def test_a_pool_holds_the_sum_of_its_members(tmp_path, monkeypatch, joined):
    monkeypatch.setattr("vpp_reserve.case.problem.MOST_JOINED", joined)
    cases = [
        day_case(tmp_path / "cars", ev_sessions=ALL_DAY),
        day_case(tmp_path / "firm", generators=[{"id": "g", "p_kw": 3}]),
    ]
    halves = {"product.duration_h": 12}
    found = run_day(cases, tmp_path / "run", halves)
    alone_kw, together_kw = ROOM_KWH / 12 - 1, (ROOM_KWH - 24) / 24
    assert found.windows.q_max_kw[0] == pytest.approx(3 + alone_kw, abs=1e-5)
    held_kw = found.summary.feasible_share * found.windows.q_max_kw.mean()
    if joined == 4:
        assert held_kw == pytest.approx(3 + together_kw, abs=1e-4)
    else:
        assert 3 < held_kw <= 3 + together_kw
        assert "2 groups" in found.summary.together
    net = schedule(found).table.query("table == 'net_export'").groupby("start")
    assert (net.up_kw.sum() - net.dispatch_kw.sum() >= net.quantity_kw.max() - 1e-5).all()


def test_a_case_without_a_feasible_day_counts_as_nothing(tmp_path):
    broken = copy_case("line-limit", tmp_path)
    bus = pd.read_csv(broken / "generators.csv").bus[0]
    pd.DataFrame([{"id": "huge", "bus": bus, "p_kw": 900}]).to_csv(
        broken / "loads.csv", index=False
    )
    settings = (broken / "case.toml").read_text()
    (broken / "case.toml").write_text(settings.replace("[fleet]", '[fleet]\nloads = "loads.csv"'))
    sound = day_case(tmp_path / "cars", ev_sessions=ALL_DAY)
    (broken / "forecast.csv").write_bytes((sound / "forecast.csv").read_bytes())
    overrides = {"product.duration_h": 12, "product.direction": "up"}
    found = run_day([broken, sound], tmp_path / "run", overrides)
    alone = run_day(sound, tmp_path / "alone", overrides)
    assert found.windows.equals(alone.windows)
    assert found.summary.feasible_share == alone.summary.feasible_share
    assert found.summary.whole_day.infeasible == ("line-limit",)
    assert found.runs[0].summary.infeasible_share == pytest.approx(1)
    assert all(limit.subject.endswith(" in line-limit") for limit in found.runs[0].summary.limits)
    assert "The network of line-limit" in (tmp_path / "run/report.html").read_text()
