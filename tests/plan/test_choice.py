"""A plan's position and profit, against known answers and answers that can be worked out."""

import numpy as np
import pytest

from support.networks import one_line
from support.places import shared
from support.plans import (
    BATTERY,
    CHEAP_NOON,
    ENGINE,
    LOSSLESS,
    QUICK,
    plan_case,
    planned,
    write_awards,
)
from vpp_reserve import InputError, plan, verify
from vpp_reserve.reserve.plan import master
from vpp_reserve.solve.program import Program

pytestmark = pytest.mark.usefixtures("_no_pictures")
JUNE = "battery", "2024-06-12"
ALL = {"fcr": [14, 18, 39, 43, 26, 15], "afrr_up": [9, 17, 47, 22, 19, 27], "afrr_down": 20}


def known(name, date, **options):
    folder = shared(f"plan-cases/{name}")
    return plan(folder, date, None, folder / "capacity_prices.csv.gz", **QUICK | options)


@pytest.mark.parametrize(
    ("day", "options", "profit", "without"),
    [
        (JUNE, {"products": "fcr"}, 2561.13, 916.69),
        (JUNE, {"any_size": True}, 3603.55, 916.69),
        (JUNE, {"products": "fcr", "overrides": ["fleet.batteries=low.csv"]}, 2175.02, None),
        (JUNE, {"overrides": ["fleet.batteries=failing.csv"]}, 3133.42, 916.69),
        (("battery", "2024-01-17"), {}, 1035.98, 279.76),
        (("nordic-battery", "2022-09-14"), {"any_size": True}, 12980.76, 1605.24),
    ],
)
def test_the_profit_is_the_independent_milps(day, options, profit, without):
    found = known(*day, **options).summary
    assert found.profit == pytest.approx(profit, rel=0.005)
    assert without is None or found.profit_without_reserve == pytest.approx(without, abs=0.05)
    parts = found.capacity_revenue + found.energy_revenue - found.running_cost
    assert parts == pytest.approx(found.profit, abs=0.02)


def test_bids_cover_what_the_other_products_would_have_earned():
    found = known(*JUNE)
    assert found.summary.profit == pytest.approx(3494.98, rel=0.005)
    bids = found.table.query("quantity_kw > 0")
    assert bids.cost_per_mw_h.between(0.01, bids.price_per_mw_h).all()
    fcr = bids.query("product == 'fcr'")
    assert 467.25 <= (fcr.quantity_kw / 1000 * 4 * fcr.cost_per_mw_h).sum() < 475


@pytest.mark.parametrize("seed", range(2))
def test_more_products_or_a_higher_price_never_earn_less(tmp_path, seed):
    rng = np.random.default_rng(seed)
    battery = BATTERY | {"e_kwh": rng.uniform(4e3, 12e3), "soc_start": rng.uniform(0.2, 0.8)}
    energy = {"price_per_mwh": rng.uniform(0, 200, 6).repeat(4)}
    fleet = {"batteries": [battery], "generators": [ENGINE | {"ramp_kw_per_min": 300}] * seed}
    case = plan_case(tmp_path, {"step_min": 120}, forecast=energy, **fleet)
    prices = {name: rng.uniform(0, 40, 6) for name in ALL}
    dearer = prices | {"afrr_up": prices["afrr_up"] + 10}
    each = [planned(case, prices, products="fcr"), planned(case, prices), planned(case, dearer)]
    profits = [one.summary.profit for one in each]
    assert (np.diff(profits) >= -0.005 * profits[-1]).all()
    assert profits[-1] > profits[0] >= each[0].summary.profit_without_reserve
    for one in each:
        assert one.summary.profit <= one.summary.profit_bound + 0.01
    assert profits[0] <= each[1].summary.profit_bound + 0.01


