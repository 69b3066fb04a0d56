"""Likely unit mistakes are named, and sound cases raise no alarm."""

import pandas as pd
import pytest

from support.cases import write_case
from support.networks import library_net
from support.places import case_folder
from vpp_reserve import InputError, load_case

SOUND = (
    "battery ev-only feeder97 heat-pump line-limit pv-only riehen77 two-generators voltage-limit"
)


@pytest.mark.parametrize("name", SOUND.split())
def test_no_false_alarm(name):
    assert load_case(case_folder(name)).warnings == ()


@pytest.mark.parametrize(
    ("table", "column", "factor", "hint"),
    [
        ("loads", "p_kw", 1e-3, "in MW"),
        ("loads", "p_kw", 1e3, "in W"),
        ("loads", "q_kvar", 1e3, "in kvar"),
        ("generators", "p_kw", 1e-3, "in MW"),
        ("generators", "p_kw", 1e3, "in W"),
        ("heat_pumps", "p_kw", 1e3, "in W"),
        ("heat_pumps", "c_kwh_per_k", 1e3, "kWh/K"),
        ("batteries", "e_kwh", 1e3, "in kWh"),
        ("batteries", "e_kwh", 1e-3, "in kWh"),
        ("batteries", "wear_per_mwh", 1e-3, "per kWh"),
        ("ev_sessions", "charge_kw", 1e3, "in W"),
        ("ev_sessions", "e_kwh", 1e3, "in Wh"),
        ("ev_sessions", "energy_kwh", 1e-3, "in MWh"),
        ("forecast", "price_per_mwh", 1e-3, "is it per kWh"),
        ("forecast", "price_per_mwh", 0.1, "cents per kWh"),
        ("forecast", "price_per_mwh", 100, "cents per MWh"),
        ("forecast", "household", 100, "per cent"),
    ],
)
def test_a_column_in_another_unit(tmp_path, table, column, factor, hint):
    folder = case_folder("feeder97")
    rows = pd.read_csv(folder / f"{table}.csv")
    rows.assign(**{column: rows[column] * factor}).to_csv(tmp_path / "changed.csv", index=False)
    key = "forecast.file" if table == "forecast" else f"fleet.{table}"
    warning = load_case(folder, {key: str(tmp_path / "changed.csv")}).warnings[0]
    assert f"changed.csv, {column}: " in warning
    assert hint in warning


def test_fahrenheit_is_suspect_and_kelvin_impossible(tmp_path):
    pumps = [{"id": "h", "p_kw": 3, "cop": 3, "r_k_per_kw": 4, "c_kwh_per_k": 10}]
    case = load_case(write_case(tmp_path, heat_pumps=pumps, forecast={"temperature_c": 41}))
    assert "Fahrenheit" in case.warnings[0]
    with pytest.raises(InputError, match="kelvin"):
        load_case(write_case(tmp_path, heat_pumps=pumps, forecast={"temperature_c": 278}))


@pytest.mark.parametrize(("factor", "hints"), [(1e3, []), (1, ["MW"]), (1e6, ["W"])])
def test_medium_voltage_loads_of_hundreds_of_kw(tmp_path, factor, hints):
    net = library_net("case33bw")
    loads = [{"id": i, "bus": row.bus, "p_kw": row.p_mw * factor} for i, row in net.load.iterrows()]
    warnings = load_case(write_case(tmp_path, net=net, loads=loads)).warnings
    assert [w.partition("is it in ")[2].split()[0] for w in warnings if "p_kw" in w] == hints
