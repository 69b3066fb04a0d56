"""Tables as people save them, and the limits on their size."""

import csv
import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.cases import write_case
from vpp_reserve import InputError, load_case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.inputs.tables import files
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.writer import csv_bytes

ZURICH = ZoneInfo("Europe/Zurich")
HEADER = ["id", "arrival", "departure", "energy_kwh", "e_kwh", "soc_arrival", "charge_kw"]
TIMES = {
    "iso": lambda time: f"{time:%Y-%m-%d %H:%M}",
    "offset": lambda time: time.astimezone(timezone(timedelta(hours=-5))).isoformat(),
    "zulu": lambda time: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
    "dots": lambda time: f"{time:%d.%m.%Y %H:%M}",
    "day first": lambda time: f"{time:%d/%m/%Y %H:%M:%S}",
    "month first": lambda time: f"{time.month}/{time.day}/{time:%Y %I:%M %p}",
    "named": lambda time: f"{time:%d %b %Y %H:%M}",
}
STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ";", "\t", "|", "xlsx"]),
        "marks": st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", "."), (",", "\xa0")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "header": st.sampled_from([str, str.upper, lambda t: f" {t.replace('_', ' ').title()} "]),
        "time": st.sampled_from(list(TIMES)),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "titles": st.sampled_from([[], [["Export, März; 2024"], []], [["id", "7"], [""] * 7]]),
        "gzip": st.booleans(),
        "empty rows": st.booleans(),
    }
)
SESSIONS = st.lists(
    st.tuples(
        st.text('abÖé ,;"=-', max_size=5),
        st.datetimes(datetime(2024, 4, 1), datetime(2024, 10, 20)),
        st.integers(100_000, 9_999_999),
    ),
    min_size=1,
    max_size=5,
)


def saved(rows, style):
    def text(cell):
        if isinstance(cell, datetime):
            native = style["delimiter"] == "xlsx" and style["time"] == "iso"
            return cell.replace(tzinfo=None) if native else TIMES[style["time"]](cell)
        if isinstance(cell, str) or style["delimiter"] == "xlsx":
            return cell
        return f"{cell:,}".translate(dict(zip(b".,", style["marks"], strict=True)))

    lines = [*style["titles"], [style["header"](title) for title in HEADER]]
    for row in rows:
        lines += [[text(cell) for cell in row], *[[]] * style["empty rows"]]
    if style["delimiter"] == "xlsx":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for line in lines:
            book.active.append(line)
        book.save(file)
        data = file.getvalue()
    else:
        file = io.StringIO()
        dialect = {"delimiter": style["delimiter"], "quoting": style["quoting"]}
        csv.writer(file, lineterminator=style["newline"], **dialect).writerows(lines)
        data = file.getvalue().encode(style["encoding"])
    return gzip.compress(data) if style["gzip"] else data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("styles"), loads=[{"id": "a", "p_kw": 1}])


@settings(max_examples=200)
@given(SESSIONS, STYLES)
def test_any_style_reads_back_the_same(folder, sessions, style):
    rows = []
    for i, (name, time, size) in enumerate(sessions):
        arrival = time.replace(second=0, microsecond=0, tzinfo=ZURICH)
        rows.append(
            [f"s{name}{i}", arrival, arrival + timedelta(hours=9), 2.125, size / 1000, 0.5, 7]
        )
    (folder / "table").write_bytes(saved(rows, style))
    overrides = {"fleet.ev_sessions": "table"}
    if "first" in style["time"] and all(time.day <= 12 for row in rows for time in row[1:3]):
        overrides["tables.day_first"] = style["time"] == "day first"
    read = load_case(folder, overrides).fleet.ev_sessions
    assert [[getattr(session, name) for name in HEADER] for session in read] == rows


@given(st.text("=+-@'a1", min_size=1, max_size=4))
@example("'=a")
@example("-1")
def test_ids_stay_text_and_read_back(folder, name):
    data = csv_bytes(["id", "q_kvar"], [[name, -1.5]])
    assert data.splitlines()[1][:1] not in b"=+-@"
    (folder / "ids.csv").write_bytes(data)
    assert read_table(folder / "ids.csv", ["id"]).rows == [[name, "-1.5"]]