@pytest.mark.parametrize(
    ("battery", "sold", "product", "expected_kw"),
    [
        # Power: 1.34 N + U + 0.2 D ≤ 5 MW.
        ({}, [("fcr_n", 1), ("fcr_d_down", 2)], "fcr_d_up", 5000 - 1340 - 400),
        # Energy: N for an hour and U for 20 minutes, from 1.5 MWh.
        ({"e_kwh": 3000}, [("fcr_n", 1)], "fcr_d_up", 1500),
    ],
)
def test_a_battery_follows_the_nordic_table(tmp_path, battery, sold, product, expected_kw):
    case = plan_case(tmp_path, batteries=[LOSSLESS | battery])
    awards = write_awards(tmp_path, *((23, *one) for one in sold))
    found = planned(case, {product: 10}, sold=awards, start="23:00", any_size=True)
    assert found.table.set_index("product").quantity_kw[product] == pytest.approx(
        expected_kw, abs=0.01
    )


def test_each_step_of_a_call_has_its_own_ramp_time(tmp_path):
    """200 kW a minute give 1 MW of aFRR in five minutes, and 100 kW of FCR in half of one."""
    case = plan_case(tmp_path, generators=[ENGINE | {"ramp_kw_per_min": 200}])
    found = planned(case, {"fcr": 10, "afrr_up": 10}, start="20:00", any_size=True)
    assert list(found.table.quantity_kw) == pytest.approx([100, 1000], abs=0.01)


def test_a_generator_cannot_spare_the_buffer_of_a_product_that_it_does_not_give(tmp_path):
    """The engine is too slow for FCR. In the state of aFRR it could shift for nothing."""
    fleet = {"batteries": [LOSSLESS], "generators": [ENGINE | {"ramp_kw_per_min": 1e-3}]}
    slow = "products.afrr.ramp_min = 1e6"
    case, prices = plan_case(tmp_path, settings=slow, **fleet), {"fcr": 10}
    tiny = write_awards(tmp_path, (20, "afrr_up", 1e-6), (20, "afrr_down", 1e-6))
    found = planned(case, prices, start="20:00", any_size=True, sold=tiny)
    # Its kW count towards the buffer's reach, but they do not lower what the battery owes.
    assert found.table.quantity_kw[0] == pytest.approx((5000 + 1000) / 1.25, abs=1)


def test_the_cases_own_terms_and_cap_count(tmp_path):
    terms = "products.FCR.max_mw = 3\nproducts.afrr_up.buffer_share = 0"
    case = plan_case(tmp_path, {"buffer_share": 0.5}, terms, batteries=[LOSSLESS])

    def held_kw(product, *overrides):
        options = {"start": "20:00", "any_size": True, "overrides": overrides}
        return planned(case, {product: 10}, **options).table.quantity_kw[0]

    assert held_kw("fcr") == 3000
    assert held_kw("fcr", "products.fcr.max_mw=9") == pytest.approx(5000 / 1.5, abs=0.01)
    assert held_kw("afrr_up", "products.afrr.endurance_min=120") == pytest.approx(2500, abs=0.01)


@pytest.mark.parametrize(
    ("battery", "energy", "prices"),
    [
        (BATTERY, CHEAP_NOON, ALL),
        # In any size, aFRR could use 0.9 MW more, for which FCR must not ask.
        (BATTERY | {"p_kw": 1900, "e_kwh": 4000}, 100, {"fcr": 30, "afrr_up": 10, "afrr_down": 10}),
    ],
)
def test_tangents_find_what_the_equations_do(tmp_path, monkeypatch, battery, energy, prices):
    case = plan_case(tmp_path, batteries=[battery], forecast={"price_per_mwh": energy})

    def profit_and_asked():
        found = planned(case, prices, start="12:00").summary
        return found.profit, sum(x.quantity_kw * (x.cost_per_mw_h or 0) for x in found.blocks)

    profit, asked = profit_and_asked()
    monkeypatch.setattr(master.Master, "of", master.OnTangents)
    assert profit_and_asked() == (pytest.approx(profit, rel=0.005), pytest.approx(asked, rel=0.02))


