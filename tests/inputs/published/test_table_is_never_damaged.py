"""`import --append` changes only what the new files state, whatever else happens meanwhile."""

import csv
import fcntl
import os
import random
import shutil
import signal
import sys
from datetime import UTC, datetime, timedelta
from subprocess import PIPE

import pandas as pd
import pytest

from support.places import ROOT
from support.runs import started
from vpp_reserve import InputError, import_table
from vpp_reserve.runs.folder import write_output

FAULTS = ROOT / "tests/inputs/faults"
START = datetime(2024, 10, 26, 12, tzinfo=UTC)  # the clocks go back in the night after it
PRICES = "time,price_per_mwh"
SESSIONS = "id,charger,arrival,departure,energy_kwh"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.csv"


def at(minutes):
    return (START + timedelta(minutes=minutes)).isoformat()


def lines(header, minutes, cells):
    return [header, *(f"{at(minute)},{cells}" for minute in minutes)]


def add(kind, out, lines, **options):
    (file := out.with_name("in.csv")).write_text("\n".join(lines), encoding="utf-8")
    return import_table(kind, file, out, **{"append": True} | options)


def refuse(cause, kind, out, lines, **options):
    before = out.read_bytes()
    with pytest.raises(InputError, match=cause):
        add(kind, out, lines, **options)
    assert out.read_bytes() == before


def add_to_sample(folder, kind, name, out):
    shutil.copyfile(FAULTS / folder / "table.csv", out)
    import_table(kind, FAULTS / folder / name, out, append=True)
    return pd.read_csv(FAULTS / folder / "table.csv"), pd.read_csv(out)


def filled_cells(out):
    with out.open(newline="") as file:
        rows = {datetime.fromisoformat(row.pop("time")): row for row in csv.DictReader(file)}
    return {(t, name): cell for t, row in rows.items() for name, cell in row.items() if cell}


@pytest.mark.parametrize("seed", range(12))
def test_each_cell_holds_the_last_value_stated_for_it_and_no_other_changes(out, seed):
    draw = random.Random(seed)
    step = draw.choice([15, 60])
    # The user's own columns, and numbers that we would write otherwise.
    table = lines("time,pv,pv_actual,mine", range(0, 48 * step, step), "0.50,,=B2+1")
    out.write_text("\n".join(table))
    expected = filled_cells(out)
    for _ in range(15):
        first, stride = draw.randrange(-10, 60), draw.choice([1, 2, 3, 5])
        rows = draw.choice(
            [
                [
                    first + i * stride
                    for i in range(draw.randint(1, 6 if step * stride == 30 else 9))
                ],
                list(range(first, first + 24)),
                draw.sample(range(-10, 60), draw.randint(1, 12)),
            ]
        )
        names = draw.choice([["pv"], ["pv_actual"], ["pv", "pv_actual"]])
        text = [",".join(["time", *names])]
        for row in rows:
            cells = [str(draw.randint(1, 49) / 100) for _ in names]
            if len(names) == 2 and draw.random() < 0.3:
                cells[draw.randrange(2)] = ""
            text.append(",".join([at(row * step), *cells]))
            time = datetime.fromisoformat(at(row * step))
            expected |= {(time, n): cell for n, cell in zip(names, cells, strict=True) if cell}
        before, zone = out.read_bytes(), draw.choice([None, "Europe/Zurich"])
        try:
            add("history", out, text, timezone=zone)
        except InputError:
            refuse(f"--row-min {step} ", "history", out, text, timezone=zone)
            assert out.read_bytes() == before
            add("history", out, text, timezone=zone, row_min=step)
        assert filled_cells(out) == expected


@pytest.mark.parametrize("seed", range(4))
def test_each_session_of_sites_with_the_same_ids_holds_its_last_values(out, seed):
    draw, expected = random.Random(seed), {}
    for _ in range(12):
        site, text = draw.choice("ABC"), [SESSIONS]
        for name in draw.sample(range(1, 7), draw.randint(1, 4)):
            arrival = at(100 * name + 20 * "ABC".index(site) + draw.randint(0, 2))
            stay = [arrival, at(100 * name + draw.randint(200, 300)), draw.randint(1, 50)]
            text.append(",".join(map(str, [name, f"{site}{name}", *stay])))
            expected[f"{site}{name}"] = stay
        add("sessions", out, text)
        table = pd.read_csv(out, index_col="id")
        assert table.index.is_unique
        assert table.arrival.is_monotonic_increasing
        assert sorted(table.to_numpy().tolist()) == sorted([c, *v] for c, v in expected.items())