def test_an_ambiguous_number_names_its_setting(folder):
    (folder / "open.csv").write_text("id;p_kw\na;1,250")
    (folder / "plain.csv").write_text("id,p_kw\ng,1.250")
    named = {"fleet.loads": "open.csv", "fleet.generators": "plain.csv"}
    with pytest.raises(InputError, match=r"could be 1.25 or 1250; set tables.decimal"):
        load_case(folder, named)
    for mark, p_kw in ((",", 1.25), (".", 1250)):
        fleet = load_case(folder, named | {"tables.decimal": mark}).fleet
        assert (fleet.loads[0].p_kw, fleet.generators[0].p_kw) == (p_kw, 1.25)


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("Apr 15, 2024 1:00 PM", "2024-04-15T13:00:00"),
        ("15. März 2024 08.30", "2024-03-15T08:30:00"),
        ("15.04.24 24:00", "2024-04-16T00:00:00"),
        ("202404150800", "2024-04-15T08:00:00"),
        ("1713168000", "2024-04-15T08:00:00+00:00"),
        ("2024-10-27 02:30 (CET)", "2024-10-27T02:30:00+01:00"),
        ("2024-10-27 02:30 CEST", "2024-10-27T02:30:00+02:00"),
        ("2024-04-15 08:00 UTC+1", "2024-04-15T08:00:00+01:00"),
    ],
)
def test_times(cell, meant):
    assert CellReader(None, None).time(cell).isoformat() == meant


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("01/02/2024 08:00", "tables.day_first"),
        ("24-04-15 08:00", "four digits"),
        ("45397.5", "serial number"),
        ("2024-07-01 08:00 CET", "not in force"),
        ("2024-07-01 08:00 PST", "write an offset"),
        ("2024-02-30 08:00", "not a time"),
    ],
)
def test_times_that_are_refused(cell, cause):
    with pytest.raises(ValueError, match=cause):
        CellReader(None, None).time(cell)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,p_kw\na,1\nb,2\nTotal,3", "row of totals"),
        ("id,p_kw\n,MW\na,1", "row of units"),
        ("id,p_kw,cost_per_mwh\n,-,$\na,1,5", "row of units"),
        ("id,p_kw\na,1,5", "needs quotes"),
        ("id,p_kw,\na,1,5,", "needs quotes"),
        ('id,p_kw\n"a,1\nb,2', "check its quotes"),
        ('id,p_kw\n"a,1\n"b,2', "check its quotes"),
        ("id,p_kw\na,5 kW", "without the unit"),
        ("id,p_kw,q_kvar\na,1,5.5-", "write a minus before it"),
        ("id,p_kw,q_kvar\na,1,(5.5)", "write a minus before it"),
        ("id,p_kw\n" + "a,1\n" * 500 + "b,1\0", "is not text"),
        ("id,p_kw\nHof Süd,1\nHof\xa0Süd,1", "already used on line 2"),
        ("id,p_kw\na,10²", "not a number"),
        ("id,P_KW,p kw\na,1,2", "column twice"),
        ("", "is empty"),
    ],
)
def test_tables_that_are_refused(folder, text, cause):
    (folder / "bad.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        load_case(folder, {"fleet.loads": "bad.csv"})


def test_a_workbook_is_read_by_the_name_of_its_sheets(folder):
    book = openpyxl.Workbook()
    for name, p_kw in (("Generators", 5), ("Loads", 2)):
        sheet = book.create_sheet(name)
        sheet.append(["id", "p_kw"])
        sheet.append([7, p_kw])
    book.save(folder / "all.xlsx")
    fleet = load_case(folder, {"fleet.loads": "all.xlsx", "fleet.generators": "all.xlsx"}).fleet
    assert (fleet.loads[0].id, fleet.loads[0].p_kw, fleet.generators[0].p_kw) == ("7", 2, 5)
    with pytest.raises(InputError, match="Generators, Loads fit equally well"):
        load_case(folder, {"fleet.batteries": "all.xlsx"})


def test_a_formula_without_its_result_is_no_empty_cell(folder):
    book = openpyxl.Workbook()
    book.active.append(["id", "p_kw", "q_kvar"])
    book.active.append(["a", 2, "=B2/4"])
    book.save(folder / "formula.xlsx")
    with pytest.raises(InputError, match="formulas without their results"):
        load_case(folder, {"fleet.loads": "formula.xlsx"})


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_the_size_limit_holds_once_unpacked(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "big").write_bytes(pack(b"a" * (2**20 + 1)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_table(tmp_path / "big", ["id"])


@pytest.mark.parametrize(
    ("header", "rows", "limit"),
    [
        ("id,p_kw", files.MAX_ROWS + 1, "5,000,000 rows"),
        ("id,p_kw", KINDS["loads"].max_rows + 1, "200,000 rows"),
        ("id,p_kw" + ",x" * 10_000, 5000, "50,000,000 cells"),
    ],
    ids=["rows", "devices", "cells"],
)
def test_limits_on_rows_and_cells(folder, header, rows, limit):
    (folder / "many.csv").write_text(header + "\na" * rows + "\n")
    with pytest.raises(InputError, match=f"limit of {limit}") as refusal:
        load_case(folder, {"fleet.loads": "many.csv"})
    assert len(refusal.value.faults) == 1
