import json
import re
from dataclasses import replace
from datetime import date
from decimal import Decimal

import jsonschema
import pandas as pd
import pytest
import yaml
from lxml import etree
from typer.testing import CliRunner

from support.cases import write_case
from support.places import ROOT, shared
from vpp_reserve import InputError, assess, assess_day, export_bids
from vpp_reserve.cli.main import app
from vpp_reserve.outputs.bids.market import read_market
from vpp_reserve.runs.ac import AcCheck

EIC = read_market(ROOT / "scenarios/markets/fingrid-fcr-n.toml").sender_eic
FCR_D = {"product": "fcr-d", "sender_eic": EIC}
FCR_N = {"product": "fcr-n", "sender_eic": EIC}
AFRR = {"product": "afrr", "zone": "50Hertz"}
FCR = {"product": "fcr", "zone": "amprion"}
# At a price of 100, holding back 3 MW forgoes 30 per MW and hour, and 12.55 MW more forgo 80.
GENERATORS = [
    {"id": "dear", "p_kw": 3000, "cost_per_mwh": 70},
    {"id": "cheap", "p_kw": 12_550, "cost_per_mwh": 20},
]
QUICK = {"method": "lhs", "samples": 100, "workers": 1, "solver": "highs"}
SETTINGS = {
    "currency": "EUR",
    "product.reliability": 0.9,
    "product.ramp_min": 0.1,
    "supply_curve.samples": 1,
    "supply_curve.steps": 10,
}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = write_case(tmp_path_factory.mktemp("case"), generators=GENERATORS)
    times = pd.date_range("2024-10-26 20:00", periods=30, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "price_per_mwh": 100}).to_csv(folder / "forecast.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def run_of(case):
    made = {}

    def run_of(currency="EUR", curve=True, **product):
        key = str((currency, curve, product))
        if key not in made:
            changes = {f"product.{name}": value for name, value in product.items()}
            noon = {"currency": currency, "product.start": "2024-10-27T12:00:00"}
            made[key] = assess(case, overrides=SETTINGS | noon | changes, curve=curve, **QUICK)
        return made[key]

    return run_of


@pytest.fixture(scope="module")
def finnish_day(case, tmp_path_factory):
    overrides = SETTINGS | {"timezone": "Europe/Helsinki"}
    return assess_day(
        case, "2024-10-27", tmp_path_factory.mktemp("day"), overrides=overrides, **QUICK
    )


@pytest.fixture
def export(tmp_path):
    def export(run, format="table", terms=None, out="bids", **options):
        market = None
        if terms is not None:
            market = tmp_path / "market.toml"
            market.write_text("".join(f"{key} = {value!r}\n" for key, value in terms.items()))
        return export_bids(run, tmp_path / out, format=format, market=market, **options)

    return export


@pytest.fixture(scope="module")
def xsd():
    file = shared("markets/schemas/iec62325-451-7-reservebiddocument_v7_4.xsd")
    return etree.XMLSchema(etree.parse(file))


@pytest.fixture(scope="module")
def simple_bid():
    text = shared("markets/schemas/regelleistung-bsp-api.openapi.yaml").read_text()
    api = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    api["components"]["schemas"]["Price"]["properties"]["amount"]["multipleOf"] = Decimal("0.01")
    root = {"$ref": "#/components/schemas/SimpleBid", "components": api["components"]}
    return jsonschema.Draft4Validator(root)


def texts(file, name):
    return [element.text for element in etree.parse(file).iterfind(f".//{{*}}{name}")]


def bids_in(file):
    ids, quantities = texts(file, "Bid_TimeSeries/{*}mRID"), texts(file, "quantity.quantity")
    return dict(zip(ids, quantities, strict=True))


def with_summary(result, **changes):
    return replace(result, summary=result.summary.model_copy(update=changes))


@pytest.mark.parametrize(
    ("terms", "product", "codes", "total_mw"),
    [
        (FCR_D, {}, "C27 A01 Z02", "15.5"),
        (FCR_D | {"fcr_d_type": "static"}, {"direction": "down"}, "C27 A02 Z03", "15.5"),
        (FCR_N, {"direction": "symmetric"}, "C26 A03", "7.7"),
    ],
)
def test_fingrid_files_validate(export, run_of, xsd, terms, product, codes, total_mw):
    done = export(run_of(**product), "fingrid", terms)
    xsd.assertValid(etree.parse(done.path))
    names = ("businessType", "flowDirection.direction", "standard_MarketProduct.marketProductType")
    assert {code for name in names for code in texts(done.path, name)} == set(codes.split())
    assert sum(map(Decimal, bids_in(done.path).values())) == Decimal(total_mw)
    assert all(re.fullmatch(r"\d+\.\d\d", price) for price in texts(done.path, "price.amount"))
    assert set(texts(done.path, "start")) == {"2024-10-27T11:00Z"}
    assert "buffer" not in str(done.warnings)  # generators store nothing
    assert ("these devices sell no" in str(done.assumed)) == (terms != FCR_N)
    assert "check character" not in str(done.warnings)
    assert not xsd.validate(etree.fromstring(done.path.read_bytes().replace(b"11:00Z", b"11:00")))


def test_a_finnish_day_is_two_documents(export, finnish_day, xsd):
    done = export(finnish_day, "fingrid", FCR_D)
    xsd.assertValid(etree.parse(done.path))
    assert done.bids.start_utc.nunique() == 24
    assert texts(done.path, "start")[0] == "2024-10-26T22:00Z"
    assert "--market-day 2024-10-26" in str(done.warnings)
    eve = export(finnish_day, "fingrid", FCR_D, market_day=date(2024, 10, 26))
    assert set(eve.bids.start_utc) == {"2024-10-26T21:00:00Z"}
    assert export(finnish_day, out="all.csv").bids.bid_id.is_unique
    with pytest.raises(InputError, match="holds bids for 2024-10-26"):
        export(finnish_day, "fingrid", FCR_D, replaces=eve.path)


def test_withdrawing_hours_beyond_the_run_is_warned_of(export, finnish_day):
    whole = export(finnish_day, "fingrid", FCR_D)
    hour = export(finnish_day.runs[6], "fingrid", FCR_D, replaces=whole.path)
    assert len(hour.withdrawn) == len(whole.bids) - len(hour.bids)
    assert f"{len(hour.withdrawn)} of the withdrawn bids are for hours" in str(hour.warnings)


def test_replacing_updates_and_withdraws(export, run_of, xsd):
    first = export(run_of(), "fingrid", FCR_D, "first.xml").path
    before = bids_in(first)
    assert bids_in(export(run_of(), "fingrid", FCR_D).path) == before
    smaller = with_summary(run_of(), q_safe_kw=1500, name="renamed")
    second = export(smaller, "fingrid", FCR_D, "second.xml", replaces=first)
    xsd.assertValid(etree.parse(second.path))
    kept, *gone = before
    assert bids_in(second.path) == {kept: "1.5"} | dict.fromkeys(gone, "0.0")
    assert second.withdrawn == tuple(gone)
    assert texts(second.path, "createdDateTime") > texts(first, "createdDateTime")
    assert texts(second.path, "mRID")[0] != texts(first, "mRID")[0]
    third = export(with_summary(smaller, q_safe_kw=0), "fingrid", FCR_D, replaces=second.path)
    assert bids_in(third.path) == {kept: "0.0"}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (EIC, "44X-SOMEONE-ELSE", "holds the bids of"),
        ("C27", "C26", "another product"),
        ("</Period>", "", "not a ReserveBid"),
        ("<ReserveBid_", "<!DOCTYPE x><ReserveBid_", "DOCTYPE"),
        (">30.00<", ">NaN<", "out of range"),
    ],
)
def test_a_foreign_document_is_not_replaced(export, run_of, old, new, cause):
    file = export(run_of(), "fingrid", FCR_D).path
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        export(run_of(), "fingrid", FCR_D, replaces=file)