def test_three_corrections_change_three_values(out):
    old, new = add_to_sample("append-overwrites-neighbours", "history", "fix.csv", out)
    assert new.compare(old).pv_actual.self.to_dict() == {10: 0.11, 13: 0.12, 57: 0.13}
    assert new[["time", "pv"]].equals(old[["time", "pv"]])


def test_a_forecast_alone_and_then_its_actual_values(out):
    old, new = add_to_sample("forecast-only-message", "history", "tomorrow.csv", out)
    assert new[:72].equals(old)
    assert new.pv[72:].tolist() == [0.1, 0.1]
    assert new.pv_actual[72:].isna().all()
    add("history", out, ["time,pv_actual", "2024-06-05T01:00Z,0.2"])
    assert out.read_text().endswith("T00:00:00+00:00,0.1,\n2024-06-05T01:00:00+00:00,0.1,0.2\n")


def test_a_profile_of_the_table_needs_no_option(out):
    add("history", out, lines("time,house,house_actual", [0, 60], "0.5,"))
    add("history", out, lines("time,house_actual", [0, 60], "0.4"))
    assert out.read_text().splitlines() == lines("time,house,house_actual", [0, 60], "0.5,0.4")


def test_a_table_saved_by_a_spreadsheet_keeps_every_other_byte(out):
    rows = [f"{PRICES},,Notiz,Notiz", '2024-10-26T12:00Z,5.00,+1, é ,"a\nb"', f"{at(60)},6,,=A1,#2"]
    out.write_bytes(before := "\r\n".join([*rows, ""]).encode("utf-8-sig"))
    add("prices", out, [PRICES, f"{at(0)},5", f"{at(60)},7"], timezone="Europe/Zurich")
    assert out.read_bytes() == before.replace(b",6,", b",7.0,")


def test_hours_change_a_table_of_quarter_hours_only_when_told(out):
    add("prices", out, lines(PRICES, range(0, 120, 15), 50))
    refuse("--row-min 15 .*--row-min 60", "prices", out, lines(PRICES, [0, 60], 70))
    add("prices", out, lines(PRICES, [0, 60], 60), row_min=15)
    assert pd.read_csv(out).price_per_mwh.tolist() == [60, 50, 50, 50] * 2
    add("prices", out, lines(PRICES, [0, 60], 70), row_min=60)
    add("prices", out, lines(PRICES, [0, 60, 120], 70))  # it changes no value that is there
    assert pd.read_csv(out).price_per_mwh.tolist() == [70] * 12


def test_a_value_for_each_noon_does_not_fill_the_days(out):
    add("history", out, lines("time,pv,pv_actual", range(0, 8 * 1440, 60), "0.5,"))
    noons = lines("time,pv_actual", range(0, 8 * 1440, 1440), 0.4)
    refuse("--row-min 60 .*--row-min 1440", "history", out, noons)


def test_blocks_of_a_capacity_price_go_on_hour_by_hour(out):
    for day in (0, 1440):
        blocks = lines("time,Price (EUR/MW)", range(day, day + 1440, 240), 20)
        add("capacity-prices", out, blocks, units=["price_per_mw_h=EUR/MW"])
    assert pd.read_csv(out).price_per_mw_h.tolist() == [5] * 48


def test_a_day_of_hourly_actual_values_fills_the_quarter_hours(out):
    add("history", out, lines("time,pv,pv_actual", range(0, 1440, 15), "0.5,"))
    add("history", out, lines("time,pv_actual", range(0, 1440, 60), 0.4))
    assert pd.read_csv(out).pv_actual.tolist() == [0.4] * 96


