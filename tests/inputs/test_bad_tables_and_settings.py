"""Faults in tables and settings: all at once, each with its place, and never a traceback."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.cases import write_case
from vpp_reserve import InputError, import_table, load_case
from vpp_reserve.case.settings import NetworkSettings

LOADS = [{"id": "house", "p_kw": 2}]
SESSION = {
    "id": "ev",
    "arrival": "2024-04-15 08:00",
    "departure": "2024-04-15 18:00",
    "energy_kwh": 20,
    "e_kwh": 60,
    "soc_arrival": 0.3,
    "charge_kw": 7,
}


def faults(folder, overrides=()):
    with pytest.raises(InputError) as refusal:
        load_case(folder, overrides)
    return refusal.value.faults


def test_all_faults_at_once_with_their_places(tmp_path):
    write_case(
        tmp_path,
        loads=[{"id": "a", "p_kw": "much"}, {"id": "a", "p_kw": -1}],
        batteries=[{"id": "b", "p_kw": 5, "e_kwh": 10, "soc_start": 50}],
        generators=[{"id": "g", "p_kw": 5, "profile": "pvv"}],
        settings="uncertainty.load_sd = 10",
    )
    found = {
        (f.file.removeprefix(str(tmp_path))[1:], f.line, f.row, f.column, f.value): f.cause
        for f in faults(tmp_path)
    }
    assert found == {
        ("case.toml", None, None, "uncertainty.load_sd", "10"): (
            "is a share, so it must be at most 1 (write 0.5 for 50%)"
        ),
        ("loads.csv", 2, "a", "p_kw", "much"): "is not a number",
        ("loads.csv", 3, "a", "id", "a"): "is already used on line 2",
        ("loads.csv", 3, "a", "p_kw", "-1"): "must be greater than or equal to 0",
        ("batteries.csv", 2, "b", "soc_start", "50"): (
            "is a share, so it must be at most 1 (write 0.5 for 50%)"
        ),
        ("generators.csv", 2, "g", "profile", "pvv"): (
            "is not a column of forecast.csv; did you mean pv?"
        ),
    }


@pytest.mark.parametrize(
    ("change", "column", "cause"),
    [
        ({"charge_kw": 1}, "energy_kwh", "more than the charger can deliver: 10 kWh"),
        ({"soc_arrival": 0.9}, "energy_kwh", "more than the battery can take"),
        ({"departure": "2024-04-15 07:00"}, "departure", "after arrival"),
        ({"arrival": "2024-03-31 02:30"}, "arrival", "clocks skip"),
        ({"departure": "2024-10-27 02:30"}, "departure", "write 2024-10-27T02:30:00+02:00 or"),
    ],
)
@pytest.mark.parametrize("defaults", ["", "sessions.e_kwh = 80"])
def test_impossible_sessions(tmp_path, change, column, cause, defaults):
    (fault,) = faults(write_case(tmp_path, ev_sessions=[SESSION | change], settings=defaults))
    assert (fault.row, fault.column) == ("ev", column)
    assert cause in fault.cause


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("product.reliabilty=0.9", "did you mean product.reliability?"),
        ("product.load_sd=0.1", "did you mean uncertainty.load_sd?"),
        ("product.reliability=99.9", "(--set), product.reliability = 99.9: is a share"),
        ("product.duration_h=1.5", "whole number of steps"),
        ("product.duration_h=2000", "at most 1,500"),
        ("product.start=2024-03-31T02:30:00", "clocks skip"),
        ("product.start=2024-04-16T00:00:00", "no row covers 2024-04-16 00:00+02:00"),
        ("forecast.file=[]", "a file name, or a list"),
        ("fleet.loads=load.csv", "did you mean loads.csv?"),
        ("sessions={soc_arrival=0.2, soc_departure=0.9}", "only one of the two"),
        ("reliability", "write section.key=value"),
    ],
)
def test_bad_settings(tmp_path, change, message):
    (fault,) = faults(write_case(tmp_path, loads=LOADS), [change])
    assert message in str(fault)


def test_settings_with_any_line_ends_and_with_a_hidden_character(tmp_path):
    path = write_case(tmp_path, loads=LOADS) / "case.toml"
    text = path.read_text().replace("\n", "\r")
    path.write_bytes(text.encode())
    assert load_case(path).settings.currency == "CHF"
    path.write_bytes(text.replace("currency = ", "currency =\xa0").encode())
    assert """'currency =\\xa0"CHF"'""" in faults(path)[0].cause


def test_set_takes_toml_or_text(tmp_path):
    changes = ["product.direction=down", "product.ramp_min=2.5", 'forecast.file=["forecast.csv"]']
    read = load_case(write_case(tmp_path, loads=LOADS), changes).settings
    assert (read.product.direction, read.product.ramp_min) == ("down", 2.5)
    assert read.forecast.file == ("forecast.csv",)


@pytest.mark.parametrize(
    "margin", [{"v_margin_pu": 0.1}, {"v_margin_pu": -1}, {"rating_margin": 1}]
)
def test_margins_must_leave_room(margin):
    assert NetworkSettings(file="n", v_margin_pu=0.099, rating_margin=0.99)
    with pytest.raises(ValueError, match=next(iter(margin))):
        NetworkSettings(file="n", **margin)


SCRAPS = [
    *(b"", b"\0", b"\xff", b'"', b",", b";", b"\n", b"=", b"[", b"]", b"-", b".", b"0", b"nan"),
    *(
        b"1e999",
        b"1e-320",
        b"9" * 400,
        b"true",
        b"[1]",
        b"{}",
        b"\\u0000",
        b"0001",
        b"9999",
        b"24:00",
    ),
    *(b"+99:99", b"CET", b"PK\x03\x04", b"\x1f\x8b", "٣²".encode()),
]
DAMAGE = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 12), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=3,
)


@contextlib.contextmanager
def damaged(path, damage):
    data = sound = path.read_bytes()
    for place, length, scrap in damage:
        place %= len(data) + 1
        data = data[:place] + scrap + data[place + length :]
    path.write_bytes(data)
    try:
        with contextlib.suppress(InputError):
            yield
    finally:
        path.write_bytes(sound)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = write_case(
        tmp_path_factory.mktemp("damaged"),
        loads=[{"id": "l", "p_kw": 2, "q_kvar": 1, "profile": "pv"}],
        generators=[{"id": "g", "p_kw": 5, "s_kva": 6, "profile": "pv"}],
        heat_pumps=[{"id": "h", "p_kw": 3, "cop": 3, "r_k_per_kw": 4, "c_kwh_per_k": 10}],
        batteries=[{"id": "b", "p_kw": 5, "e_kwh": 10}],
        ev_sessions=[SESSION | {"charger": "A", "charge_kw": None, "soc_arrival": None}],
        settings='sessions = {chargers = "chargers.csv", soc_departure = 0.9}',
    )
    (folder / "chargers.csv").write_text("charger,charge_kw,e_kwh,eta_charge\nA,11,50,0.9\n")
    (folder / "prices.csv").write_text("time,price_per_mwh\n2024-04-16,80\n2024-04-17,90\n")
    toml = folder / "case.toml"
    toml.write_text(toml.read_text().replace('"forecast.csv"', '["forecast.csv", "prices.csv"]'))
    assert load_case(folder).fleet.ev_sessions[0].charge_kw == 11
    return folder


@settings(max_examples=300)
@given(st.data(), DAMAGE)
def test_a_damaged_case_gives_no_traceback(whole, data, damage):
    names = sorted(path.name for path in whole.iterdir()) + ["case.toml"] * 3
    with damaged(whole / data.draw(st.sampled_from(names)), damage):
        load_case(whole)


@settings(max_examples=200)
@given(st.sampled_from(["prices", "weather", "sessions"]), DAMAGE)
def test_a_damaged_export_gives_no_traceback(whole, kind, damage):
    path = whole / ("ev_sessions.csv" if kind == "sessions" else "forecast.csv")
    with damaged(path, damage):
        import_table(kind, path, whole.parent / "out.csv", timezone="Europe/Zurich", force=True)
