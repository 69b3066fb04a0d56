from zoneinfo import ZoneInfo

import pytest

from vpp_reserve import InputError, fcrd
from vpp_reserve.fcrd.clock import MARKET_ZONE
from vpp_reserve.fcrd.reading.prices import read_prices
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables import reader

OSLO = fcrd.Reading(timezone="Europe/Oslo")
AUTUMN = [f"2024-10-27 0{hour}:00,{price},1" for price, hour in enumerate((1, 2, 2, 3))]


def write(folder, *lines):
    (folder / "t.csv").write_text("\n".join(lines) + "\n")
    return folder / "t.csv"


def test_an_export_is_read_once(tmp_path, monkeypatch):
    read, read_content = [], reader.read_content
    monkeypatch.setattr(
        reader, "read_content", lambda path: read.append(path) or read_content(path)
    )
    file = write(tmp_path, "arrival,departure,kwh", "2024-07-01 10:00,2024-07-01 11:00,3")
    fcrd.flexibility(file, reading=OSLO)
    assert read == [file]


@pytest.mark.parametrize(
    ("row", "names_import"),
    [
        ("01/07/2024 10:00;01/07/2024 11:00;3;4", True),
        ("2024-07-01 10:00;2024-07-01 11:00;1,234;4", True),
        ("2024-07-01 10:00;2024-07-01 11:00;3;1,234", False),
        ("2024-07-01 10:00;2024-07-01 11:00;x;4", False),
    ],
)
def test_import_is_recommended_only_where_its_options_help(tmp_path, row, names_import):
    with pytest.raises(InputError) as caught:
        fcrd.flexibility(write(tmp_path, "arrival;departure;kwh;charge_kw", row), reading=OSLO)
    assert ("import sessions" in str(caught.value)) == names_import


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_the_two_prices_of_the_repeated_hour_are_averaged(tmp_path, order):
    file = write(tmp_path, "time,up,down", *(AUTUMN[row] for row in order))
    assert read_prices([file], MARKET_ZONE, Findings()).per_mw_h[:, 0].tolist() == [0, 1.5, 3]


@pytest.mark.parametrize("step", [1, -1])
def test_danish_hours_keep_their_order_on_a_clock_without_changes(tmp_path, step):
    file = write(tmp_path, "HourDK,up,down", *AUTUMN[::step])
    assert read_prices([file], ZoneInfo("UTC"), Findings()).per_mw_h[:, 0].tolist() == [0, 1, 2, 3]


def test_a_price_for_the_hour_that_spring_skips_is_no_fault(tmp_path):
    file = write(tmp_path, "time,up,down", *(f"2024-03-31 0{h}:00,{h},1" for h in (1, 2, 3)))
    assert read_prices([file], MARKET_ZONE, Findings()).per_mw_h[:, 0].tolist() == [1, 2, 3]