@pytest.mark.parametrize(
    ("header", "changed"),
    [("time,up (MWh),down (MWh)", [1, 4]), ("period_end,up_mw,down_mw", [0, 3])],
)
def test_scattered_rows_whose_length_decides_a_number_are_a_question(out, header, changed):
    add("activation", out, lines("time,up_mw,down_mw", range(0, 360, 60), "1,1"))
    text, columns = lines(header, [60, 240], "9,9"), ["up_mw=#2", "down_mw=#3"]
    refuse("--row-min 60", "activation", out, text, columns=columns)
    assert not add("activation", out, text, columns=columns, row_min=60).warnings
    assert pd.read_csv(out).up_mw.tolist() == [9 if row in changed else 1 for row in range(6)]


@pytest.mark.parametrize(
    "minutes",
    [[187], [180, 210], [180, 210, 240, 300], [210, 270, 330], [*range(180, 900, 60), 330]],
)
def test_an_odd_stamp_does_not_change_the_spacing(out, minutes):
    add("prices", out, lines(PRICES, [0, 60, 120], 50))
    refuse("every 60 min.*lies between", "prices", out, lines(PRICES, sorted(minutes), 70))


def test_an_odd_stamp_in_the_table_stays_alone(out):
    out.write_text("\n".join(table := lines(PRICES, sorted([*range(0, 900, 60), 90]), 50)))
    add("prices", out, lines(PRICES, [900, 960], 70))
    assert out.read_text().splitlines() == table + lines(PRICES, [900, 960], 70.0)[1:]


def test_days_go_on_when_the_clocks_change(out):
    for days in ((25, 26), (27, 28, 29)):
        text = [PRICES, *(f"2024-10-{day} 00:00,{day}" for day in days)]
        if 27 in days:
            text += [f"2024-{day} 00:00,0" for day in ("10-30", "10-31", "11-01", "11-02", "11-03")]
        add("prices", out, text, timezone="Europe/Zurich")
    assert (
        pd.read_csv(out).price_per_mwh[:97].tolist()
        == [25] * 24 + [26] * 24 + [27] * 25 + [28] * 24
    )


def test_sessions_of_another_site_are_added(out):
    for _ in range(2):
        folder = "append-replaces-other-chargers-session"
        old, new = add_to_sample(folder, "sessions", "site2.csv", out)
        import_table("sessions", FAULTS / folder / "site2.csv", out, append=True)
        assert pd.read_csv(out).equals(new)
    assert dict(zip(new.charger, new.id, strict=True)) == {
        "A": "1",
        "B": "2",
        "C": "1-2",
        "D": "2-2",
    }
    assert new.energy_kwh.tolist() == [*old.energy_kwh, 20, 21]


@pytest.mark.parametrize(
    "row",
    [f"1,,{at(60)},{at(400)},9", f"1,A,{at(60)},{at(400)},9", f"1,B,{at(0)},{at(300)},5"],
)
def test_a_session_that_may_be_the_same_is_a_question(out, row):
    add("sessions", out, [SESSIONS, f"1,A,{at(0)},{at(300)},5"])
    refuse("line 2.*--column id=", "sessions", out, [SESSIONS, row])
    add("sessions", out, [SESSIONS, row], columns=["id="])
    assert pd.read_csv(out).id.tolist() == ["1", "s1-2"]


@pytest.mark.parametrize("until", [300, 900])
def test_a_car_at_the_second_plug_of_a_station_does_not_replace_the_first(out, until):
    first, second = f"1,A,{at(0)},{at(300)},5", f"2,A,{at(0)},{at(until)},9"
    add("sessions", out, [SESSIONS, first])
    refuse("line 2.*each plug", "sessions", out, [SESSIONS, second])
    for text in ([first, second], [second]):
        add("sessions", out, [SESSIONS, *text])
        assert pd.read_csv(out).energy_kwh.tolist() == [5, 9]


def test_one_of_two_nameless_cars_with_equal_times_does_not_replace_the_other(out):
    header, stay = "arrival,departure,energy_kwh", f"{at(0)},{at(300)}"
    add("sessions", out, [header, f"{stay},5", f"{stay},9"])
    add("sessions", out, [header, f"{stay},9"])
    assert pd.read_csv(out).energy_kwh.tolist() == [5, 9]


