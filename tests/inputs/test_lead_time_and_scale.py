import pytest

from support.cases import write_case
from support.certain import cars
from support.engine import forecast_z, reserve_function
from vpp_reserve import InputError, load_case

TABLE = "lead_time_h,load_sd,temperature_sd_k\n24,0.3,2\n4,0.1,1\n"
DEVICES = {
    "loads": [{"id": "house", "p_kw": 3, "q_kvar": 1}],
    "generators": [{"id": "pv", "p_kw": 9, "profile": "pv", "ramp_kw_per_min": 0.5}],
    "heat_pumps": [{"id": "hp", "p_kw": 4, "cop": 3, "r_k_per_kw": 4, "c_kwh_per_k": 1}],
    "batteries": [{"id": "battery", "p_kw": 5, "e_kwh": 4}],
    "ev_sessions": cars(10),
}


def with_table(folder, table, **settings):
    write_case(folder, loads=DEVICES["loads"], settings='uncertainty.by_lead_time = "errors.csv"')
    (folder / "errors.csv").write_text(table)
    return load_case(folder, {"product.lead_time_h": 9} | settings)


@pytest.mark.parametrize("table", [TABLE, TABLE.replace(",", ";").replace(".", ",")])
def test_sizes_are_interpolated_and_the_others_stay(tmp_path, table):
    errors = with_table(tmp_path, table).settings.uncertainty
    assert (errors.load_sd, errors.temperature_sd_k, errors.generation_sd) == (0.15, 1.25, 0.0815)


def test_a_size_that_the_table_replaces_draws_a_warning(tmp_path):
    assert not with_table(tmp_path, TABLE).warnings
    with (tmp_path / "case.toml").open("a") as settings:
        settings.write("uncertainty.load_sd = 0.5\n")
    assert "is replaced" in load_case(tmp_path, {"product.lead_time_h": 9}).warnings[0]


def test_a_table_without_a_lead_time_says_that_it_is_idle(tmp_path):
    with_table(tmp_path, TABLE)
    case = load_case(tmp_path)
    assert case.settings.uncertainty.load_sd == 0.1075
    assert "is not used" in case.warnings[0]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (TABLE, {"product.lead_time_h": 25}, "outside errors.csv, which goes from 4 to 24 h"),
        (TABLE, {"uncertainty.load_sd": 0.2}, "load_sd = 0.2: would have no effect"),
        (TABLE + "8,15,1\n", {}, r"errors.csv, line 4, load_sd = 15: is a share"),
        (TABLE + "8,,1\n", {}, "line 4, load_sd: a value is required"),
        (TABLE + "4.0,0.1,1\n", {}, "already used on line 3"),
        (TABLE + "-1,0.1,1\n", {}, "at least 0"),
        ("lead_time_h,other\n9,1\n", {}, "has none of the columns"),
        ("lead,load_sd\n9,1\n", {}, "lead_time_h: this column is missing"),
        ("lead_time_h,load_sd\n", {}, "no rows"),
    ],
)
def test_bad_tables_are_refused(tmp_path, table, settings, message):
    with pytest.raises(InputError, match=message):
        with_table(tmp_path, table, **settings)


@pytest.mark.parametrize("table", list(DEVICES)[1:])
def test_without_a_network_the_reserve_grows_with_the_fleet(tmp_path, table):
    product = {"recovery": "after-window", "direction": "down"}
    write_case(tmp_path, product=product, **{table: DEVICES[table]})

    def reserve_kw(settings):
        case = load_case(tmp_path, settings)
        return reserve_function(case)(forecast_z(case)).reserve_kw

    assert reserve_kw({}) > 0
    assert reserve_kw({"fleet.scale": 2.5}) == pytest.approx(2.5 * reserve_kw({}), rel=1e-5)
    assert reserve_kw({f"fleet.{table}_scale": 0}) == 0


def test_cars_grow_in_number_and_loads_only_when_asked(tmp_path):
    write_case(tmp_path, **DEVICES)
    fleets = [load_case(tmp_path, {"fleet.scale": scale}).fleet for scale in (0.3, 0.5, 1, 2.2)]
    ids = [{session.id for session in fleet.ev_sessions} for fleet in fleets]
    assert list(map(len, ids)) == [3, 5, 10, 22]
    assert ids[0] < ids[1] < ids[2] < ids[3]
    assert {session.charge_kw for session in fleets[-1].ev_sessions} == {7}
    assert fleets[-1].loads[0].p_kw == 3
    assert load_case(tmp_path, {"fleet.loads_scale": 2}).fleet.loads[0].q_kvar == 2