def test_a_plan_passes_verify_and_one_made_at_the_forecast_fails(tmp_path, monkeypatch):
    pv = {"id": "pv", "p_kw": 4000, "profile": "pv"}
    fleet = {"batteries": [BATTERY | {"p_kw": 1000, "e_kwh": 2000}], "generators": [pv]}
    case = plan_case(
        tmp_path / "case", {"reliability": 0.9}, "uncertainty.generation_sd = 0.2", **fleet
    )

    def verdict(name):
        found = planned(
            case, {"fcr": 60, "afrr_down": 20}, tmp_path / name, start="16:00", any_size=True
        )
        return found.summary, verify(tmp_path / name, samples=300, **QUICK).verdict

    safe, its_verdict = verdict("safe")
    assert its_verdict != "fails"
    assert safe.certification.safe_share >= 1
    assert safe.profit_without_reserve < safe.profit < safe.profit_bound
    monkeypatch.setattr(Program, "is_certain", True)
    bold, its_verdict = verdict("bold")
    assert (its_verdict, bold.profit) == ("fails", pytest.approx(safe.profit_bound, rel=0.005))


def test_a_failed_certification_drops_steps(tmp_path, monkeypatch):
    """Cuts that may spend ten times the risk count on all three engines."""
    monkeypatch.setattr("vpp_reserve.reserve.plan.search._RISK_SHARE", 1.2)
    engines = ENGINE | {"count": 3, "availability": 0.9962}
    case = plan_case(tmp_path, generators=[engines])
    found = planned(case, {"afrr_up": 30}, start="20:00")
    assert (found.table.quantity_kw[0], found.summary.certification.tries) == (4000, 2)


def test_a_position_holds_behind_a_line_in_ac(tmp_path):
    case = plan_case(tmp_path, net=one_line(100), batteries=[LOSSLESS | {"bus": 1, "p_kw": 300}])
    found = planned(case, {"fcr": 10}, tmp_path / "plan", start="20:00", any_size=True)
    assert 70 < found.table.quantity_kw[0] <= 80
    assert verify(tmp_path / "plan", samples=5, ac=True, **QUICK).shortfalls == 0


def test_a_fixed_baseline_is_chosen_with_the_position(tmp_path):
    """The battery must also make up for the load's error, so less is left than if it may adapt."""
    load = {"id": "l", "p_kw": 2000}
    fleet = {"batteries": [LOSSLESS], "loads": [load], "settings": "uncertainty.load_sd = 0.1"}
    case, options = plan_case(tmp_path, **fleet), {"start": "20:00", "any_size": True}
    fixed = planned(
        case, {"fcr": 10}, tmp_path / "plan", overrides=["product.baseline=fixed"], **options
    )
    assert not fixed.held_kw.any()  # it could not end the day at its charge
    assert fixed.summary.free_blocks == (0,)
    engine = plan_case(tmp_path, generators=[ENGINE], **fleet)
    fixed = planned(
        engine, {"fcr": 10}, tmp_path / "b", overrides=["product.baseline=fixed"], **options
    )
    assert 3000 < fixed.held_kw.item() < planned(engine, {"fcr": 10}, **options).held_kw.item()
    assert len(fixed.baseline) == 4
    assert verify(tmp_path / "b", samples=200, **QUICK).verdict != "fails"


def test_a_pool_sells_what_none_of_its_cases_could(tmp_path):
    small = [LOSSLESS | {"p_kw": 300, "e_kwh": 600}]
    cases = [plan_case(tmp_path / str(n), batteries=small) for n in range(5)]
    assert not planned(cases[0], {"fcr": 10}, start="16:00").held_kw.any()
    found = plan(cases, "2024-04-15", None, cases[0] / "prices.csv", start="16:00", **QUICK)
    assert found.held_kw.tolist() == [[1000, 1000]]


def test_what_is_sold_is_held_and_a_block_that_has_begun_takes_no_bid(tmp_path):
    case = plan_case(tmp_path, batteries=[LOSSLESS])
    sold = write_awards(tmp_path, (0, "fcr", 4), (12, "fcr", 1), (16, "FCR", 2))
    found = planned(case, {"fcr": 50, "afrr_up": 5}, sold=sold, products="afrr_up", start="13:00")
    fcr, afrr = found.held_kw.tolist()
    assert (fcr, afrr[0]) == ([1000, 2000, 0], 0)
    assert min(afrr[1:]) >= 2000
    assert planned(case, sold=sold).held_kw.tolist() == [[4000, 0, 0, 1000, 2000, 0]]