def test_another_currency_is_refused_until_the_table_is_replaced(out):
    euros, kroner = (FAULTS / "append-other-currency" / name for name in ("eur.csv", "nok.csv"))
    import_table("prices", euros, out)
    with pytest.raises(InputError, match=r"is in EUR.*new files are in NOK"):
        import_table("prices", kroner, out, append=True)
    assert pd.read_csv(out).to_dict("list").keys() == {"time", "price_per_mwh"}
    assert pd.read_csv(out).price_per_mwh.tolist() == [50, 51]
    import_table("prices", kroner, out, force=True)
    assert not import_table("prices", kroner, out, append=True).warnings
    refuse("is in NOK", "prices", out, lines("time,Price (EUR/MWh)", [0, 60], 50))


@pytest.mark.parametrize(
    ("coin", "currency"), [("øre", "NOK"), ("öre", "SEK"), ("Rp.", "CHF"), ("p", "GBP")]
)
def test_a_coin_tells_its_currency(out, coin, currency):
    add("prices", out, lines(f"time,Price ({coin}/kWh)", [0, 60], 50))
    refuse(currency, "prices", out, lines("time,Price (EUR/MWh)", [120], 500))
    add("prices", out, lines(f"time,Price ({currency}/MWh)", [120], 500))
    assert pd.read_csv(out).price_per_mwh.tolist() == [500] * 3


@pytest.mark.parametrize(
    ("header", "cells", "units"),
    [
        ("time,Pris (kr/MWh)", "300", []),
        ("time,Pris", "300 kr", []),
        ("time,Pris (øre/kWh)", "30", []),
        ("time,price,currency", "400,NOK", []),
        ("Prices in NOK\ntime,price", "400", []),
        ("time,Pris (NOK)", "30", ["price_per_mwh=ct/kWh"]),
    ],
)
def test_a_currency_counts_wherever_the_file_names_it(out, header, cells, units):
    add("prices", out, lines("time,Price (EUR/MWh)", [0, 60], 80))
    refuse("is in EUR.*NOK", "prices", out, lines(header, [120, 180], cells), units=units)


def test_an_option_that_names_another_currency_than_the_file_is_doubted(out):
    kroner = lines("time,Pris (NOK/MWh)", [0, 60], 300)
    [warning] = add("prices", out, kroner, units=["price_per_mwh=EUR/MWh"]).warnings
    assert "the file says NOK" in warning


def test_a_profile_keeps_its_unit_in_any_letter_case(out):
    add("history", out, lines("time,House (kW)", [0, 60], 5), columns=["House=#2"])
    refuse("is in kW", "history", out, lines("time,house", [120], 5), units=["house=MW"])


@pytest.mark.parametrize("order", [1, -1])
def test_two_files_of_other_spacings_are_added_alike_in_either_order(out, order):
    files = [out.with_name(name) for name in ("forecast.csv", "actual.csv")]
    files[0].write_text("\n".join(lines("time,pv", range(0, 120, 15), 0.5)))
    files[1].write_text("\n".join(lines("time,pv_actual", [0, 60], 0.6)))
    add("history", out, lines("time,pv,pv_actual", [0, 60], "0.1,0.6"))
    assert import_table("history", files[::order], out, append=True).rows == 8
    add("history", out, lines("time,pv_actual", [15], 0.2))
    with pytest.raises(InputError, match=r"none for 2024-10-26T12:15"):
        import_table("history", files[::order], out, append=True)


def test_two_capacity_prices_do_not_fill_the_hours_between_them(out):
    header = "time,price_per_mw_h"
    add("capacity-prices", out, lines(header, [0, 60], 5))
    refuse("--row-min 60 ", "capacity-prices", out, lines(header, [180, 480], 9))