def test_regelleistung_bids_validate(export, run_of, simple_bid):
    done = export(run_of(duration_h=4), "regelleistung", AFRR | {"markup_per_mw_h": 0.07})
    bids = json.loads(done.path.read_text(), parse_float=Decimal)
    for bid in bids:
        simple_bid.validate(bid)
        assert (bid["deliveryDate"], bid["productName"]) == ("2024-10-27", "POS_12_16")
        assert re.fullmatch(r"[\w-]{1,36}", bid["tag"])
    found = [(bid["offeredQuantity"]["quantity"], str(bid["prices"][0]["amount"])) for bid in bids]
    assert found == [(3, "30.07"), (12, "80.07")]
    assert not simple_bid.is_valid(bids[0] | {"productName": "POS_12_13"})
    again = export(run_of(duration_h=4), "regelleistung", AFRR, replaces=done.path)
    assert [bid["tag"] for bid in bids] == list(again.bids.bid_id)
    assert re.search(f"delete the earlier bids.*{bids[0]['tag']}", str(again.warnings))


def test_fcr_is_priced_for_the_hours_that_its_block_has(export, run_of, simple_bid):
    run = run_of(direction="symmetric", duration_h=5, start="2024-10-27T00:00:00")
    bid = json.loads(export(run, "regelleistung", FCR).path.read_text(), parse_float=Decimal)[0]
    simple_bid.validate(bid)
    assert (bid["productName"], bid["prices"][0]["amount"]) == ("NEGPOS_00_04", 5 * 30)


