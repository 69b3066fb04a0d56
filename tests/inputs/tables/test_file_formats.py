"""Encodings, workbooks, and files that are no table."""

import io
from datetime import datetime, time, timedelta
from itertools import product
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from support.cases import write_case
from vpp_reserve import InputError, load_case
from vpp_reserve.inputs.tables.reader import read_table

WORKBOOKS = Path(__file__).parent / "workbooks"


def read(tmp_path, data):
    (tmp_path / "table").write_bytes(data)
    return read_table(tmp_path / "table", ["id", "p_kw"])


def workbook(*rows, **cells):
    book = openpyxl.Workbook()
    for row in [["id", "p_kw"], *rows]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_short_files_keep_their_letters(tmp_path, encoding):
    for name, end in product(["ü", "ø", "€", "°", "Tromsø", "20 °C", "€ € 8", "ÖÖé"], ["", "\n"]):
        assert read(tmp_path, f"p_kw;id\n1;{name}{end}".encode(encoding)).rows == [["1", name]]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_the_only_umlaut_may_come_last(tmp_path, encoding):
    text = "id,p_kw\n" + ("a" * 200 + ",1\n") * 2000 + "Süd,2\n\x1a"
    assert read(tmp_path, text.encode(encoding)).rows[-1] == ["Süd", "2"]


def test_quotes_in_prose_swallow_no_rows(tmp_path):
    text = 'Export,"March\nid,p_kw\n# he said,"no\n"a" ,1\n5" pipe,2\n"two\nlines",3\n'
    table = read(tmp_path, text.encode())
    assert table.rows == [["a", "1"], ['5" pipe', "2"], ["two\nlines", "3"]]
    assert table.lines == [4, 5, 7]


@pytest.mark.parametrize("name", ["sessions.xls", "sessions.ods"])
def test_other_workbooks_than_xlsx(tmp_path, name):
    folder = write_case(tmp_path, loads=[{"id": "a", "p_kw": 1}])
    (car,) = load_case(folder, {"fleet.ev_sessions": WORKBOOKS / name}).fleet.ev_sessions
    assert (car.id, car.energy_kwh, car.charge_kw) == ("Zürich", 2.125, 7)
    assert car.arrival == datetime.fromisoformat("2024-04-15 00:00+02:00")
    assert car.departure == datetime.fromisoformat("2024-04-15 18:30+02:00")
    assert read_table(WORKBOOKS / name, ["id", "arrival"]).lines == [4]


def test_the_cells_of_a_workbook(tmp_path):
    drifted = datetime(2024, 4, 15, 0, 59, 59, 998000)
    texts = {
        drifted: "2024-04-15 01:00:00",
        time(8, 15): "08:15:00",
        timedelta(hours=24): "24:00:00",
        "#DIV/0!": "#DIV/0!",  # as an empty cell, it would take its column's default
        7.0: "7",
    }
    table = read(tmp_path, workbook(*(["a", value] for value in texts)))
    assert table.column("p_kw") == list(texts.values())


@pytest.mark.parametrize("name", ["no-result.ods", "zero-for-a-result.xlsx"])
def test_formulas_that_nobody_has_worked_out(name):
    with pytest.raises(InputError, match="formulas without their results"):
        read_table(WORKBOOKS / name, ["id", "p_kw"])


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_filled(tmp_path):
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        read(tmp_path, workbook(["a", 1], XFD1000000=1))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'[{"id": "a", "p_kw": 1}]', "is JSON; only CSV"),
        (b'<?xml version="1.0"?><loads/>', "is XML or HTML; only CSV"),
        (pd.DataFrame({"id": ["a"]}).to_html().encode(), "is XML or HTML; only CSV"),
        (b"%PDF-1.7\n1 0 obj", "is not text.*only CSV"),
        (b"PAR1\x15\x04\x15\x10\x15\x14L\x15\x02\x15\x00\x12\x00\x00", "is not text.*only CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        (workbook(["a", 1])[:-50], "cannot be read as a workbook"),
    ],
    ids=["json", "xml", "html", "pdf", "parquet", "xls", "xlsx"],
)
def test_files_that_are_no_table(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data)


@pytest.mark.parametrize("row", ['5" pipe,"two\nlines",1', '"5"" pipe" ,"two\nlines" ,1'])
def test_a_line_break_in_quotes_beside_an_inch_mark_or_padding(tmp_path, row):
    (tmp_path / "in.csv").write_text(f"id,note,p_kw\n{row}")
    assert read_table(tmp_path / "in.csv", ["id", "p_kw"]).rows == [['5" pipe', "two\nlines", "1"]]
