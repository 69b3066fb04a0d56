"""What `export`, `schedule` and `report` make of a plan, and the prices of a `day`."""

import json

import numpy as np
import pandas as pd
import pytest

from support.commands import COMMAND, execute, mpiexec
from support.plans import (
    BATTERY,
    CHEAP_NOON,
    DATE,
    ENGINE,
    QUICK,
    plan_case,
    planned,
    write_awards,
    write_prices,
)
from vpp_reserve import InputError, assess_day, export_bids, read_plan, schedule, write_report

pytestmark = [pytest.mark.usefixtures("_no_pictures"), pytest.mark.xdist_group("a plan")]
PRICES = {
    "fcr": [0, 0, 0, 5, 60, 5],
    "afrr_up": [0, 0, 0, 5, 5, 30],
    "afrr_down": [0, 0, 0, 40, 5, 1],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    case = plan_case(folder / "case", batteries=[BATTERY], forecast={"price_per_mwh": CHEAP_NOON})
    planned(case, PRICES, folder / "plan", start="12:00", overrides={"name": "<b>&"})
    return folder / "plan"


def market(folder, text):
    (folder / "market.toml").write_text(f'zone = "tennet"\nexchange_rate = 1.05\n{text}')
    return folder / "market.toml"


def test_a_plan_is_read_as_it_was_written(folder):
    found, table = read_plan(folder), pd.read_csv(folder / "plan.csv")
    assert " ".join(table) == "start end product quantity_kw price_per_mw_h cost_per_mw_h"
    assert list(table.quantity_kw) == list(found.table.quantity_kw)
    assert json.loads((folder / "summary.json").read_text())["profit"] == found.summary.profit
    assert found.held_kw.any(axis=1).all()


def test_fcr_is_bid_at_its_cost_and_afrr_at_the_expected_price(folder, tmp_path):
    table, bids = (
        x.sort_values(["product", "start"]).set_index("product")
        for x in (
            read_plan(folder).table.query("quantity_kw > 0"),
            export_bids(folder, tmp_path / "bids.csv").bids,
        )
    )
    assert list(1000 * bids.quantity_mw) == list(table.quantity_kw)
    assert list(bids.cost_per_mw_h) == pytest.approx(list(table.cost_per_mw_h), abs=0.01)
    asked = np.where(table.index == "fcr", bids.cost_per_mw_h, table.price_per_mw_h)
    assert list(bids.price_per_mw_h) == list(asked)
    assert bids.price_per_mw_h["fcr"] < table.price_per_mw_h["fcr"]


def test_a_market_file_picks_its_product(folder, tmp_path):
    def export(text):
        return export_bids(
            folder, tmp_path / "b.json", format="regelleistung", market=market(tmp_path, text)
        )

    assert set(export('product = "fcr"').bids.direction) == {"symmetric"}
    assert set(export('product = "afrr"').bids.direction) == {"up", "down"}
    for text in ("", 'product = "fcr-n"'):
        with pytest.raises(InputError, match="one of the plan's markets: fcr or afrr"):
            export(text)


def test_the_exported_table_serves_as_awards(folder, tmp_path):
    export_bids(folder, tmp_path / "bids.csv")
    found, plan = schedule(folder, awards=tmp_path / "bids.csv"), read_plan(folder)
    profit = plan.summary.capacity_revenue - found.cost
    assert profit == pytest.approx(plan.summary.profit, abs=0.02)
    net = found.table.query("table == 'net_export'")
    held_kw = list(net.held_fcr_kw + net.held_afrr_up_kw)
    assert list(net.up_kw - net.dispatch_kw) == pytest.approx(held_kw, abs=1e-3)


def test_a_schedule_calls_just_what_is_held(tmp_path):
    """To stop charging costs nothing, so a solver may do so for a smaller call, or for none."""
    case = plan_case(tmp_path, batteries=[BATTERY], forecast={"price_per_mwh": CHEAP_NOON})
    found = planned(case, {"afrr_up": 50}, start="12:00")
    for hour in (12, 20):
        table = schedule(found, awards=write_awards(case, (hour, "afrr_up", 1)), workers=1).table
        own = table.query("table == 'batteries'")
        assert own.dispatch_kw.min() < -1000
        assert list(own.up_kw - own.dispatch_kw) == pytest.approx(list(own.held_afrr_up_kw))


@pytest.mark.parametrize(
    ("award", "cause"),
    [
        ((16, "fcr", 5), "FCR from 2024-04-15 16:00.* above the plan's"),
        ((16, "fcr_n", 1), "line 2.*not among the plan's products"),
        ((16, "mfrr", 1), "line 2.*must be one of fcr, afrr_up"),
    ],
)
def test_an_award_beyond_the_plan_is_refused(folder, tmp_path, award, cause):
    with pytest.raises(InputError, match=cause):
        schedule(folder, awards=write_awards(tmp_path, award))


def test_the_report_begins_with_the_bids_and_keeps_text_as_text(folder, tmp_path):
    page = write_report(folder, tmp_path / "page.html").read_text()
    places = [page.index(x) for x in ("Profit", "by 08:00 on 2024-04-14", "by 09:00", "<svg")]
    assert places == sorted(places)
    assert "<b>&" not in page


def test_two_ranks_choose_what_one_process_does(tmp_path):
    case = plan_case(tmp_path / "case", generators=[ENGINE | {"count": 3, "availability": 0.99}])
    alone = planned(case, {"afrr_up": 30}, start="20:00")
    words = ["plan", case, "--date", DATE, "--from", "20:00", "--solver", "highs", "--json"]
    words += ["--capacity-prices", write_prices(case, afrr_up=30), "--out", tmp_path / "plan"]
    summary = json.loads(execute([*mpiexec(2), *COMMAND, *words]).stdout)
    assert (summary["ranks"], summary["profit"]) == (2, alone.summary.profit)
    assert summary["certification"] == alone.summary.certification.model_dump()


@pytest.mark.parametrize("baseline", ["adaptive", "fixed"])
def test_a_days_bids_ask_what_the_day_loses(tmp_path, baseline):
    """Within each block the price is flat, so a block by itself would cost nothing."""
    battery = BATTERY | {"p_kw": 2000, "e_kwh": 2000}
    energy = {"price_per_mwh": CHEAP_NOON}
    product = {"baseline": baseline, "step_min": 120}
    case = plan_case(
        tmp_path / "case", product, "supply_curve.steps = 4", batteries=[battery], forecast=energy
    )
    day = assess_day(case, DATE, tmp_path / "day", samples=100, **QUICK)
    loss = schedule(day).cost + planned(case, {"fcr": 0}).summary.profit_without_reserve
    bids = export_bids(day, tmp_path / "bids.csv").bids
    assert 100 < loss <= 4 * bids.quantity_mw @ bids.price_per_mw_h <= 2 * loss
    assert bids.price_per_mw_h.min() > 0
    with pytest.raises(InputError, match="is not what the run assessed, which is fcr"):
        schedule(day, awards=write_awards(tmp_path, (0, "afrr_up", 1)))


def test_a_new_plan_withdraws_the_earlier_ones_fingrid_bids(tmp_path):
    case = plan_case(tmp_path, {"step_min": 60}, batteries=[BATTERY])
    (settings := case / "case.toml").write_text(settings.read_text().replace("CHF", "EUR"))
    (market := case / "market.toml").write_text('product="fcr-n"\nsender_eic="10X1001A1001A264"')
    counts = []
    for prices in (50, [50] * 23 + [0], 0):
        found = planned(case, {"fcr_n": prices}, start="22:00")
        done = export_bids(found, case / "bids.xml", format="fingrid", market=market)
        counts.append((len(done.bids), len(done.withdrawn)))
    assert counts[:2] == [(2, 0), (1, 1)]
    assert counts[2] in [(0, 1), (0, 2)]  # a bid may be withdrawn twice


def test_exported_bids_that_win_come_on_top_of_what_was_sold(tmp_path):
    case = plan_case(tmp_path, {"step_min": 240}, batteries=[BATTERY])
    sold = write_awards(case, (8, "afrr_up", 2), (20, "afrr_up", 1))
    found = planned(case, {"afrr_up": 50}, start="20:00", sold=sold)
    export_bids(found, case / "bids.csv")
    for awards, held_kw in ((case / "bids.csv", 4000), (sold, 1000)):
        assert set(schedule(found, awards=awards, workers=1).table.held_afrr_up_kw) == {held_kw}


def test_a_plan_on_a_fixed_baseline_holds_its_own_bids_once_they_are_sold(tmp_path):
    containers = BATTERY | {"count": 4, "p_kw": 1000, "e_kwh": 1500, "availability": 0.99}
    product = {"step_min": 120, "baseline": "fixed", "reliability": 0.995}
    case = plan_case(
        tmp_path, product, batteries=[containers], forecast={"price_per_mwh": CHEAP_NOON}
    )
    first = planned(case, {"fcr": [0, 0, 0, 0, 60, 0]}, start="16:00")
    assert first.held_kw.tolist() == [[2000, 0]]
    second = planned(case, start="16:00", sold=write_awards(case, (16, "fcr", 2)))
    assert second.summary.certification.safe_share >= 1
    assert second.summary.energy_revenue > 0


def test_the_awards_of_an_adaptive_plan_get_a_nomination_that_holds(tmp_path):
    pv = ENGINE | {"p_kw": 9000, "profile": "pv", "cost_per_mwh": 0}
    settings = 'uncertainty.errors = "stated"\nuncertainty.generation_sd = 0.1'
    case = plan_case(tmp_path, {"step_min": 240}, settings, generators=[pv])
    found = planned(case, {"afrr_down": 500}, start="20:00")
    done = schedule(found, nomination=case / "nomination.csv", workers=1)
    # Its 4,500 kW fall below 3,453 kW in one draw of a hundred.
    assert found.held_kw.tolist() == [[3000]]
    assert 3000 <= done.nomination.baseline_kw.item() <= 3453
