"""A forecast and its actual values: alone, in two files, or under titles that leave them open."""

import pytest

from support.importing import import_text, run_import
from support.places import ROOT
from vpp_reserve import InputError

FAULTS = ROOT / "tests/inputs/faults"
TWO = [FAULTS / "history-in-two-files" / name for name in ("forecast.csv", "actual.csv")]
NAMED = "--column 'pv=Solar [MW] Day Ahead/ BZN|XX' --column 'pv_actual=Actual Aggregated'"


def table(header):
    """Write two hours, whose columns hold 0.1, 0.2 and so on."""
    cells = ",".join(f"0.{place + 1}" for place in range(header.count(",") + 1))
    return f"time,{header}\n2024-04-15T10:00Z,{cells}\n2024-04-15T11:00Z,{cells}"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("options", ["", NAMED, "--column 'pv=Day Ahead'"])
def test_two_files_make_one_history(tmp_path, options, order):
    outcome = run_import("history", TWO[::order], f"{options} --peak-kw 100000", tmp_path)
    assert list(outcome.table) == ["time", "pv", "pv_actual"]
    assert outcome["time"][0] == "2024-06-21T10:00:00+00:00"
    assert outcome["pv"] == pytest.approx([0.5, 0.51, 0.52, 0.53])
    assert outcome["pv_actual"] == pytest.approx([0.52, 0.53, 0.54, 0.55])


@pytest.mark.parametrize(
    ("headers", "options", "expected"),
    [
        (["pv"], "", {"pv": 0.1}),
        (["Unnamed: 0,pv"], "", {"pv": 0.2}),
        (["pv_actual"], "", {"pv_actual": 0.1}),
        (["roof_actual"], "", {"roof_actual": 0.1}),
        (["pv,load,price_per_mwh"], "", {"pv": 0.1, "load": 0.2}),
        (["Solar forecast"], "", {"pv": 0.1}),
        (["Measured load"], "", {"load_actual": 0.1}),
        (["Solar"], "--column pv=Solar", {"pv": 0.1}),
        (["pv,forecast"], "", {"pv": 0.2, "pv_actual": 0.1}),
        (["pv,measured"], "", {"pv": 0.1, "pv_actual": 0.2}),
        (["Roof PV forecast,Roof PV"], "", {"pv": 0.1, "pv_actual": 0.2}),
        (["Solar day-ahead,Solar intraday,Solar"], "", {"pv": 0.1, "pv_actual": 0.3}),
        (["Solar day-ahead,Solar intraday"], "--column pv_actual=", {"pv": 0.1}),
        (["Solar day-ahead,Solar intraday", "Solar actual"], "", {"pv": 0.1, "pv_actual": 0.1}),
        (["a,b", "c,d"], "--column pv=b --column pv_actual=c", {"pv": 0.2, "pv_actual": 0.1}),
        (["pv,pv_actual", "pv"], "", {"pv": 0.1, "pv_actual": 0.2}),
    ],
)
def test_what_the_titles_say_is_taken(tmp_path, headers, options, expected):
    outcome = import_text("history", list(map(table, headers)), options, tmp_path)
    assert outcome.table.iloc[0, 1:].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("headers", "options", "cause"),
    [
        *(([f"Solar day-ahead,Solar {word}"], "", "--column pv_actual= ")
          for word in ("intraday", "current", "week-ahead", "latest", "ID", "installed")),
        (["Solar forecast,Load"], "", "--column pv_actual= "),
        (["a,Measured load"], "--column pv=a", "--column pv_actual= "),
        (["Day-ahead price,Actual load,Plan"], "", "--column load= "),
        (["Solar"], "", "--column pv=THEIRS or --column pv_actual=THEIRS"),
        (["a,b"], "--column pv=a --column pv_actual=c", "has no column c"),
        (["a,b", "a,c"], "--column pv=a --column pv_actual=b", "in1.csv.*has no column b"),
    ],
)  # fmt: skip
def test_what_they_leave_open_is_asked(tmp_path, headers, options, cause):
    with pytest.raises(InputError, match=cause):
        import_text("history", list(map(table, headers)), options, tmp_path)


def test_an_intraday_forecast_is_not_what_came(tmp_path):
    path = FAULTS / "intraday-as-actual/in.csv"
    with pytest.raises(InputError, match=r"only more forecasts.*--column pv_actual= to import"):
        run_import("history", path, "--peak-kw 100000", tmp_path)
    outcome = run_import("history", path, "--peak-kw 100000 --column pv_actual=", tmp_path)
    assert outcome.table.iloc[:, 1:].mean().to_dict() == pytest.approx({"pv": 0.615})


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--column temperature_c=temperature_2m_previous_day1 "
        "--column temperature_c_actual=temperature_2m",
    ],
)
def test_open_meteos_previous_runs(tmp_path, options):
    outcome = run_import("history", FAULTS / "open-meteo-previous-runs/in.csv", options, tmp_path)
    assert outcome["time"][0] == "2024-06-10T08:00:00+00:00"
    assert outcome["temperature_c"] == [18, 19, 20, 21]
    assert outcome["temperature_c_actual"] == [20, 21, 22, 23]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", {"temperature_c": 0.2, "temperature_c_actual": 0.1}),
        ("--column temperature_c=day2", {"temperature_c": 0.3, "temperature_c_actual": 0.1}),
        ("--column pv=#6", {"pv": 0.5e-3, "pv_actual": 0.4e-3}),
    ],
)
def test_previous_runs_of_several_days_and_quantities(tmp_path, options, expected):
    header = "temperature_2m (°C),temperature_2m_previous_day1 (°C),"
    header += "temperature_2m_previous_day2 (°C),"
    header += "shortwave_radiation (W/m²),shortwave_radiation_previous_day1 (W/m²)"
    outcome = import_text("history", table(header), options, tmp_path)
    assert outcome.table.iloc[0, 1:].to_dict() == pytest.approx(expected)
