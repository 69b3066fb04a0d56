"""A bid is priced by the cost of its own quantity, wherever a market or a limit cuts the curve."""

from dataclasses import replace

import numpy as np
import pytest

from support.cases import copy_fault, write_case
from support.certain import CERTAIN, FEW_DRAWS
from support.facts import printed_facts
from support.places import shared
from vpp_reserve import assess, export_bids, read_run, schedule

QUICK = {"samples": 100, "workers": 1, "solver": "highs"}
AT_PRICE = 100


def market_file(folder, **terms):
    (folder / "market.toml").write_text("".join(f"{k} = {x!r}\n" for k, x in terms.items()))
    return folder / "market.toml"


def cost_per_h(run, quantity_kw):
    """What holding the quantity costs at the forecast, by the schedule and not by the curve."""
    held, free = (schedule(run, quantity_kw=own_kw).cost for own_kw in (quantity_kw, 0))
    return (held - free) / run.case.settings.product.duration_h


@pytest.mark.parametrize("steps", [1, 4])
def test_a_first_block_that_is_rounded_down_still_pays_for_its_baseline(tmp_path, steps):
    folder = copy_fault("first-block", tmp_path)
    overrides = {"assumptions": "paper", "supply_curve.steps": steps}
    assess(folder / "case", tmp_path / "run", overrides=overrides, **QUICK)
    files = {"format": "regelleistung", "market": folder / "market.toml"}
    (bid,) = export_bids(tmp_path / "run", tmp_path / "bids.json", **files).bids.itertuples()
    assert bid.quantity_mw == 1
    assert 164.40 <= bid.price_per_mw_h < 1.02 * 164.40
    # A run without knots, as a release stored it, may ask more, but never less.
    run = read_run(tmp_path / "run")
    coarse = replace(run, priced=replace(run.priced, knots=None))
    assert export_bids(coarse, tmp_path / "old.json", **files).bids.price_per_mw_h[0] >= 164.40


@pytest.mark.parametrize(
    ("seed", "cases", "baseline"),
    [(0, 1, "adaptive"), (1, 1, "adaptive"), (2, 2, "adaptive"), (3, 1, "fixed"), (4, 2, "fixed")],
)
def test_any_cut_of_a_merit_order_has_its_own_price(tmp_path, seed, cases, baseline):
    rng = np.random.default_rng(seed)
    sizes_kw, forgone = rng.integers(300, 3000, 4), np.sort(rng.uniform(1, AT_PRICE, 4).round())
    plants = [
        {"id": f"g{n}", "p_kw": sizes_kw[n], "cost_per_mwh": AT_PRICE - forgone[n]}
        for n in range(4)
    ]
    product = {"baseline": baseline}
    folders = [
        write_case(tmp_path / f"case{n}", generators=plants[n::cases], product=product)
        for n in range(cases)
    ]
    run = assess(folders, overrides=CERTAIN | {"supply_curve.steps": 2}, **FEW_DRAWS)
    tops_kw, sums = sizes_kw.cumsum(), (sizes_kw * forgone).cumsum()
    for cut_kw in rng.integers(100, tops_kw[-1], 10).tolist():
        market = market_file(tmp_path, max_total_mw=cut_kw / 1000, step_mw=0.1)
        bids = export_bids(run, tmp_path / "bids.csv", market=market).bids
        held_kw = 1000 * bids.cumulative_mw.to_numpy()
        cost = np.interp(held_kw, [0, *tops_kw], [0, *sums])
        earned = (1000 * bids.quantity_mw * bids.price_per_mw_h).cumsum()
        assert (earned >= cost * (1 - 1e-4)).all()
        assert bids.average_price_per_mw_h.to_numpy() == pytest.approx(cost / held_kw, rel=0.06)
        if baseline == "adaptive":
            marginal = forgone[np.searchsorted(tops_kw, held_kw - 1e-6)]
            assert bids.price_per_mw_h.to_numpy() == pytest.approx(marginal, rel=0.06)


def test_a_dear_end_that_is_rounded_away_sets_no_price(tmp_path):
    plants = [
        {"id": "plant", "p_kw": 4000, "cost_per_mwh": 90},
        {"id": "must-run", "p_kw": 200, "cost_per_mwh": -7000},
    ]
    case = write_case(tmp_path / "case", generators=plants)
    run = assess(case, overrides=CERTAIN | {"supply_curve.steps": 10}, **FEW_DRAWS)
    assert run.curve.price_per_mw_h.iloc[-1] == pytest.approx(7100)
    bids = export_bids(run, tmp_path / "bids.csv", market=market_file(tmp_path, step_mw=1)).bids
    assert bids[["quantity_mw", "price_per_mw_h"]].to_numpy().tolist() == [[4, 10]]
    bids = export_bids(run, tmp_path / "bids.csv").bids
    assert bids[["quantity_mw", "price_per_mw_h"]].to_numpy().tolist() == [[4, 10], [0.2, 7100]]
    cut = replace(run, summary=run.summary.model_copy(update={"q_safe_kw": 3900}))
    assert " 10.00 at the safe quantity" in printed_facts(cut)


def test_a_batterys_last_megawatt_asks_what_it_costs(tmp_path):
    product = {"market": "afrr", "direction": "up", "buffer_share": 0, "endurance_min": 70}
    overrides = {f"product.{key}": value for key, value in product.items()}
    overrides |= {"supply_curve.steps": 10, "supply_curve.samples": 1, "tables.ignore": "soc_end"}
    run = assess(shared("plan-cases/battery"), overrides=overrides, **QUICK)
    assert run.curve.query("quantity_kw > 4000").price_per_mw_h.iloc[0] > 7000
    market = market_file(tmp_path, min_buffer_share=0)
    bids = export_bids(run, tmp_path / "bids.csv", market=market).bids
    assert bids.cumulative_mw.iloc[-1] == 4
    last = cost_per_h(run, 4000) - cost_per_h(run, 3000)
    assert last - 0.01 <= bids.price_per_mw_h.iloc[-1] <= 1.1 * last


def test_activation_is_paid_for_its_wear_by_default(tmp_path):
    case, few = copy_fault("wear-free", tmp_path) / "case", {"supply_curve.samples": 10}
    for assumptions, share in (("real", 0.025), ("paper", 0)):
        run = assess(case, overrides=few | {"assumptions": assumptions}, **QUICK)
        bids = export_bids(run, tmp_path / "bids.csv").bids
        assert bids.price_per_mw_h.tolist() == pytest.approx([25 * share], abs=0.01)
