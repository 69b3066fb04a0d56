"""Finds the rows in which a vendor's band misses its forecast."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, listed
from vpp_reserve.inputs.published.kept_table import number_in
from vpp_reserve.inputs.published.kinds import BAND, forecast_of
from vpp_reserve.inputs.published.series import Series
from vpp_reserve.inputs.tables.writer import Cell, cell_text


def band_doubts(
    path: Path, header: Sequence[str], rows: Sequence[Sequence[Cell]], series: Series
) -> Iterator[Fault]:
    """Judge the table as it is written, since a new forecast can miss the band that it had."""
    places = {column_key(title): place for place, title in enumerate(header)}
    first_s, end_s = min(series.rows), max(series.rows) + series.spacing_s

    def number(row: Sequence[Cell], name: str) -> float:
        value = number_in(cell_text(row[places[name]])) if name in places else None
        return math.nan if value is None else value

    for name in dict.fromkeys(forecast_of(column_key(role)) for role in series.names):
        for end, other, sign in zip(BAND, BAND[::-1], (1, -1), strict=True):
            if (role := name + end) not in places:
                continue
            if name + other not in places:
                yield Fault(
                    f"is half a band; --column {name}{other}=THEIRS names the other",
                    str(path),
                    column=role,
                )
            times = {
                line: datetime.fromisoformat(str(row[places["time"]]).strip())
                for line, row in enumerate(rows, 2)
                if sign * (number(row, role) - number(row, name)) > 0
            }
            if wrong := [
                f"{line} ({time.isoformat(timespec='minutes')})"
                for line, time in times.items()
                if first_s <= time.timestamp() < end_s
            ]:
                cause = (
                    f"is {'above' if sign > 0 else 'below'} the forecast {name} on "
                    f"line{'s' * (len(wrong) > 1)} {listed(wrong, 5)}; a case refuses such a row "
                    "in its delivery window, so correct it or leave the band out"
                )
                yield Fault(cause, str(path), column=role)
