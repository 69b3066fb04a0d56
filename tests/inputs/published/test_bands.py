"""A vendor's P10 and P90 around a forecast."""

import numpy as np
import pandas as pd
import pytest

from support.importing import import_text, run_import
from support.places import shared
from vpp_reserve import InputError, import_table

BAND = {"pv": 0.5, "pv_p10": 0.3, "pv_p90": 0.8}
WHOLE = {"pv": 0.5, "pv_actual": 0.6, "pv_p10": 0.3, "pv_p90": 0.8}
NO_BAND = {"pv": 0.5, "pv_actual": 0.6}


def table(header, *cells, start=10):
    rows = cells if len(cells) > 1 else cells * 2
    lines = (f"2024-04-15T{hour:02}:00Z,{row}" for hour, row in enumerate(rows, start))
    return "\n".join([f"time,{header}", *lines])


def first_row(outcome):
    return outcome.table.iloc[0, 1:].dropna().to_dict()


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("pv_p10,pv,pv_p90,pv_actual", ".3,.5,.8,.6", "", WHOLE),
        ("pv,pv_p10,pv_p90", ".5,.3,.8", "", BAND),
        ("pv_p10,pv_p90", ".3,.8", "", {"pv_p10": 0.3, "pv_p90": 0.8}),
        ("roof,roof_p10,roof_p90", ".5,.3,.8", "", {"roof": 0.5, "roof_p10": 0.3, "roof_p90": 0.8}),
        *((f"Solar forecast,{low},{low.replace('1', '9')}", ".5,.3,.8", "", BAND) for low in (
            "P10", "q10", "q0.1", "10%", "Solar (10 %)", "Solar forecast P10", "confidence 10",
            "10th percentile", "PV P10", "SolarForecastP10")),
        ("Solar day-ahead,Solar P10,Solar P90,Solar", ".5,.3,.8,.6", "", WHOLE),
        ("Solar P10,Solar P25,Solar P50,Solar P90", ".3,.4,.5,.8", "", BAND),
        ("Solar 10%,Solar 50%,Solar 90%", ".3,.5,.8", "", BAND),
        ("Solar forecast,Solar actual,Actual P10,Actual P90", ".5,.6,.3,.8", "", NO_BAND),
        ("Solar forecast,Solar actual,Wind P10,Wind P90", ".5,.6,.3,.8", "", NO_BAND),
        ("Solar forecast,Solar actual,P10,P90", ".5,.6,low,.8", "", NO_BAND),
        ("Solar forecast,Solar actual,P100,P900", ".5,.6,.3,.8", "", NO_BAND),
        ("Solar day-ahead,Solar actual,Intraday P10,Intraday P90", ".5,.6,.3,.8", "", NO_BAND),
        ("Solar day-ahead,Solar intraday,Solar actual,P10,P90", ".5,.4,.6,.3,.8", "", NO_BAND),
        ("Solar day-ahead,Solar P90", ".5,.3", "", {"pv": 0.5}),
        ("Solar forecast P90,Solar actual", ".3,.6", "", {"pv_actual": 0.6}),
        ("P10,P90,actual", ".8,.5,.6", "--column pv=P90", NO_BAND),
        ("pv,pv_actual,pv_p10,pv_p90", ".5,.6,.3,.8", "--column pv_p10=", NO_BAND),
        ("Forecast,Forecast low,Forecast high", ".5,.3,.8",
         "--column pv_p10=low --column pv_p90=high", BAND),
        ("Solar forecast (kW),P10,P90", "5,3,8", "--peak-kw 10", BAND),
        ("Solar forecast (kW),P10 (W),P90 (W)", "5,3000,8000", "--peak-kw 10", BAND),
        ("Solar forecast (MW),P10 (MW),P90 (MW)", "5,3,8", "--unit pv=kW --peak-kw 10", BAND),
        ("Solar forecast,10%,90%,capacity", "5,3,8,10", "", BAND),
        ("Solar forecast,Solar actual (kW),P10,P90", "5,6,3,8", "--peak-kw 10", WHOLE),
        ("pv,load,load_p10,load_p90", ".5,.4,.3,.8", "",
         {"pv": 0.5, "load": 0.4, "load_p10": 0.3, "load_p90": 0.8}),
    ],
)  # fmt: skip
def test_the_band_of_a_history(tmp_path, header, cells, options, expected):
    found = first_row(import_text("history", table(header, cells), options, tmp_path))
    assert found == pytest.approx(expected)
    assert list(found) == list(expected)


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("PV (kW),PV P10,PV P90", "5,3,8", "--peak-kw 10", BAND),
        ("pv,a,b", ".5,.3,.8", "--column pv_p10=a --column pv_p90=b", BAND),
        ("pv,temp,P10,P90", ".5,9,.3,.8", "", {"pv": 0.5, "temperature_c": 9}),
        ("pv_power_rooftop,pv_power_rooftop10,pv_power_rooftop90", "5,3,8", "--peak-kw 10", BAND),
        ("Temp (°F),Temp P10,Temp P90", "50,41,59", "",
         {"temperature_c": 10, "temperature_c_p10": 5, "temperature_c_p90": 15}),
    ],
)  # fmt: skip
def test_the_band_of_weather(tmp_path, header, cells, options, expected):
    outcome = import_text("weather", table(header, cells), options, tmp_path)
    assert first_row(outcome) == pytest.approx(expected)


