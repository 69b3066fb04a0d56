import pytest

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS
from vpp_reserve import assess, export_bids, schedule


def run_with(case, out=None, **product):
    overrides = CERTAIN | {f"product.{key}": value for key, value in product.items()}
    return assess(case, out, overrides=overrides, **FEW_DRAWS)


@pytest.mark.parametrize("ratio", [0.5, 1, 2])
def test_no_battery_is_sold_twice(tmp_path, ratio):

    battery = {"id": "b", "p_kw": 100, "e_kwh": 10, "eta_charge": 1, "eta_discharge": 1}
    case = write_case(
        tmp_path,
        batteries=[battery | {"soc_start": 0.6}],
        generators=[{"id": "g", "p_kw": 20}],
        product={"recovery": "after-window"},
    )
    up_kw, down_kw = (run_with(case, direction=d).summary.q_max_kw for d in ("up", "down"))
    assert (up_kw, down_kw) == (26, 24)
    run = run_with(case, direction="symmetric", down_ratio=ratio)
    assert (1 + ratio) * run.summary.q_max_kw == pytest.approx(20 + 10)
    row = schedule(run).table.set_index("id").loc["b"]
    assert (row.up_kw, row.dispatch_kw, row.down_kw) == pytest.approx((6, 0, -4), abs=1e-4)


def test_down_ratio_reaches_prices_bids_and_report(tmp_path):
    generator = {"id": "g", "p_kw": 3000, "cost_per_mwh": 140}
    case = write_case(tmp_path / "case", generators=[generator])
    run = run_with(case, tmp_path / "run", direction="symmetric", down_ratio=2)
    assert run.summary.q_max_kw == 1000
    # Each kW up comes with two down, for which it must run at a loss of 40.
    assert run.curve.price_per_mw_h.tolist() == pytest.approx([80] * 4)
    bids = export_bids(tmp_path / "run", tmp_path / "bids.csv").bids
    found = {bid.direction: (bid.quantity_mw, bid.price_per_mw_h) for bid in bids.itertuples()}
    assert found == {"up": (1, 80), "down": (2, 40)}
    report = (tmp_path / "run/report.html").read_text()
    assert "2 times as much downward" in report
    assert "cannot both be bid" in report
