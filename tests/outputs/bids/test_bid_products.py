"""`export` judges a fleet with stores by its product's endurance and buffer."""

from functools import cache

import pytest

from support.cases import write_case
from support.certain import cars
from vpp_reserve import InputError, assess, export_bids

BATTERY = {"id": "b", "p_kw": 20_000, "e_kwh": 20_000, "eta_charge": 1, "eta_discharge": 1}
TABLES = {"batteries": [BATTERY], "generators": [{"id": "g", "p_kw": 5000}]}
QUICK = {"method": "mc", "samples": 40, "workers": 1, "solver": "highs", "curve": False}
BASE = {"direction": "symmetric", "reliability": 0.9, "ramp_min": 0.1}
FCR = {"market": "fcr", "duration_h": 4}
AFTER = {"recovery": "after-window"}
NO_BUFFER = {"min_buffer_share": 0}
QUARTER = {"duration_h": 0.25, "step_min": 15, **AFTER}


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    @cache
    def run_of(table, product):
        folder = tmp_path_factory.mktemp("case")
        case = write_case(folder, product=BASE | dict(product), **{table: TABLES[table]})
        return assess(case, **QUICK)

    def export(product, terms, table="batteries", **options):
        folder, market = tmp_path_factory.mktemp("bids"), None
        if terms is not None:
            market = folder / "market.toml"
            lines = (f"{key} = {x!r}\n" for key, x in (terms | {"price_per_mw_h": 1}).items())
            market.write_text("".join(lines))
        run = run_of(table, tuple(product.items()))
        return export_bids(run, folder / "bids.txt", market=market, **options)

    return export


def test_a_run_brings_its_product(export):
    done = export(FCR, {"zone": "amprion"}, format="regelleistung")
    assert '"productType": "FCR"' in done.path.read_text()
    assert list(done.bids.quantity_mw) == [16]


def test_without_a_market_file_a_table_has_any_size(export):
    assert list(export(FCR | {"endurance_min": 90}, None).bids.quantity_mw) == [6.666]
    assert list(export(FCR | {"endurance_min": 90}, {}).bids.quantity_mw) == [6]


@pytest.mark.parametrize(
    ("product", "terms", "cause"),
    [
        (FCR | {"endurance_min": 15}, {}, "endurance_min = 15, and fcr asks for 30 min"),
        (FCR | {"endurance_min": 15}, None, "assess with product.endurance_min = 30"),
        (FCR, {"product": "afrr"}, "endurance_min = 30, and afrr asks for 60 min"),
        (FCR, {"min_endurance_min": 45}, "asks for 45 min"),
        (QUARTER, {"product": "afrr", "block_h": 0.25}, "only its window of 15 min"),
        (FCR, {"min_buffer_share": 25}, "min_buffer_share = 25: is a share"),
        ({"duration_h": 4}, {"product": "fcr"} | NO_BUFFER, "undersells(.|\n)*endurance_min = 30"),
        (
            FCR | {"buffer_share": 0.1},
            None,
            "25% buffer in the other direction, and the run has 10%",
        ),
        (FCR | {"endurance_min": 90}, {"product": "afrr"}, "100% buffer"),
        (AFTER, {"product": "fcr-n"}, 'product.market = "fcr-n", which sets .* = 0.34'),
        (FCR, {"min_buffer_share": 0.5}, "product.buffer_share = 0.5"),
    ],
)
def test_refusals(export, product, terms, cause):
    with pytest.raises(InputError, match=cause):
        export(product, terms)


@pytest.mark.parametrize(
    ("product", "terms", "warned"),
    [
        (FCR, {}, []),
        (FCR | {"endurance_min": 90, "buffer_share": 1}, {"product": "afrr"}, []),
        (FCR | {"endurance_min": 15}, {"min_endurance_min": 15}, []),
        (FCR | {"buffer_share": 0.1}, {"min_buffer_share": 0.1}, []),
        (AFTER, {"product": "fcr-d"} | NO_BUFFER, ["undersells its stores"]),
        (AFTER, {}, []),
        ({"market": "fcr-d", "direction": "down"}, {}, []),
    ],
)
def test_warnings(export, product, terms, warned):
    own = [text for text in export(product, terms).warnings if not text.startswith("the run says")]
    assert len(own) == len(warned), own
    assert all(words in text for words, text in zip(warned, own, strict=True)), own


def test_a_fleet_without_stores_needs_no_endurance_or_buffer(export):
    assert export(QUARTER, {"product": "fcr", "block_h": 0.25}, "generators").warnings == ()
    assert export(FCR | {"endurance_min": 1}, {}, "generators").bids.quantity_mw.sum() == 2


def test_one_way_chargers_must_last_as_long_as_the_product_that_is_sold_asks(tmp_path):
    product = BASE | {"market": "afrr", "duration_h": 1}
    chargers = [car | {"discharge_kw": 0} for car in cars(3)]
    run = assess(write_case(tmp_path / "case", product=product, ev_sessions=chargers), **QUICK)
    (market := tmp_path / "market.toml").write_text('product = "fcr-n"\n')
    with pytest.raises(InputError, match="to last 120 min, and in the run they last 60"):
        export_bids(run, tmp_path / "bids.csv", market=market)
