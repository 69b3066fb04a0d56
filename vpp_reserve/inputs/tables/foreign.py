"""Names the formats of data that we do not read as tables, and says how to convert each."""

import re
from pathlib import Path

from vpp_reserve.errors import Fault, InputError

_ASK_FOR_CSV = "download it as CSV if the publisher offers that, or"
_BY_FIRST_BYTES = {
    b"\xd0\xcf\x11\xe0": ("an old Excel file", "save it as .xlsx or CSV"),
    b"%PDF-": ("a PDF document", f"{_ASK_FOR_CSV} copy its table into a spreadsheet"),
    b"PAR1": ("a Parquet file", "convert it with pandas.read_parquet and to_csv"),
    b"ARROW1": ("a Feather file", "convert it with pandas.read_feather and to_csv"),
    b"\x89HDF": (
        "an HDF5 or NetCDF file",
        "open it with xarray or pandas, and write one site as CSV",
    ),
    b"CDF\x01": ("a NetCDF file", "open it with xarray, and write one site as CSV"),
    b"CDF\x02": ("a NetCDF file", "open it with xarray, and write one site as CSV"),
    b"GRIB": ("a GRIB file", "open it with xarray and cfgrib, and write one site as CSV"),
    b"SQLite format": ("a database", "export its table as CSV"),
    b"MATLAB ": ("a MATLAB file", "write its table as CSV with writetable"),
}
_BY_FIRST_TEXT = {
    r'\{\s*["}]|\[\s*([\[{\]]|"[^"]*"\s*[,\]]|-?\d[\d.]*\s*,)': (
        "JSON",
        f"{_ASK_FOR_CSV} convert its list of records with pandas.json_normalize and to_csv",
    ),
    r"(?i)<(!doctype html|html|table|body|head|meta|style|div)\b": (
        "a web page (HTML)",
        "if it shows the table, open it in a spreadsheet and save it as .xlsx",
    ),
    r"<\?xml|<[\w:]+\s+xmlns|<[\w:]+>\s*<": ("XML", f"{_ASK_FOR_CSV} save it from a spreadsheet"),
    r'(?s)"?LOCATION"?[,;].*\n"?(DESIGN CONDITIONS|DATA PERIODS)': (
        "an EnergyPlus weather file (EPW)",
        f"{_ASK_FOR_CSV} read it with pvlib.iotools.read_epw, and write temp_air and ghi as CSV",
    ),
}


def refuse_foreign_bytes(data: bytes, path: Path) -> None:
    for start, (name, remedy) in _BY_FIRST_BYTES.items():
        if data.startswith(start):
            raise _refusal(name, remedy, path)
    if data.startswith(b"PK") and b"opendocument.spreadsheet" in data[:100]:
        raise _refusal("an OpenDocument spreadsheet", "save it as .xlsx or CSV", path)


def refuse_foreign_text(text: str, path: Path) -> None:
    for pattern, (name, remedy) in _BY_FIRST_TEXT.items():
        if re.match(pattern, text[:10_000].lstrip()):
            raise _refusal(name, remedy, path)


def _refusal(name: str, remedy: str, path: Path) -> InputError:
    return InputError(Fault(f"is {name}, and only CSV and .xlsx are read; {remedy}", str(path)))
