"""Every publisher's file, against pandas told exactly how that file is laid out."""

import numpy as np
import pandas as pd
import pytest

from support.cases import write_case
from support.places import shared
from vpp_reserve import InputError, import_table, load_case

GERMAN = {"sep": ";", "decimal": ",", "thousands": ".", "na_values": ["-"]}
SMARD, PVGIS = "prices/smard-2023-2024.csv.gz", "weather/pvgis-konstanz-2007-2016.csv.gz"
NORWAY = "ev/Dataset1_charging_reports.csv.gz"


def data(name):
    return shared(f"data/{name}")


def imported(kind, name, folder, **options):
    result = import_table(kind, data(name), folder / f"{kind}.csv", **options)
    return result, pd.read_csv(result.path)


def assert_unbroken(table, first, rows, step):
    assert table.time[0] == first
    expected = pd.date_range(pd.Timestamp(first).tz_convert("UTC"), periods=rows, freq=step)
    assert pd.DatetimeIndex(pd.to_datetime(table.time, utc=True)).equals(expected)


def test_entsoe_year_with_days_of_23_and_25_hours(tmp_path):
    name = "prices/entsoe-fr-2022.csv.gz"
    result, table = imported("prices", name, tmp_path)
    assert list(table) == ["time", "price_per_mwh"]
    assert_unbroken(table, "2022-01-01T00:00:00+01:00", 8760, "h")
    np.testing.assert_allclose(table.price_per_mwh, pd.read_csv(data(name)).iloc[:, 1].dropna())
    hours = table.time.str[:10].value_counts()
    assert (hours["2022-03-27"], hours["2022-10-30"]) == (23, 25)
    assert [fault.value for fault in result.dropped] == ["27.03.2022 02:00"]
    assert not result.warnings


def test_entsoe_newer_layout(tmp_path):
    name = "prices/entsoe-ch-2025-12-12.csv.gz"
    _, table = imported("prices", name, tmp_path)
    assert_unbroken(table, "2025-12-12T00:00:00+01:00", 24, "h")
    np.testing.assert_allclose(table.price_per_mwh, pd.read_csv(data(name)).iloc[:, 3])


def test_smard_asks_for_the_zone(tmp_path):
    with pytest.raises(InputError, match=r"Schweiz.*--column price_per_mwh=Deutschland/Luxemburg"):
        imported("prices", SMARD, tmp_path)
    _, table = imported("prices", SMARD, tmp_path, columns=["price_per_mwh=Deutschland/Luxemburg"])
    assert_unbroken(table, "2023-01-01T00:00:00+01:00", 17544, "h")
    np.testing.assert_allclose(table.price_per_mwh, pd.read_csv(data(SMARD), **GERMAN).iloc[:, 2])


def test_pvgis(tmp_path):
    result, table = imported("weather", PVGIS, tmp_path)
    raw = pd.read_csv(data(PVGIS), skiprows=10, nrows=87672)
    assert list(table) == ["time", "temperature_c", "pv"]
    assert_unbroken(table, "2007-01-01T00:00:00+00:00", 87672, "h")
    np.testing.assert_allclose(table.pv, raw.P / 1000)
    np.testing.assert_allclose(table.temperature_c, raw.T2m)
    assert len(result.dropped) == 7  # the legend and the copyright


def test_regelleistung(tmp_path):
    name = "activation/regelleistung-2019-10.csv.gz"
    _, table = imported("activation", name, tmp_path)
    raw = pd.read_csv(data(name), skiprows=4, **GERMAN)
    assert list(table) == ["time", "up_mw", "down_mw"]
    assert_unbroken(table, "2019-10-01T00:00:00+02:00", 31 * 96 + 4, "15min")
    np.testing.assert_allclose(table[["up_mw", "down_mw"]], raw[["QUAL. POS", "QUAL. NEG"]])


def test_swissgrid(tmp_path):
    name = "activation/swissgrid-control-area-balance-2024.xlsx"
    _, table = imported("activation", name, tmp_path)
    raw = pd.read_excel(data(name), usecols=[1, 2]).dropna()
    assert_unbroken(table, "2024-01-01T00:00:00+01:00", 28796, "15min")
    np.testing.assert_allclose(table[["up_mw", "down_mw"]], raw * [1, -1])
    assert (table.up_mw.mean(), table.down_mw.mean()) == pytest.approx((16.6, 19.2), abs=0.05)


def test_norwegian_sessions_go_into_a_case(tmp_path):
    result, table = imported("sessions", NORWAY, tmp_path)
    raw = pd.read_csv(data(NORWAY), sep=";", decimal=",").dropna().set_index("session_id")
    assert list(table) == ["id", "charger", "arrival", "departure", "energy_kwh"]
    assert (len(table), len(result.dropped)) == (35377 - 38, 38)
    raw = raw.loc[table.id]
    np.testing.assert_allclose(table.energy_kwh, raw.energy_session)
    assert list(table.charger) == list(raw.user_id)
    assert list(table.arrival.str[:19].str.replace("T", " ")) == list(raw.plugin_time)
    assert list(table.departure.str[:19].str.replace("T", " ")) == list(raw.plugout_time)
    assert sum("occurs twice" in warning for warning in result.warnings) == 3
    assert any(warning.startswith("89 sessions begin") for warning in result.warnings)

    settings = """fleet.ev_sessions = "sessions.csv"
    sessions = {charge_kw = 7.4, e_kwh = 60, soc_departure = 0.9}"""
    sessions = load_case(write_case(tmp_path, settings=settings)).fleet.ev_sessions
    np.testing.assert_allclose([s.energy_kwh for s in sessions], table.energy_kwh)
