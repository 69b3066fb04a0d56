"""Importing capacity prices as a column for each product."""

import numpy as np
import pandas as pd
import pytest

from support.importing import import_text, run_import
from support.places import shared
from vpp_reserve import InputError, import_table

FCR = """DATE_FROM;DATE_TO;PRODUCT_TYPE;TENDER_NUMBER;PRODUCTNAME;{0}_{2};{1}_{2}
15.04.2024;15.04.2024;FCR;1;NEGPOS_00_04;60;80
15.04.2024;15.04.2024;FCR;2;NEGPOS_00_04;-;400
""".format("GERMANY", "AUSTRIA", "SETTLEMENTCAPACITY_PRICE_[EUR/MW]")
TITLES = (
    f"{country}_{price}_CAPACITY_PRICE_[(EUR/MW)/h]"
    for country in ("GERMANY", "AUSTRIA")
    for price in ("AVERAGE", "MARGINAL")
)
AFRR = f"""DATE_FROM;DATE_TO;TYPE_OF_RESERVES;PRODUCT;{";".join(TITLES)}
15.04.2024;15.04.2024;aFRR;POS_00_04;1;2;3;4
15.04.2024;15.04.2024;aFRR;NEG_00_04;5;6;7;8
"""


def hours(header, cells):
    return f"time,{header}\n2024-04-14T22:00Z,{cells}\n2024-04-14T23:00Z,{cells}\n"


def by_time(table):
    return table.set_index(pd.to_datetime(table.pop("time"), utc=True))


@pytest.mark.parametrize(
    ("texts", "options", "expected"),
    [
        ([AFRR, FCR], "", {"fcr": 15, "afrr_up": 1, "afrr_down": 5}),
        ([FCR, AFRR], "--column fcr=Austria", {"fcr": 20, "afrr_up": 3, "afrr_down": 7}),
        (FCR, "", {"price_per_mw_h": 15}),
        (AFRR, "--where direction=down", {"price_per_mw_h": 5}),
        (FCR, "--products FCR", {"fcr": 15}),
        (AFRR, "--products afrr_down", {"afrr_down": 5}),
        (AFRR, "--column afrr_up=GERMANY_MARGINAL --column afrr_down=", {"afrr_up": 2}),
        (AFRR, "--column afrr_up_actual=Germany", {"afrr_up_actual": 1, "afrr_down_actual": 5}),
        (hours("price", 4), "--products fcr_n", {"fcr_n": 4}),
        (hours("fcr,price", "3,4"), "", {"price_per_mw_h": 4}),
        (hours("fcr,fcr_actual", "3,400"), "", {"fcr": 3, "fcr_actual": 400}),
        (hours("fcr", 3), "--products fcr_actual", {"fcr_actual": 3}),
        (hours("fcr", 3), "--column fcr_actual=fcr", {"fcr_actual": 3}),
        (hours("aFRR+ marginal,aFRR+ mean,aFRR-", "3,2,1"), "", {"afrr_up": 2, "afrr_down": 1}),
        (hours("FCR-N price,FCR-D up price", "3,2"), "", {"fcr_n": 3, "fcr_d_up": 2}),
        ([hours("a", 1), hours("b", 2)],
         "--column fcr=a --column afrr_up=b --unit afrr_up=EUR/kW/h", {"fcr": 1, "afrr_up": 2000}),
    ],
)  # fmt: skip
def test_the_columns_that_are_written(tmp_path, texts, options, expected):
    table = import_text("capacity-prices", texts, options, tmp_path).table
    assert list(table.iloc[0, 1:].items()) == list(expected.items())


@pytest.mark.parametrize(
    ("texts", "options", "cause"),
    [
        (hours("fcr,fcr_n", "1,2"), "", "two regions, fcr in Continental Europe and fcr_n in"),
        (FCR, "--products afrr_up", "has only prices of fcr"),
        (FCR, "--products fcr,afrr_up", "no prices of afrr_up"),
        (FCR, "--products afrr", "the products are fcr, afrr_up"),
        ([FCR, AFRR.replace("aFRR", "mFRR")], "--products fcr,afrr_up", "which product"),
        (AFRR, "--column price_per_mw_h=Germany", "--products afrr_up,afrr_down"),
        (hours("fcr a,fcr b", "1,2"), "", "--column fcr=THEIRS"),
        (hours("fcr", 1).replace("14T23", "15T02"), "", "--unit fcr=EUR/MW/h"),
    ],
)
def test_what_is_open_is_refused(tmp_path, texts, options, cause):
    with pytest.raises(InputError, match=cause):
        import_text("capacity-prices", texts, options, tmp_path)


def test_a_table_of_products_is_extended(tmp_path):
    def add(text, **options):
        (tmp_path / "in.csv").write_text(text)
        done = import_table("capacity-prices", tmp_path / "in.csv", out, append=True, **options)
        return pd.read_csv(out).iloc[0, 1:].to_dict(), done

    out = tmp_path / "out.csv"
    assert add(AFRR)[0] == {"afrr_up": 1, "afrr_down": 5}
    assert add(FCR)[0] == {"afrr_up": 1, "afrr_down": 5, "fcr": 15}
    row, done = add(hours("fcr,afrr_up", "9,"))
    assert (row, done.dropped) == ({"afrr_up": 1, "afrr_down": 5, "fcr": 9}, ())
    with pytest.raises(InputError, match="two regions"):
        add(hours("fcr_n", 1))
    with pytest.raises(InputError, match="name one with --products"):
        add(hours("price", 1))
    with pytest.raises(InputError, match="is in EUR"):
        add(hours("price (CHF/MW/h)", 1), products="fcr")


@pytest.mark.parametrize(
    ("names", "case", "cells"),
    [
        ("regelleistung-fcr-2024.csv.gz regelleistung-afrr-2024-01-08.xlsx", "battery", 20_494),
        ("germany-2024.csv.gz", "battery", 3 * 8784),
        ("dk2-2022.csv.gz", "nordic-battery", 3 * 8760),
    ],
)
def test_publishers_files_give_the_prices_of_the_plans(tmp_path, names, case, cells):
    paths = [shared(f"data/capacity-prices/{name}") for name in names.split()]
    ours = by_time(run_import("capacity-prices", paths, "", tmp_path).table)
    known = by_time(pd.read_csv(shared(f"plan-cases/{case}/capacity_prices.csv.gz")))
    assert (list(ours), ours.count().sum()) == (list(known), cells)
    np.testing.assert_allclose(ours, known.where(ours.notna()), atol=0.005)


def test_energinets_rows_name_their_product(tmp_path):
    text = "HourUTC,ProductName,PriceTotalEUR\n" + "".join(
        f"2022-03-23 0{hour}:00,{row}\n"
        for hour in (0, 1)
        for row in ("FCR-D ned,1", "FCR-D upp,2", "FCR-N,3", "FFR,4")
    )
    outcome = import_text("capacity-prices", text, "", tmp_path)
    assert outcome.table.iloc[1, 1:].to_dict() == {"fcr_n": 3, "fcr_d_up": 2, "fcr_d_down": 1}
    assert "2 rows are of other products" in outcome.warnings
