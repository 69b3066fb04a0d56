"""Importing files of other layouts, and refusing what cannot be read with certainty."""

import pandas as pd
import pytest

from support.cases import write_case
from support.commands import cli
from vpp_reserve import InputError, import_table, load_case


@pytest.fixture
def run(tmp_path):
    def run(kind, *texts, **options):
        paths = [tmp_path / f"in{i}.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        options = {"timezone": "Europe/Zurich", "force": True} | options
        run.result = import_table(kind, paths, tmp_path / "out.csv", **options)
        return pd.read_csv(run.result.path)

    return run


def hourly(header, *cells, day="2024-04-15"):
    return "\n".join([header, *(f"{day} {h:02}:00,{cell}" for h, cell in enumerate(cells))])


def pvgis(year, hours):
    times = pd.date_range(f"{year}-02-28", periods=hours, freq="h")
    rows = [f"{time:%Y%m%d:%H}10,{100 * time.hour},0,{time.day},1" for time in times]
    title = "Nominal power of the PV system (c-Si) (kWp):\t5.0"
    return "\n".join([title, "time,P,H_sun,T2m,WS10m", *rows, "", "P: PV system power (W)"])


@pytest.mark.parametrize(
    ("kind", "title", "options", "ours", "value"),
    [
        ("prices", "Price (EUR/kWh)", {}, "price_per_mwh", 2000),
        ("prices", "Preis [ct/kWh]", {}, "price_per_mwh", 20),
        ("prices", "pris øre/kWh", {}, "price_per_mwh", 20),
        ("prices", "price_per_kwh", {}, "price_per_mwh", 2000),
        ("prices", "price", {"units": ["price_per_mwh=Rp./kWh"]}, "price_per_mwh", 20),
        ("weather", "temp (K)", {}, "temperature_c", -271.15),
        ("weather", "Temperature °F", {}, "temperature_c", -50 / 3),
        ("weather", "pv [%]", {}, "pv", 0.02),
        ("weather", "pv_kw", {"peak_kw": 8}, "pv", 0.25),
        ("weather", "G (W/m²)", {"columns": ["pv=G"]}, "pv", 0.002),
    ],
)
def test_units(run, kind, title, options, ours, value):
    assert run(kind, hourly(f"time,{title}", 2, 2), **options)[ours][0] == pytest.approx(value)


def test_a_row_of_units_counts_and_an_assumed_unit_is_said(run):
    assert run("prices", hourly("time,price\n,ct/kWh", 8, 9)).price_per_mwh[0] == 80
    run("prices", hourly("time,price", 80, 90))
    assert "assumed" in "".join(run.result.notes)


def test_energy_per_interval_in_one_signed_column(run):
    text = "Tag;Zeit;Saldo [MWh]\n15.04.2024;00:00-00:15;2,5\n15.04.2024;00:15-00:30;-1\n"
    text += "15.04.2024;00:30-00:45;0\nSumme;;1,5"
    table = run("activation", text, columns=["time=Tag+Zeit", "up_mw=Saldo", "down_mw=Saldo"])
    assert table.to_numpy().tolist() == [
        ["2024-04-15T00:00:00+02:00", 10, 0],
        ["2024-04-15T00:15:00+02:00", 0, 4],
        ["2024-04-15T00:30:00+02:00", 0, 0],
    ]
    assert [fault.cause for fault in run.result.dropped] == ["is a row of totals"]


def test_stamps_at_the_end_of_their_interval(run):
    table = run("prices", hourly("until,price", 50, 60), columns=["end=until"])
    assert list(table.time) == ["2024-04-14T23:00:00+02:00", "2024-04-15T00:00:00+02:00"]


def test_a_zone_in_the_header_beats_the_option(run):
    assert run("prices", hourly("HourUTC,price", 50, 60)).time[0] == "2024-04-15T02:00:00+02:00"
    text = hourly("time (UTC+1),price", 50, 60)
    assert run("prices", text).time[0] == "2024-04-15T01:00:00+02:00"


def test_a_column_of_time_zones_is_heeded(run):
    text = "Datum;Zeitzone;von;Preis\n15.04.2024;UTC;00:00 - 01:00;50\n15.04.2024;UTC;01:00;60"
    assert run("prices", text).time[0] == "2024-04-15T02:00:00+02:00"


def test_many_faults_of_one_kind_are_counted(run):
    with pytest.raises(InputError, match=r"(?s)22 faults.*too large.*3 more rows"):
        run("prices", hourly("time,price", *["x"] * 23, "1e99"))


def test_overlapping_files_and_a_change_of_spacing(run):
    quarters = "".join(f"\n2024-04-15 {8 + i // 4}:{i % 4 * 15:02},{70 + i}" for i in range(8))
    table = run("prices", hourly("time,price", *[50] * 8) + quarters, hourly("time,price", 50, 50))
    assert list(table.price_per_mwh) == [50] * 32 + list(range(70, 78))
    assert len(run.result.dropped) == 2
    assert not run.result.warnings


def test_a_missing_value_stays_a_gap(run):
    assert len(run("prices", hourly("time,price", 50, "n/e", 70, 80))) == 3
    assert "no row covers 2024-04-15 01:00+02:00 to 2024-04-15 02:00" in run.result.warnings[0]


def test_zones_in_rows(run):
    text = hourly("time,area,price", "DK1,50", "DK1,60") + hourly("", "DK2,70", "DK2,80")
    with pytest.raises(InputError, match="--where 'area=DK1'"):
        run("prices", text)
    assert list(run("prices", text, where=["area=DK2"]).price_per_mwh) == [70, 80]


@pytest.mark.parametrize(
    ("kind", "text", "options", "message"),
    [
        ("prices", hourly("time,price A,price B", "1,2", "3,4"), {}, "could be any of #2"),
        ("prices", hourly("time,cost", 1, 2), {}, "--column price_per_mwh=THEIRS.*'cost'"),
        ("prices", hourly("time,price", 1, 2), {"timezone": None}, "--timezone"),
        ("prices", hourly("time,price", 1, 2), {"timezone": "Bern"}, "not a zone"),
        ("prices", hourly("time,price", 1, 2), {"columns": ["price=x"]}, "mean price_per_mwh"),
        ("prices", hourly("time,price", 1, 2), {"units": ["price_per_mwh=x"]}, "not a unit"),
        ("prices", hourly("time,price", "x", "y"), {}, "2 faults"),
        ("prices", hourly("time,price", 1, 2, day="01/02/2024"), {}, "--day-first"),
        ("prices", hourly("time,price", 1, 2, 3, day="2024-03-31"), {}, "line 4.*clocks skip"),
        ("prices", hourly("time,price", '"1,234"', 2), {}, "--decimal"),
        ("prices", "time,price", {}, "no rows"),
        ("weather", hourly("time,pv_kw", 1, 2), {}, "--peak-kw"),
        ("weather", pvgis(2016, 3), {"move_year": (2015, 2024)}, "no row is of 2015"),
        ("activation", hourly("time,up_mw,down_mw", "1,1", "1,2", "1,-2"), {}, "wrong sign"),
    ],
)
def test_nothing_is_written_on_bad_input(run, tmp_path, kind, text, options, message):
    with pytest.raises(InputError, match=message):
        run(kind, text, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in0.csv"]


def test_two_currencies_are_not_joined(run):
    with pytest.raises(InputError, match="CHF and EUR"):
        run("prices", hourly("time,price EUR/MWh", 1, 2), hourly("time,price CHF/MWh", 1, 2))


def test_past_weather_goes_into_a_case_of_another_year(run, tmp_path):
    table = run("weather", pvgis(2016, 72), move_year=(2016, 2023))
    assert (len(table), len(run.result.dropped)) == (48, 24 + 1)  # 29 February, and the legend
    assert "not a forecast" in run.result.warnings[0]
    generators = [{"id": "pv", "p_kw": 10, "profile": "pv"}]
    folder = write_case(tmp_path, generators=generators, product={"start": "2023-03-01T12:00"})
    case = load_case(folder, {"forecast.file": "out.csv"})
    assert case.per_step("pv") == pytest.approx([1100 / 5000])  # noon is 11:00 UTC


SESSIONS = """Transaction ID,EVSE ID,Start time,End time,Energy (Wh)
=1+1,A,2024-10-26 18:00,2024-10-27 02:30,7000
b,B,2024-10-27 02:40,2024-10-27 02:10,500
c,B,2024-10-27 09:00,,500
d,B,2024-10-27 09:00,2024-10-27 08:00,500
e,B,2024-03-31 02:30,2024-03-31 08:00,500
f,B,2024-10-27 09:00,2024-10-27 10:00,-1
b,B,2024-10-27 02:40,2024-10-27 02:10,500
"""


def test_sessions_of_a_back_office(run):
    assert run("sessions", SESSIONS).to_numpy().tolist() == [
        ["'=1+1", "A", "2024-10-26T18:00:00+02:00", "2024-10-27T02:30:00+02:00", 7],
        ["b", "B", "2024-10-27T02:40:00+02:00", "2024-10-27T02:10:00+01:00", 0.5],
    ]
    assert [fault.row for fault in run.result.dropped] == list("cdefb")


@pytest.mark.parametrize("until", ["departure=Tag+Bis", "duration_h=Dauer", "duration_h=Minuten"])
def test_sessions_over_midnight(run, until):
    text = "Tag;Von;Bis;Dauer;Minuten (min);kWh\n15.04.2024;22:00;06:30;8:30:00;510;7,5"
    table = run("sessions", text, columns=["arrival=Tag+Von", until])
    assert (table.departure[0], table.energy_kwh[0]) == ("2024-04-16T06:30:00+02:00", 7.5)


def test_one_id_for_two_sessions(run):
    texts = [f"id,start,end,kwh\n1,2024-04-1{d} 08:00,2024-04-1{d} 09:00,3" for d in (5, 6)]
    with pytest.raises(InputError, match="--column id="):
        run("sessions", *texts)
    assert list(run("sessions", *texts, columns=["id="]).id) == ["s1-2", "s2-2"]


def test_the_command_reports_and_keeps_existing_files(tmp_path):
    (tmp_path / "in.csv").write_text(SESSIONS)
    words = ["import", "sessions", "in.csv", "--timezone", "Europe/Zurich", "--out"]
    done = cli(*words, "out.csv", cwd=tmp_path)
    assert done.returncode == 0
    assert "energy_kwh: column 'Energy (Wh)', in Wh" in done.stdout
    assert "Dropped in.csv, line 4, row c, End time: has no departure" in done.stdout
    assert "occurs twice" in done.stderr
    (tmp_path / "out.csv").write_text("mine")
    again = cli(*words, "out.csv", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "out.csv").read_text()) == (2, "mine")
    assert "--force" in again.stderr
    with pytest.raises(InputError, match="one of the files to import"):
        import_table("sessions", tmp_path / "in.csv", tmp_path / "in.csv", force=True)