@pytest.mark.parametrize(
    ("battery", "short"), [({}, "1000"), ({"availability": 0.99, "count": 5, "p_kw": 1000}, "1800")]
)
def test_what_cannot_be_held_is_named_with_its_shortfall(tmp_path, battery, short):
    case = plan_case(tmp_path, batteries=[LOSSLESS | battery])
    sold = write_awards(tmp_path, (16, "fcr", 2), (20, "fcr", 5))
    with pytest.raises(
        InputError, match=rf"FCR from 2024-04-15 20:00\+02:00 is ({short}|{int(short) - 1})\."
    ) as error:
        planned(case, sold=sold, start="16:00")
    assert len(error.value.faults) == 1


@pytest.mark.parametrize(
    ("prices", "options", "cause"),
    [
        ({"fcr": [9, 9, np.nan, 9, 9, 9]}, {}, "does not cover the day.*2024-04-15 08:00"),
        ({"fcr": 9, "fcr_n": 9}, {}, "two regions"),
        ({"fcr": 9}, {"products": "afrr_up"}, "not among the products that have prices"),
        ({"price_per_mw_h": 9}, {}, "no column for any product"),
        (None, {}, "give --capacity-prices"),
        ({"fcr": 9}, {"start": "13:20"}, "start of a step"),
        ({"fcr": 9}, {"start": "noon"}, "is not a time"),
        ({"fcr": 9}, {"start": "2024-04-16T01:00"}, "within the day"),
        ({"fcr": 9}, {"overrides": ["products.mfrr.max_mw=1"]}, "must be a table named"),
        ({"fcr": 9}, {"overrides": ["products.fcr.max_mw=-1"]}, "products.fcr.max_mw"),
    ],
)
def test_bad_input_is_named(tmp_path, prices, options, cause):
    with pytest.raises(InputError, match=cause):
        planned(plan_case(tmp_path, batteries=[LOSSLESS]), prices, **options)


PV = ENGINE | {"p_kw": 10_000, "profile": "pv", "cost_per_mwh": 0}


def test_a_baseline_is_given_up_where_it_costs_more_than_the_bids_earn(tmp_path):
    product = {"step_min": 240, "baseline": "fixed", "reliability": 0.9}
    found = planned(plan_case(tmp_path, product, generators=[PV]), {"afrr_down": 50}, start="20:00")
    assert found.summary.free_blocks == (0,)
    assert found.summary.profit == found.summary.profit_without_reserve < found.summary.profit_bound


def test_a_plan_that_is_empty_for_its_risk_says_so(tmp_path):
    found = planned(
        plan_case(tmp_path, {"step_min": 240}, generators=[PV]), {"afrr_down": 50}, start="20:00"
    )
    assert not found.held_kw.any()
    assert any("none holds at this reliability" in text for text in found.summary.warnings)


@pytest.mark.parametrize("key", ["product", "products.fcr_d"])
def test_a_stated_endurance_of_one_way_devices_counts(tmp_path, key):
    case = plan_case(
        tmp_path, {"step_min": 60, "market": "fcr-d", "duration_h": 1}, batteries=[BATTERY]
    )
    found = planned(
        case, {"fcr_d_up": 50}, start="23:00", overrides={f"{key}.one_way_endurance_min": 480}
    )
    assert found.problem().products[0].one_way_endurance_min == 480


def test_a_baseline_is_found_for_awards_that_meet_the_power_exactly(tmp_path):
    """Three of four containers have just the power for the block at 08:00."""
    containers = BATTERY | {"count": 4, "p_kw": 1000, "e_kwh": 1500, "availability": 0.99}
    product = {"step_min": 60, "baseline": "fixed", "reliability": 0.995}
    case = plan_case(
        tmp_path, product, batteries=[containers], forecast={"price_per_mwh": CHEAP_NOON}
    )
    awards = (
        (0, "fcr", 2),
        (8, "afrr_down", 2),
        (8, "afrr_up", 1),
        (12, "afrr_down", 2),
        (16, "fcr", 1),
    )
    summary = planned(case, sold=write_awards(case, *awards, (20, "afrr_up", 2))).summary
    assert (summary.free_blocks, summary.certification.tries) == ((1,), 1)