def test_up_and_down_together_each_cover_the_cost(export, run_of):
    run = run_of(direction="symmetric", down_ratio=0.5)
    last = export(run, "fingrid", FCR_D).bids.groupby("direction").last()
    assert last.cumulative_mw.to_dict() == {"up": 10.3, "down": 5.1}
    assert last.price_per_mw_h.to_dict() == {"up": 80, "down": 160}


@pytest.mark.parametrize(("name", "read"), [("b.csv", pd.read_csv), ("b.xlsx", pd.read_excel)])
def test_a_table_keeps_markup_apart(export, run_of, name, read):
    terms = {"currency": "DKK", "exchange_rate": 7.5, "markup_share": 0.1, "markup_per_mw_h": 1}
    first = read(export(run_of(), "table", terms, name).path).iloc[0]
    assert (first.start, first.start_utc) == ("2024-10-27T12:00:00+01:00", "2024-10-27T11:00:00Z")
    assert (first.cost_per_mw_h, first.markup_per_mw_h, first.price_per_mw_h) == (225, 23.5, 248.5)
    assert (first.quantity_mw, first.currency) == (3, "DKK")


def test_bids_stop_at_the_safe_quantity_and_the_feasible_share(export, run_of, finnish_day):
    run = with_summary(run_of(), q_safe_kw=1234.9)
    assert list(export(run).bids.cumulative_mw) == [1.234]
    assert export(run, up_to="max").bids.cumulative_mw.max() == 15.55
    day = with_summary(finnish_day, feasible_share=0.4)
    assert export(day).bids.cumulative_mw.max() == 6.22
    unscaled = export(day, scale=False)
    assert unscaled.bids.cumulative_mw.max() == 15.55
    assert "NOT scaled" in str(unscaled.warnings)


def test_a_window_that_falls_short_says_by_how_much(export, finnish_day, tmp_path):
    weak = with_summary(finnish_day.runs[5], q_safe_kw=925.5)
    with pytest.raises(InputError, match=r"74\.50 kW short"):
        export(weak, "fingrid", FCR_D)
    assert not (tmp_path / "bids").exists()
    done = export(replace(finnish_day, runs=(weak, finnish_day.runs[6])), "fingrid", FCR_D)
    assert done.bids.start.nunique() == 1
    assert "74.50 kW short" in str(done.left_out)


def test_losses_are_warned_of(export, run_of):
    errors = {"max_voltage_error_pu": 0, "reserve_error_kw": -311, "reserve_error_share": -0.02}
    run = with_summary(run_of(), ac=AcCheck(realisations=1, violations=(), **errors))
    assert "15239.00 kW of 15550.00 kW" in str(export(run).warnings)


