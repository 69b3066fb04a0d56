import re

import pytest

from support.cases import write_case
from support.facts import printed_facts
from support.places import case_folder
from vpp_reserve import assess, assess_day, export_bids
from vpp_reserve.outputs.facts.sheet import KeyFigure, facts_of
from vpp_reserve.runs.rounding import rough, rough_power

QUICK = {"method": "lhs", "samples": 40, "workers": 1, "solver": "highs"}
FEW = {"product.reliability": 0.9, "supply_curve.samples": 2, "supply_curve.steps": 2}


def firm(folder, p_kw, **product):
    """Upward reserve keeps a plant from selling at 100 per MWh, so it costs 100 per MW and hour."""
    product = {"duration_h": 4, "step_min": 240} | product
    return write_case(folder, product=product, generators=[{"id": "g", "p_kw": p_kw}])


def screen(result):
    """The key figures by their labels, and all words before the advice."""
    figures = {x.label: x.value for x in facts_of(result).items if isinstance(x, KeyFigure)}
    return figures, re.split("Uncertainty|Warnings", printed_facts(result))[0]


@pytest.mark.parametrize(
    ("p_kw", "product", "bid", "cost", "words"),
    [
        (2789.1, {"market": "afrr"}, "2 MW", "800 CHF", "aFRR’s minimum of 1 MW"),
        (999.5, {"market": "afrr"}, "Nothing", "400 CHF", "0.5 kW short"),
        (72.34, {}, "Nothing", "29 CHF", "the usual minimum of 1 MW"),
        (1500, {}, "1.5 MW", "600 CHF", "names no market"),
        (2400, {"market": "fcr-d"}, "Nothing", "960 CHF", "does not follow the rules of FCR-D"),
    ],
)
def test_what_can_be_bid_and_its_cost(tmp_path, p_kw, product, bid, cost, words):
    figures, text = screen(assess(firm(tmp_path, p_kw, **product), overrides=FEW, **QUICK))
    assert (figures["Can be bid"], figures["Cost"]) == (bid, cost)
    assert words in text
    assert not any(advice in text for advice in ("--", "product.", "uncertainty."))


def test_a_day_shows_what_export_bids(tmp_path):
    sun = {"pv": [0] * 8 + [0.2] * 4 + [0.9] * 4 + [0.5] * 4 + [0] * 4}
    case = write_case(
        tmp_path / "case",
        product={"market": "afrr", "duration_h": 4, "step_min": 240},
        forecast=sun,
        settings="uncertainty.generation_sd = 0",
        generators=[{"id": "pv", "p_kw": 3000, "profile": "pv"}],
    )
    day = assess_day(case, "2024-04-15", tmp_path / "run", overrides=FEW, **QUICK)
    (tmp_path / "market.toml").write_text('product = "afrr"')
    bids = export_bids(day, tmp_path / "bids.csv", market=tmp_path / "market.toml").bids
    assert bids.groupby("start").quantity_mw.sum().tolist() == [2, 1]
    figures, text = screen(day)
    assert (figures["Can be bid"], figures["Cost"]) == ("1 MW to 2 MW", "1,200 CHF")
    assert "in 2 of 6 windows" in text  # three have reserve


def test_a_downward_bid_can_reach_the_minimum_alone(tmp_path):
    case = firm(tmp_path, 2400, market="afrr", direction="symmetric", down_ratio=3)
    figures, _ = screen(assess(case, overrides=FEW, curve=False, **QUICK))
    assert figures["Can be bid downward"] == "1 MW"
    assert "Cost" not in figures


def test_the_assumptions_are_those_of_the_case():
    sun, park = (
        printed_facts(assess(case_folder(name), overrides=FEW, curve=False, **QUICK))
        for name in ("pv-only", "battery-park")
    )
    assert [part in sun for part in ("paper's defaults", "no device fails")] == [True, True]
    assert [part in park for part in ("paper's", "common cause", "30 min")] == [False, True, True]


def test_figures_have_few_digits_and_a_promise_rounds_down():
    powers_kw = (0, 0.12349, 72.39, 999.96, 999.99999999, 4728.9, 1_234_567)
    shown = ["0 kW", "0.123 kW", "72.3 kW", "999 kW", "1 MW", "4.72 MW", "1,230 MW"]
    assert list(map(rough_power, powers_kw)) == shown
    assert rough_power(999.01, up=True) == "1 MW"
    assert [rough(x, 2) for x in (1251.0, -0.0, -1e-9, 0.0456)] == ["1,300", "0", "0", "0.046"]
