"""Prices as a spreadsheet formats them, with their currency in each cell."""

from zoneinfo import ZoneInfo

import pytest

from support.cases import write_case
from support.importing import import_text, run_import
from support.places import ROOT
from vpp_reserve import InputError, load_case
from vpp_reserve.fcrd.reading.prices import read_prices
from vpp_reserve.findings import Findings


def imported(tmp_path, cells, title="price", options=""):
    rows = (f"2024-04-15 0{hour}:00;{cell}\n" for hour, cell in enumerate(cells))
    text = f"time;{title}\n" + "".join(rows)
    return import_text("prices", text, f"--timezone UTC {options}", tmp_path)


def test_a_publishers_file_with_two_signs_in_each_cell(tmp_path):
    path = ROOT / "tests/inputs/faults/euro-sign-in-cell/in.csv"
    options = "--column price_per_mwh=Euro --timezone Europe/Brussels"
    read = run_import("prices", path, options, tmp_path)
    assert read["price_per_mwh"] == [80.5, 81.5, 82.5, 83.5]
    assert read["time"][0] == "2024-10-21T00:00:00+02:00"


@pytest.mark.parametrize(
    ("cells", "currency"),
    [
        (["1.083,50\xa0€", "-5,25 €"], "EUR"),
        (["€ 1083,5", "€ -5,25"], "EUR"),
        (["£1,083.50", "-£5.25"], "GBP"),
        (["CHF 1'083.50", "Fr. -5.25"], "CHF"),
        (["1 083,50 kr.", "−5,25 DKK"], "DKK"),
        (["1083.5 eur", "-5.25"], "EUR"),
        (["$1083.5", "-$5.25"], "currency"),
    ],
)
def test_signs_and_codes_are_read(tmp_path, cells, currency):
    read = imported(tmp_path, cells)
    assert read["price_per_mwh"] == [1083.5, -5.25]
    assert f"in {currency} per MWh" in read.notes


@pytest.mark.parametrize(
    ("cells", "title", "options", "cause"),
    [
        (["80 €", "90 CHF"], "price", "", "line 3, price: is in CHF, but line 2 is in €"),
        (["80 kr", "90 NOK", "70 SEK"], "price", "", "is in SEK, but line 3 is in NOK"),
        (["80 kr", "90 kr"], "price (EUR/MWh)", "", "is in kr, but its title says EUR"),
        (["80 €", "90 €"], "price", "--unit price_per_mwh=CHF/MWh", "meant to be in CHF"),
        (["8 €", "9 €"], "price (ct/kWh)", "", "has cells in €, but its unit is hundredths"),
        (["8 ct", "9 ct"], "price", "", "without the unit"),
        (["0,08 €/kWh", "0,09 €/kWh"], "price", "", "without the unit"),
    ],
)
def test_currencies_that_disagree(tmp_path, cells, title, options, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, cells, title, options)


def test_a_case_takes_its_own_currency_and_only_for_money(tmp_path):
    battery = {"id": "b", "p_kw": 5, "e_kwh": 10, "wear_per_mwh": "CHF 12.50"}
    folder = write_case(tmp_path, batteries=[battery], forecast={"price_per_mwh": "83,50 Fr."})
    case = load_case(folder)
    assert case.fleet.batteries[0].wear_per_mwh == 12.5
    assert set(case.forecast.columns["price_per_mwh"]) == {83.5}
    with pytest.raises(InputError, match="is in CHF, but it is meant to be in EUR"):
        load_case(folder, {"currency": "EUR"})
    with pytest.raises(InputError, match="p_kw = 5 CHF: is not a number"):
        load_case(write_case(tmp_path, batteries=[battery | {"p_kw": "5 CHF"}]))


def test_the_cells_name_the_currency_of_fcr_d_prices(tmp_path):
    (path := tmp_path / "prices.csv").write_text("time;up;down\n2024-04-15 08:00Z;8,5 DKK;3 DKK")
    prices = read_prices([path], ZoneInfo("UTC"), Findings())
    assert (prices.per_mw_h.tolist(), prices.currency) == ([[8.5, 3]], "DKK")