def test_a_table_without_a_record_of_its_currency_is_extended_and_a_jump_is_named(out):
    out.write_text(table := "\n".join(lines(PRICES, [0, 60], 50)))
    kroner = lines("time,Price (NOK/MWh)", [120, 180], 580)
    assert "jump to 11.6 times" in add("prices", out, kroner).warnings[0]
    out.write_text(table)
    assert not add("prices", out, lines("time,Price (EUR/MWh)", [120, 180], 80)).warnings
    refuse("is in EUR", "prices", out, kroner)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"units": ["load=MW"]}, {"units": ["load=kW"]}, "is in MW.*are in kW"),
        ({"units": ["load=kW"], "peak_kw": 9}, {"units": ["load=kW"]}, "--peak-kw makes"),
        ({"units": ["load=kW"]}, {"units": ["load=kW"], "peak_kw": 9}, "without --peak-kw"),
    ],
)
def test_actual_values_in_another_unit_than_their_forecast_are_refused(out, first, second, cause):
    add("history", out, lines("time,load", [0, 60], 5), **first)
    refuse(cause, "history", out, actual := lines("time,load_actual", [0, 60], 5), **second)
    add("history", out, actual, **first)
    table = pd.read_csv(out)
    assert table.load_actual.equals(table.load)


@pytest.mark.parametrize(("energy_kwh", "count"), [(5, 1), (5.03, 1), (9, 2)])
def test_a_session_with_seconds_counts_once_and_an_overlap_is_named(out, energy_kwh, count):
    add("sessions", out, [SESSIONS, f"1,A,{at(0)},{at(300)},5"])
    result = add("sessions", out, [SESSIONS, f",A,{at(-0.5)},{at(300.5)},{energy_kwh}"])
    assert result.rows == count
    assert sum("charger is in use" in warning for warning in result.warnings) == count - 1


@pytest.mark.parametrize("name", ["pv", "load"])
def test_another_peak_power_is_taken_only_beside_the_old_one(out, name):
    def hours(first):
        return lines(f"time,{name} forecast (kW)", [first, first + 60], 50)

    add("history", out, hours(0), peak_kw=100)
    for old_kw in (None, 10):
        refuse("--old-peak-kw 100 ", "history", out, hours(120), peak_kw=1000, old_peak_kw=old_kw)
    add("history", out, hours(120), peak_kw=1000, old_peak_kw=100)
    add("history", out, hours(240), peak_kw=1000)
    assert pd.read_csv(out)[name].tolist() == [0.5] * 2 + [0.05] * 4
    out.with_name(".out.csv.units.json").unlink()
    assert "no record of its peak" in add("history", out, hours(360), peak_kw=900).warnings[0]


@pytest.mark.parametrize(
    ("kind", "title"), [("prices", "price_per_mwh"), ("capacity-prices", "price_per_mw_h")]
)
def test_a_row_length_that_was_asked_for_gives_no_warning(out, kind, title):
    add(kind, out, lines(f"time,{title}", [0, 60], 50))
    quarter = [f"time,end,{title}", f"{at(60)},{at(75)},90"]
    refuse("--row-min 15", kind, out, quarter)
    assert not add(kind, out, quarter, row_min=15).warnings


@pytest.mark.parametrize(
    ("title", "prices", "is_taken"),
    [
        ("price", [-3], True),
        ("Preis", [9, 7, 8], True),
        ("Preis", [-5, 0, 2, 12] * 6, True),
        ("Preis", [5, 8, 9, 70] * 6, True),
        ("Preis", [7, 8, 9, 12] * 6, False),
        ("Preis", [0.07, 0.09] * 12, False),
        ("price", [9, 7, 8], False),
        ("price", [1, 2, 3] * 8, False),
    ],
)
def test_cheap_hours_join_a_table_and_prices_per_kwh_do_not(out, title, prices, is_taken):
    add("prices", out, lines("time,Preis", [-120, -60], 80))
    text = [f"time,{title}", *(f"{at(60 * hour)},{price}" for hour, price in enumerate(prices))]
    if is_taken:
        add("prices", out, text)
        assert pd.read_csv(out).price_per_mwh.tolist() == [80, 80, *prices]
    else:
        refuse("per kWh", "prices", out, text)


@pytest.mark.parametrize("minutes", [[0, 300], [0, 1440, 2880]])
@pytest.mark.parametrize("step", [15, 60])
def test_the_gaps_between_a_few_rows_are_not_filled(out, minutes, step):
    add("prices", out, lines(PRICES, minutes, 50), row_min=step)
    refuse("--row-min", "prices", out, lines(PRICES, [minutes[-1] + step], 70))
    add("prices", out, lines(PRICES, [minutes[-1] + i * step for i in range(1, 5)], 70))
    assert pd.read_csv(out).price_per_mwh.tolist() == [50] * len(minutes) + [70] * 4