def test_a_band_that_is_left_is_mentioned(tmp_path):
    outcome = import_text("history", table("Solar day-ahead,Solar P90", ".5,.3"), "", tmp_path)
    assert "--column pv_p10=THEIRS" in outcome.notes


def test_half_a_band(tmp_path):
    outcome = import_text("history", table("pv,pv_p90", ".5,.8"), "", tmp_path)
    assert "half a band; --column pv_p10=" in outcome.warnings


def test_one_column_is_not_both_ends(tmp_path):
    options = "--column pv_p10=a --column pv_p90=a"
    with pytest.raises(InputError, match="is also the column of pv_p90"):
        import_text("history", table("pv,a", ".5,.3"), options, tmp_path)


def test_each_file_is_put_the_right_way_up(tmp_path):
    header = "Solar forecast,P10,P90"
    files = [table(header, ".5,.8,.3", "0,0,0"), table(header, ".5,.3,.8", start=12)]
    outcome = import_text("history", files, "", tmp_path)
    assert (outcome["pv_p10"], outcome["pv_p90"]) == ([0.3, 0, 0.3, 0.3], [0.8, 0, 0.8, 0.8])
    assert outcome.warnings.count("swapped") == 1
    assert "refuses" not in outcome.warnings


def test_rows_that_miss_their_forecast_are_named(tmp_path):
    text = table("pv,pv_p10,pv_p90", ".5,.3,.8", ".5,.6,.8", ".5,.3,.4", ".5,.5,.5")
    outcome = import_text("history", text, "", tmp_path)
    assert outcome["pv_p10"] == [0.3, 0.6, 0.3, 0.5]
    assert "above the forecast pv on line 3 (2024-04-15T11:00+00:00);" in outcome.warnings
    assert "below the forecast pv on line 4 (2024-04-15T12:00+00:00);" in outcome.warnings


def test_appending_loses_nothing(tmp_path):
    def append(text):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return import_table("history", tmp_path / "in.csv", tmp_path / "out.csv", append=True)

    assert not append(table("pv,pv_actual", ".5,.6")).warnings
    assert not append(table("Solar forecast,P10,P90", ".5,.3,.8", start=12)).warnings
    assert not append(table("Solar actual", ".6", start=12)).warnings
    (warning,) = append(table("pv", ".9", ".5", start=13)).warnings
    assert "below the forecast pv on line 5 " in warning
    assert not append(table("pv", ".5", start=15)).warnings
    found = pd.read_csv(tmp_path / "out.csv").iloc[:, 1:].fillna(0).to_dict("list")
    assert found == {
        "pv": [0.5, 0.5, 0.5, 0.9, 0.5, 0.5, 0.5],
        "pv_actual": [0.6, 0.6, 0.6, 0.6, 0, 0, 0],
        "pv_p10": [0, 0, 0.3, 0.3, 0, 0, 0],
        "pv_p90": [0, 0, 0.8, 0.8, 0, 0, 0],
    }


def test_elias_file_for_tomorrow(tmp_path):
    header = "Measured & Upscaled,Most recent forecast,Most recent P10,Most recent P90,"
    header += "Day Ahead 11AM forecast,Day Ahead 11AM P10,Day Ahead 11AM P90,Monitored capacity"
    outcome = import_text("history", table(header, ",4,2,7,5,3,8,10"), "", tmp_path)
    assert first_row(outcome) == pytest.approx(BAND)


@pytest.mark.parametrize("horizon", ["", "dayahead", "weekahead", "mostrecent"])
def test_elias_band_is_of_the_forecasts_horizon(tmp_path, horizon):
    raw = pd.read_csv(shared("data/history/elia-solar-2024.csv.gz"), nrows=96)
    options = f"--column pv={horizon}forecast" if horizon else ""
    outcome = import_text("history", raw.to_csv(index=False), options, tmp_path)
    ends = ("forecast", "confidence10", "confidence90")
    theirs = raw[[(horizon or "dayahead11h") + end for end in ends]]
    shares = theirs.div(raw.monitoredcapacity, axis=0)[::-1]
    np.testing.assert_allclose(outcome.table[list(BAND)], shares, atol=1e-6)


def test_gefcoms_quantiles(tmp_path):
    raw = pd.read_csv(shared("data/history/gefcom-solar.csv.gz"), nrows=144)
    raw.to_csv(tmp_path / "in.csv", index=False)
    outcome = run_import("history", tmp_path / "in.csv", "--where site=2 --column pv=q50", tmp_path)
    theirs = raw.loc[raw.site == 2, ["q50", "actual", "q10", "q90"]]
    np.testing.assert_allclose(outcome.table[list(WHOLE)], theirs)