def test_without_a_curve_the_market_file_gives_the_price(export, run_of):
    assert export(run_of("CHF", curve=False)).bids.price_per_mw_h.isna().all()
    done = export(run_of("CHF", curve=False), "fingrid", FCR_D | {"price_per_mw_h": 4.001})
    assert texts(done.path, "price.amount") == ["4.01", "4.01"]


@pytest.mark.parametrize(
    ("format", "terms", "run", "cause"),
    [
        ("fingrid", FCR_N, {}, "symmetric, and the run's direction is up"),
        ("fingrid", FCR_N, {"direction": "symmetric", "down_ratio": 0.5}, "down_ratio = 0.5"),
        ("fingrid", FCR_D, {"duration_h": 4}, "blocks of 1 h"),
        ("fingrid", FCR_D | {"block_h": 4}, {"duration_h": 4}, "last one hour"),
        ("fingrid", FCR_D, {"start": "2024-10-27T12:30:00"}, "from a whole hour"),
        ("fingrid", FCR_D, {"ramp_min": 6}, "allows 0.125"),
        ("fingrid", FCR_N, {"ramp_min": 6}, "allows 3"),
        ("table", AFRR, {"ramp_min": 6}, "allows 5"),
        ("table", FCR, {"ramp_min": 6}, "allows 0.5"),
        ("fingrid", FCR_D, {"currency": "CHF"}, "exchange_rate, in EUR per CHF"),
        ("fingrid", FCR_D | {"exchange_rate": 0.9}, {}, "nothing to convert"),
        ("fingrid", FCR_D | {"currency": "SEK"}, {}, "must be EUR"),
        ("fingrid", FCR_D, {"currency": "CHF", "curve": False}, "must give price_per_mw_h"),
        ("fingrid", FCR_D | {"min_mw": 0.1}, {}, "1 to 10 MW"),
        ("fingrid", FCR_D | {"max_mw": 11}, {}, "1 to 10 MW"),
        ("fingrid", FCR_D | {"max_mw": 1.5}, {}, "cannot be split"),
        ("fingrid", FCR_D | {"step_mw": 0.05}, {}, "multiple of 0.1"),
        ("fingrid", FCR_D | {"price_tick": 0.001}, {}, "multiple of 0.01"),
        ("fingrid", AFRR, {}, "fcr-d or fcr-n(.|\n)*sender_eic"),
        ("fingrid", None, {}, "needs --market"),
        ("regelleistung", {"product": "afrr"}, {"duration_h": 4}, "zone: a value is required"),
        ("regelleistung", AFRR, {"duration_h": 4, "start": "2024-10-27T13:00:00"}, "13:00 to 17"),
        ("table", {"max_mw": 0.001}, {}, "more than 10,000 bids"),
        ("table", {"format": 2}, {}, "market format 1"),
        ("table", {"markup": 1, "min_mw": "1"}, {}, "must be a number(.|\n)*did you mean markup_"),
        ("table", {"markup_per_mw_h": -1, "zone": "x"}, {}, "2 faults"),
        ("table", {"min_mw": float("nan")}, {}, "min_mw"),
    ],
)
def test_refusals(export, run_of, tmp_path, format, terms, run, cause):
    with pytest.raises(InputError, match=cause):
        export(run_of(**run), format, terms)
    assert not (tmp_path / "bids").exists()


def test_the_command_with_an_example_market(case, tmp_path):
    block = {"product.start": "2024-10-27T12:00:00", "product.duration_h": 4}
    assess(case, tmp_path, overrides=SETTINGS | block, **QUICK)
    market = ROOT / "scenarios/markets/regelleistung-afrr.toml"
    words = ["export", tmp_path, "--format=regelleistung", "--market", market, "--out"]
    done = CliRunner().invoke(app, list(map(str, [*words, tmp_path / "bids.json"])))
    assert "15 MW in 2 bids, at 33.00 to 88.00 EUR" in done.stdout
    with pytest.raises(InputError, match="is a file of a run"):
        export_bids(tmp_path, tmp_path / "supply_curve.csv")