@pytest.mark.parametrize(
    "line", ["Exchange rate in NOK", "Fees (NOK)", "Spot prices. Turnover in NOK"]
)
def test_the_currency_of_something_else_is_not_that_of_the_prices(out, line):
    add("prices", out, lines("time,Price (EUR/MWh)", [0, 60], 80))
    assert add("prices", out, lines(f"{line}\ntime,price", [120, 180], 80)).rows == 4


@pytest.mark.parametrize("how", ["append", "force"])
def test_a_link_and_the_mode_survive(out, tmp_path, how):
    folder, shared = FAULTS / "append-breaks-link-and-mode", tmp_path / "shared.csv"
    shutil.copyfile(folder / "table.csv", shared)
    shared.chmod(0o640)
    out.symlink_to("shared.csv")
    import_table("history", folder / "new.csv", out, **{how: True})
    assert out.is_symlink()
    assert shared.stat().st_mode & 0o777 == 0o640
    assert len(pd.read_csv(shared)) == {"append": 74, "force": 2}[how]
    if how == "force":
        assert (tmp_path / "out.csv.bak").read_bytes() == (folder / "table.csv").read_bytes()


def test_other_outputs_keep_their_link_and_mode_too(out, tmp_path):
    (shared := tmp_path / "shared.csv").write_text("mine")
    shared.chmod(0o600)
    out.symlink_to(shared)
    assert write_output(out, b"new").read_text() == "mine"
    assert out.is_symlink()
    assert (shared.read_text(), shared.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_hard_link_is_named(out, tmp_path):
    add("prices", out, lines(PRICES, [0, 60], 50))
    os.link(out, tmp_path / "other.csv")
    assert "hard links" in add("prices", out, lines(PRICES, [120], 50)).warnings[0]


# It stops between reading the table and replacing it, until it is told to go on.
PAUSED_APPEND = """
import sys, vpp_reserve

def pause(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("out.csv"):
        print("paused", flush=True)
        input()

sys.addaudithook(pause)
vpp_reserve.import_table("history", sys.argv[1], sys.argv[2], **{sys.argv[3]: True})
"""
A, B = (FAULTS / "two-appends-lose-one" / name for name in ("a.csv", "b.csv"))


def paused(file, out, how="append"):
    return started([sys.executable, "-c", PAUSED_APPEND, file, out, how], stdin=PIPE)


@pytest.mark.parametrize("rows_before", [0, 2])
def test_two_processes_at_once_lose_nothing(out, tmp_path, monkeypatch, rows_before):
    if rows_before:
        add("history", out, lines("time,pv,pv_actual", [0, 60], "0.1,0.1"))
    (link := tmp_path / "link.csv").symlink_to(out)
    with paused(A, out) as first:
        assert first.stdout.readline() == "paused\n"
        flock, waits = fcntl.flock, []

        def let_the_first_go_on_once_it_is_in_the_way(*arguments):
            try:
                flock(*arguments)
            except BlockingIOError:
                waits.append(first.communicate("\n", timeout=60))
                raise

        monkeypatch.setattr(fcntl, "flock", let_the_first_go_on_once_it_is_in_the_way)
        import_table("history", B, link, append=True)
        assert (len(waits), first.returncode) == (1, 0)
    assert len(pd.read_csv(out)) == rows_before + 48


@pytest.mark.parametrize("how", ["append", "force"])
def test_a_kill_leaves_the_old_table_and_the_next_import_goes_on(out, tmp_path, how):
    import_table("history", A, out)
    before = out.read_bytes()
    with paused(B, out, how) as process:
        assert process.stdout.readline() == "paused\n"
        process.kill()
        assert process.wait(60) == -signal.SIGKILL
    assert out.read_bytes() == before
    assert len(pd.read_csv(next(tmp_path.glob(".*.part")))) == {"append": 48, "force": 24}[how]
    assert import_table("history", B, out, append=True).rows == 48
    assert not list(tmp_path.glob(".*.part"))
