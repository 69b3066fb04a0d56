"""A file's order, titles and remarks say which time a stamp means; otherwise we ask."""

import pytest

from support.cases import write_case
from support.importing import import_text
from vpp_reserve import InputError, import_table, load_case

BERLIN = "--timezone Europe/Berlin"
NAMED = f"{BERLIN} --column time=#1"


def autumn(clocks):
    rows = (f"26.10.2025 {clock};{50 + i}" for i, clock in enumerate(clocks.split()))
    return "\n".join(["Zeit;Preis [EUR/MWh]", *rows])


def july(header="time;price", foot="", stamp="2025-07-21 {}:00"):
    return "\n".join([header, f"{stamp.format(10)};50", f"{stamp.format(11)};60", foot])


@pytest.mark.parametrize(
    ("clocks", "options", "offsets"),
    [
        ("02:00 03:00 04:00", "", "111"),
        ("04:00 03:00 02:00", "", "111"),
        ("02:30 02:45 03:00", "", "111"),
        ("01:00 02:00", "", "22"),
        ("00:00 01:00 02:00 03:00", "", "2221"),
        ("02:00 02:00", "", "21"),
        ("02:45 02:00 02:15", "", "211"),
        ("02:00 02:15", "--clock UTC+02:00", "22"),
        ("02:00 02:15", "--clock UTC+01:00", "11"),
    ],
)
def test_the_rows_beside_it_place_the_repeated_hour(tmp_path, clocks, options, offsets):
    outcome = import_text("prices", autumn(clocks), f"{BERLIN} {options}", tmp_path)
    assert "".join(time[-4] for time in outcome.table.dropna().time) == offsets


@pytest.mark.parametrize(
    ("clocks", "remedy"),
    [
        ("02:00", r"--clock UTC\+02:00 for the first, or give --clock UTC\+01:00"),
        ("02:00 02:15", "--clock"),
        ("02:00 02:15 03:00", "write 2025-10-26T02:00:00"),
        ("00:00 02:00 07:00", "write 2025-10-26T02:00:00"),
    ],
)
def test_a_repeated_hour_on_its_own_is_a_question(tmp_path, clocks, remedy):
    with pytest.raises(InputError, match=f"occurs twice.*{remedy}"):
        import_text("prices", autumn(clocks), BERLIN, tmp_path)


def test_appending_from_the_second_hour_keeps_the_first(tmp_path):
    file, out = tmp_path / "new.csv", tmp_path / "out.csv"
    for clocks in ("01:00 02:00", "02:00 03:00"):
        file.write_text(autumn(clocks))
        import_table("prices", [file], out, timezone="Europe/Berlin", append=True)
    assert "02:00:00+02:00,51.0\n2025-10-26T02:00:00+01:00,50.0" in out.read_text()


def test_a_case_with_an_open_hour_still_opens(tmp_path):
    folder = write_case(tmp_path, generators=[{"id": "pv", "p_kw": 10, "profile": "pv"}])
    days = (f"2024-04-{day} {hour:02}:00" for day in (15, 16) for hour in range(24))
    rows = (f"{time},0.5,50" for time in (*days, "2024-10-27 02:00"))
    (folder / "own.csv").write_text("\n".join(["time,pv,price_per_mwh", *rows]))
    settings = {"forecast.file": "own.csv", "timezone": "Europe/Berlin"}
    case = load_case(folder, settings | {"product.start": "2024-04-15T11:00"})
    assert len(case.forecast.start_s) == 49


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        (july("# Zeitangaben ganzjährig in MEZ\ntime;price"), 11),
        (july("Ganzjährig MEZ\ntime;price"), 11),
        (july("time (CET all year);price"), 11),
        (july("Prices for all year 2025, times in CET\ntime;price"), 10),
        (july(foot="All times are in UTC"), 12),
        (july(foot="\n# Time zone: UTC+1\nExported 2025-07-22 10:00 (UTC)"), 11),
        (july(foot="Timestamps mark the end of each interval"), 9),
        (july(foot="Prices in West Denmark\nSource: Technische Universität (TU)"), 10),
        (july("Date (TU);price"), 12),
        (july("Heures en temps universel\nDate;price"), 12),
        (july("Real time data (TU Delft)\nDate;price"), 10),
        (july("SettlementDate;price"), 10),
        (july("Datum;Uhrzeit (Ende);Preis", stamp="21.07.2025;{}:00"), 9),
        (july("Date;Heure de fin;Prix", stamp="21.07.2025;{}:00"), 9),
        (july("Datum;Uhrzeit (Beginn);Preis", stamp="21.07.2025;{}:00"), 10),
        (july("Datum;Zeit (Ende);Zeit (Beginn);Preis", stamp="21.07.2025;{0}:59;{0}:00"), 10),
        *(
            (july(stamp=f"21.7.2025 {clock}"), 10)
            for clock in ("klo {}.00", "Kl. {}.00", "kl.{}:00", "um {}.00Uhr", "à {}h00")
        ),
    ],
)
def test_what_the_file_says_of_its_stamps(tmp_path, text, hour):
    outcome = import_text("prices", text, NAMED, tmp_path)
    assert outcome["time"] == [f"2025-07-21T{h:02}:00:00+02:00" for h in (hour, hour + 1)]


@pytest.mark.parametrize("zone", ["UTC+10", "Australia/Adelaide"])
def test_aemo_stamps_the_ends_in_market_time(tmp_path, zone):
    text = "REGION,SETTLEMENTDATE,RRP\nSA1,2025/01/01 00:05:00,141\nSA1,2025/01/01 00:10:00,136"
    options = f"--column time=SETTLEMENTDATE --column price_per_mwh=RRP --timezone {zone}"
    start = import_text("prices", text, options, tmp_path)["time"][0]
    assert start in ("2025-01-01T00:00:00+10:00", "2025-01-01T00:30:00+10:30")
