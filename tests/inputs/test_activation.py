"""The table of activation that a backtest reads, as `import` writes it or in another style."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from vpp_reserve import InputError
from vpp_reserve.case.settings import Settings
from vpp_reserve.findings import Findings
from vpp_reserve.inputs import activation

START = datetime.fromisoformat("2024-04-15T10:00+02:00")
SETTINGS = Settings.model_construct(timezone="Europe/Berlin")


@pytest.fixture(params=["plain", "local", "semicolons"])
def read(request, tmp_path, monkeypatch):
    def read(header, cells, products=("fcr",), span_s=(0, 86_400)):
        times = ((START + timedelta(seconds=s)).isoformat() for s in cells)
        lines = (f"{time},{own}" for time, own in zip(times, cells.values(), strict=True))
        text = "\n".join([f"time,{header}", *lines])
        if request.param == "semicolons":
            text = text.replace(",", ";").replace(".", ",")
        else:
            monkeypatch.setattr(activation, "read_table", None)  # the quick way must do
        path, findings = tmp_path / "calls.csv", Findings()
        path.write_text(text.replace("+02:00", "") if request.param == "local" else text)
        span_s = tuple(START.timestamp() + s for s in span_s)
        found = activation.read_activation(path, SETTINGS, span_s, products, findings)
        findings.raise_faults()
        return found

    return read


def test_frequency_calls_each_product_by_its_droop(read):
    cells = dict(enumerate([49.4, 49.7, 49.95, "", 50.1, 50.2]))
    found = read("hz", cells, ["fcr", "fcr_n", "fcr_d_up", "fcr_d_down"])
    expected = {
        "fcr_up": [1, 1, 0.25, np.nan, 0, 0],
        "fcr_down": [0, 0, 0, np.nan, 0.5, 1],
        "fcr_n_up": [1, 1, 0.5, np.nan, 0, 0],
        "fcr_n_down": [0, 0, 0, np.nan, 1, 1],
        "fcr_d_up": [1, 0.5, 0, np.nan, 0, 0],
        "fcr_d_down": [0, 0, 0, np.nan, 0, 0.25],
    }
    np.testing.assert_equal(dict(found.columns), expected)


def test_a_share_wins_and_only_what_is_needed_is_read(read):
    found = read("hz,fcr_up,afrr_up", {0: "0,0,0", 10: "50.1,0.3,7", 20: "0,0,0"}, span_s=(10, 20))
    np.testing.assert_equal(dict(found.columns), {"fcr_up": [0.3], "fcr_down": [0.5]})


@pytest.mark.parametrize(
    ("starts_s", "lengths_s"),
    [
        ([0, 900, 3600, 7200, 10_800, 14_400], [900] * 6),
        ([0, 10, *range(20, 200, 20)], [10] * 11),
        ([0, 1, 2, *range(60, 6060, 60)], [1] * 3 + [60] * 100),
    ],
)
def test_no_row_is_stretched_over_a_gap(read, starts_s, lengths_s):
    found = read("hz", dict.fromkeys(starts_s, 50))
    assert (found.start_s - START.timestamp()).tolist() == starts_s
    assert (found.end_s - found.start_s).tolist() == lengths_s


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("hz", {0: 50, 1: 0}, "calls.csv, line 3.*0 Hz"),
        ("hz", {0: 50, 1: 49987}, "line 3.*49987.*mHz"),
        ("fcr_up,fcr_down", {0: "0,0", 1: "0,-0.5"}, "line 3.*fcr_down.*from 0 to 1"),
        ("fcr_up", {0: 0, 1: 0}, "fcr_down: this column is missing, and so is hz"),
        ("hz", {0: "", 1: ""}, "has no value"),
        ("hz", {-20: 50, -10: 50}, "has no value"),
        ("hz", {0: 50}, "two times"),
        ("hz", {0: 50, 7200: 50}, "more than an hour"),
        ("hz", dict.fromkeys(range(50), 0), "40 more rows"),
    ],
)
def test_a_fault_is_named(read, header, cells, cause):
    with pytest.raises(InputError, match=cause):
        read(header, cells)


def test_the_limit_of_rows(read, monkeypatch):
    monkeypatch.setattr(activation, "MAX_ROWS", 3)
    assert len(read("hz", dict.fromkeys(range(3), 50)).start_s) == 3
    with pytest.raises(InputError, match="limit of 3 rows"):
        read("hz", dict.fromkeys(range(4), 50))


@pytest.mark.parametrize("offsets", [("+02:00", "+01:00"), ("", "")])
def test_the_repeated_hour_is_read_twice(tmp_path, offsets):
    path = tmp_path / "calls.csv"
    path.write_text("time,hz\n" + "".join(f"2024-10-27T02:00{x},50\n" for x in offsets))
    found = activation.read_activation(path, SETTINGS, (0, 2e9), ["fcr"], Findings())
    first_s = datetime.fromisoformat("2024-10-27T00:00Z").timestamp()
    assert found.start_s.tolist() == [first_s, first_s + 3600]


def test_a_bad_date_in_a_long_table_is_named(tmp_path):
    times = [(START + timedelta(seconds=s)).isoformat() for s in range(1000)]
    times[700] = times[700].replace("-04-", "-13-")
    path, findings = tmp_path / "calls.csv", Findings()
    path.write_text("time,hz\n" + "".join(f"{time},50\n" for time in times))
    activation.read_activation(path, SETTINGS, (0, 2e9), ["fcr"], findings)
    assert [(fault.line, fault.column) for fault in findings.faults] == [(702, "time")]
