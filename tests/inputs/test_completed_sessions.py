"""Sessions completed from a table of chargers and from defaults."""

import pytest

from support.cases import copy_case, write_case
from vpp_reserve import InputError, load_case, solve_forecast
from vpp_reserve.case.settings import Settings

DEFAULTS = "sessions = {charge_kw = 7, discharge_kw = 7, e_kwh = 50, soc_departure = 0.9}"


def session(name, charger="A", energy_kwh=10, hours=(10, 16), **more):
    arrival, departure = (f"2024-04-15T{hour:02}:00:00+02:00" for hour in hours)
    times = {"arrival": arrival, "departure": departure}
    return {"id": name, "charger": charger, "energy_kwh": energy_kwh} | times | more


def test_a_session_comes_before_its_charger_and_that_before_the_defaults(tmp_path):
    rows = [session("own", charge_kw=3, soc_arrival=0.1), session("b", "B"), session("c", "C")]
    write_case(tmp_path, ev_sessions=rows, settings=DEFAULTS)
    (tmp_path / "chargers.csv").write_text("charger;charge_kw;e_kwh\nA;11;95\nB;22;NA\n")
    case = load_case(tmp_path, {"sessions.chargers": "chargers.csv"})
    assert [(s.charge_kw, s.e_kwh, round(s.soc_arrival, 9)) for s in case.fleet.ev_sessions] == [
        (3, 95, 0.1),
        (22, 50, 0.71),
        (7, 50, 0.71),
    ]
    (warning,) = case.warnings
    assert warning.endswith("given the defaults of [sessions]: C")
    assert Settings.model_validate_json(case.settings.model_dump_json()) == case.settings


@pytest.mark.parametrize("recovery", ["within-window", "after-window"])
@pytest.mark.parametrize(
    ("misfit", "reason"),
    [
        (session("odd", "B", 43), "assumed charge_kw"),
        (session("odd", "B", 60, (1, 23)), "assumed battery"),
        (session("odd", "A", 5, (11, 15)), "charger was in use"),
    ],
)
def test_a_misfit_keeps_its_energy_and_offers_no_reserve(tmp_path, misfit, reason, recovery):
    options = {"settings": DEFAULTS, "product": {"recovery": recovery, "duration_h": 2}}
    alone = write_case(tmp_path / "alone", ev_sessions=[session("fine")], **options)
    both = write_case(tmp_path / "both", ev_sessions=[session("fine"), misfit], **options)
    case = load_case(both)
    assert case.fleet.ev_sessions[1].energy_kwh == misfit["energy_kwh"]
    (warning,) = case.warnings
    assert "1 of 2 sessions" in warning
    assert reason in warning
    expected_kw = solve_forecast(alone, solver="highs").reserve_kw
    assert expected_kw > 0
    assert solve_forecast(both, solver="highs").reserve_kw == pytest.approx(expected_kw, abs=1e-6)


def test_nothing_is_assumed_unless_stated(tmp_path):
    write_case(tmp_path, ev_sessions=[session("a"), session("b", "B")])
    with pytest.raises(InputError, match=r"\[sessions\] in case.toml"):
        load_case(tmp_path)
    with pytest.raises(InputError) as refusal:
        load_case(tmp_path, {"sessions.e_kwh": 50})
    assert [fault.column for fault in refusal.value.faults] == ["soc_arrival", "charge_kw"]
    assert "2 of 2 sessions have no value" in refusal.value.faults[0].cause


def test_a_bad_charger_is_named_once(tmp_path):
    folder = copy_case("line-limit", tmp_path)
    rows = "".join(f"\n{h},A,2024-04-15 {h}:00,2024-04-15 {h}:50,1" for h in (12, 13))
    (folder / "s.csv").write_text("id,charger,arrival,departure,energy_kwh" + rows)
    named = ["fleet.ev_sessions=s.csv", "sessions.chargers=c.csv", "sessions.e_kwh=50"]
    named.append("sessions.soc_arrival=0.4")
    (folder / "c.csv").write_text("charger,bus,charge_kw\nA,1,11")
    assert [s.bus for s in load_case(folder, named).fleet.ev_sessions] == [1, 1]
    (folder / "c.csv").write_text("charger,bus,charge_kw\nA,99,-11")
    with pytest.raises(InputError) as refusal:
        load_case(folder, named)
    places = [(f.file[-5:], f.row, f.column) for f in refusal.value.faults]
    assert places == [("c.csv", "A", "charge_kw"), ("c.csv", "A", "bus")]
