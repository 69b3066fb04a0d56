"""Importing forecasts with their actual values, and the prices of reserve capacity."""

import numpy as np
import pandas as pd
import pytest

from support.importing import import_text, run_import
from support.places import shared
from vpp_reserve import InputError

UTC = "--timezone UTC"
AVERAGE = "--column price_per_mw_h=GERMANY_AVERAGE_CAPACITY"


def hourly(header, *cells):
    return "\n".join([header, *(f"2024-04-15 {h:02}:00,{c}" for h, c in enumerate(cells, 10))])


def test_elia_gives_the_hourly_shares_of_the_reference_case(tmp_path):
    outcome = run_import("history", shared("data/history/elia-solar-2024.csv.gz"), "", tmp_path)
    assert list(outcome.table) == ["time", "pv", "pv_actual", "pv_p10", "pv_p90"]
    assert "weekaheadforecast" in outcome.warnings
    ours = outcome.table.set_index(pd.to_datetime(outcome.table.pop("time"))).resample("h").mean()
    case = pd.read_csv(shared("cases/history-pv/forecast.csv.gz"), index_col=0, parse_dates=True)
    case = case[["pv", "pv_actual"]].dropna()
    assert len(case) > 8000
    np.testing.assert_allclose(ours.loc[case.index, case.columns], case, atol=1e-4)


def test_entsoe_load(tmp_path):
    path = shared("data/history/entsoe-load-ch-2023.csv.gz")
    outcome = run_import("history", path, "--peak-kw 1e7", tmp_path)
    raw = pd.read_csv(path).iloc[:, 1:].dropna(how="all")
    assert (len(outcome.table), outcome["time"][0]) == (8760, "2023-01-01T00:00:00+01:00")
    np.testing.assert_allclose(outcome.table[["load", "load_actual"]], raw / 1e4)


def test_households_under_a_name_of_the_users(tmp_path):
    path = shared("data/history/wpuq-households-2020.csv.gz")
    options = "--column house=Predict --unit house=W --peak-kw 30"
    table = run_import("history", path, options, tmp_path).table
    raw = pd.read_csv(path)[["Predict", "Agg Load"]]
    np.testing.assert_allclose(table[["house", "house_actual"]], raw / 30_000)


@pytest.mark.parametrize(
    ("kind", "header", "options", "expected"),
    [
        ("history", "a,b,c", "--column mill=b --column mill_actual=a",
         {"mill": 4, "mill_actual": 2}),
        ("history", "roof_actual,roof,c", "", {"roof": 4, "roof_actual": 2}),
        ("history", "PV forecast (kW),measured,c", "--peak-kw 10", {"pv": 0.2, "pv_actual": 0.4}),
        ("history", "Solar Prognose,Ist,Capacity", "", {"pv": 0.25, "pv_actual": 0.5}),
        ("history", "pv fc (kW),pv real (kW),size (MWp)", "--column capacity=size",
         {"pv": 2 / 8000, "pv_actual": 4 / 8000}),
        ("history", "load forecast (W),load (kW),c", "", {"load": 0.002, "load_actual": 4}),
        ("history", "a,b,c", "--column load_actual=a --column load=", {"load_actual": 2}),
        ("history", "Temp forecast,Temp observed,c", "",
         {"temperature_c": 2, "temperature_c_actual": 4}),
        ("weather", "pv (%),meter,temp", "--column pv_actual=meter",
         {"temperature_c": 8, "pv": 0.02, "pv_actual": 0.04}),
    ],
)  # fmt: skip
def test_any_file_of_forecasts(tmp_path, kind, header, options, expected):
    text = hourly(f"time,{header}", "2,4,8", "2,4,8")
    table = import_text(kind, text, f"{UTC} {options}", tmp_path).table
    assert table.iloc[0, 1:].to_dict() == pytest.approx(expected)


def test_a_pair_of_unlike_sizes_is_doubted(tmp_path):
    text = hourly("time,load,load_actual", "2,21", "3,29")
    assert "are both in one unit?" in import_text("history", text, UTC, tmp_path).warnings


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("forecast,actual", "", "do not say what is forecast"),
        ("load forecast 1,load forecast 2", "", "could be any of"),
        ("a,b", "--column pv=a", "--column pv_actual=THEIRS"),
        ("a,b", "--column pv=a --column pv_actual=a", "name two columns"),
        ("pv forecast (kW),pv (kW)", "", "--peak-kw"),
        ("load forecast (MW),load (kW)", "", "not all in one unit"),
        ("a,b", "--column +x=a", "a profile's name"),
    ],
)
def test_a_history_that_is_open_is_refused(tmp_path, header, options, cause):
    with pytest.raises(InputError, match=cause):
        import_text("history", hourly(f"time,{header}", "1,1", "1,1"), f"{UTC} {options}", tmp_path)


@pytest.mark.parametrize(
    ("name", "options", "hours", "mean"),
    [
        ("fcr-2024.csv.gz", "--column price_per_mw_h=Germany", 8784, 16.27),
        ("fcr-2024.csv.gz", "--column price_per_mw_h=Switzerland", 8760, 16.09),
        ("afrr-2024-01-08.xlsx", f"{AVERAGE} --where direction=up", 5855, 12.06),
        ("afrr-2024-01-08.xlsx", f"{AVERAGE} --where direction=down", 5855, 11.63),
    ],
)
def test_tender_results(tmp_path, name, options, hours, mean):
    path = shared(f"data/capacity-prices/regelleistung-{name}")
    table = run_import("capacity-prices", path, options, tmp_path).table
    assert list(table) == ["time", "price_per_mw_h"]
    assert (len(table), table.time[0]) == (hours, "2024-01-01T00:00:00+01:00")
    assert table.price_per_mw_h.mean() == pytest.approx(mean, abs=0.005)


BLOCKS = "DATE_FROM;DATE_TO;PRODUCTNAME;DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"


@pytest.mark.parametrize(("day", "hours"), [("31.03", 3), ("15.04", 4), ("27.10", 5)])
def test_a_block_earns_its_price_however_long_it_is(tmp_path, day, hours):
    text = BLOCKS + f"{day}.2024;{day}.2024;NEGPOS_00_04;60"
    assert (
        import_text("capacity-prices", text, "", tmp_path)["price_per_mw_h"] == [60 / hours] * hours
    )


def test_two_directions_are_not_mixed(tmp_path):
    text = BLOCKS + "15.04.2024;15.04.2024;POS_00_04;60\n15.04.2024;15.04.2024;NEG_04_08;20"
    with pytest.raises(InputError, match="--where 'direction=up'"):
        import_text("capacity-prices", text, "", tmp_path)


def test_a_price_per_mw_of_longer_rows_must_say_per_what(tmp_path):
    rows = (f"2024-10-27 {hour:02}:00,20" for hour in (0, 4, 8, 12))
    text, zone = "\n".join(["time,price (EUR/MW)", *rows]), "--timezone Europe/Berlin"
    with pytest.raises(InputError, match="per hour or per row"):
        import_text("capacity-prices", text, zone, tmp_path)
    outcome = import_text("capacity-prices", text, f"{zone} --unit price_per_mw_h=EUR/MW", tmp_path)
    assert outcome["price_per_mw_h"] == [4] * 5 + [5] * 12
