"""A table that `import` wrote earlier, held as text so that every cell can go back as it came."""

import codecs
import csv
import io
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_extent, decode, read_bytes
from vpp_reserve.inputs.tables.writer import cell_text, verbatim_csv

NOT_OURS = "--append takes a table as `import` writes it; name this one among the files instead"


@dataclass
class KeptTable:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # of the rows as they were read
    line_end: str
    encoding: str

    def find(self, title: str) -> int | None:
        places = [i for i, own in enumerate(self.header) if column_key(own) == column_key(title)]
        if len(places) > 1:
            raise InputError(self.fault(f"the header has this column twice; {NOT_OURS}", title))
        return places[0] if places else None

    def place(self, title: str) -> int:
        """Return the position of a column, which is added if the table lacks it."""
        if (place := self.find(title)) is not None:
            return place
        self.header.append(cell_text(title))
        for row in self.rows:
            row.append("")
        return len(self.header) - 1

    def times(self, title: str) -> list[datetime]:
        if (place := self.find(title)) is None:
            raise InputError(self.fault(f"this column is missing; {NOT_OURS}", title))
        times = []
        for line, row in zip(self.lines, self.rows, strict=True):
            try:
                time = datetime.fromisoformat(row[place].strip())
            except ValueError:
                time = None
            if time is None or time.tzinfo is None:
                cause = f"is not an ISO time with an offset; {NOT_OURS}"
                raise InputError(Fault(cause, str(self.path), line, None, title, row[place]))
            times.append(time)
        return times

    def fault(self, cause: str, column: str | None = None) -> Fault:
        return Fault(cause, str(self.path), column=column)

    def to_bytes(self) -> bytes:
        """Refuses a table that has grown too large to be read again."""
        check_extent(len(self.rows), len(self.rows) * len(self.header), self.path)
        return verbatim_csv([self.header, *self.rows], self.line_end).encode(self.encoding)


def read_kept(path: Path) -> KeptTable:
    """Read the table strictly: the lenient reader would tidy or skip what a user has added."""
    data = read_bytes(path)
    text = decode(data, path)
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    try:
        found = [(reader.line_num, cells) for cells in reader if any(map(str.strip, cells))]
    except csv.Error as error:
        cause = f"is not valid CSV ({error}); {NOT_OURS}"
        raise InputError(Fault(cause, str(path), reader.line_num)) from None
    if not found:
        raise InputError(Fault("is empty; delete it to start a new table", str(path)))
    (_, header), *body = found
    if len(header) < 2 or header[0].startswith("#"):
        raise InputError(Fault(f"has another style; {NOT_OURS}", str(path)))
    for line, cells in body:
        if any(cells[len(header) :]):
            cause = f"has {len(cells)} cells under a header of {len(header)}; {NOT_OURS}"
            raise InputError(Fault(cause, str(path), line))
    return KeptTable(
        path,
        header,
        [cells[: len(header)] + [""] * (len(header) - len(cells)) for _, cells in body],
        [line for line, _ in body],
        "\r\n" if text.partition("\n")[0].endswith("\r") else "\n",
        "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8",
    )


def number_in(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None
