"""The case.toml and the made-up forecast of a case that `init` builds around a network."""

import json
import math
import textwrap
from collections.abc import Callable, Collection, Iterable
from datetime import datetime

from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.forecast import PRICE, TEMPERATURE
from vpp_reserve.inputs.assumed import FIRM
from vpp_reserve.inputs.grids.net import one_line
from vpp_reserve.inputs.starter_marks import MARK
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes

FORECAST_FILE = "starter_forecast.csv"
NETWORK_FILE = "network.json"

_DAY = datetime(2024, 4, 15)


def _bump(hour: float, peak_hour: float, width_h: float) -> float:
    return math.exp(-(((hour - peak_hour) / width_h) ** 2))


_SHAPES: dict[str, Callable[[float], float]] = {
    "pv": lambda h: 0.6 * max(math.sin(math.pi * (h - 6.5) / 13), 0) ** 2,
    "wind": lambda _: 0.3,
    "generation": lambda _: 1.0,
    TEMPERATURE: lambda h: 8 + 5 * math.cos(math.pi * (h - 15) / 12),
    PRICE: lambda h: 70 + 30 * _bump(h, 8, 2) - 25 * _bump(h, 13.5, 3) + 45 * _bump(h, 19.5, 2),
}

_SETTINGS = """\
{comments}
format = 2
name = {name}
timezone = "{timezone}"  # yours, such as "Europe/Berlin": the zone of all times without an offset
currency = "{mark}"  # that of your prices, such as "EUR"

[network]
file = "{network}"  # gives the grid only: devices count if they are in the tables below
v_min_pu = {v_min_pu!r}
v_max_pu = {v_max_pu!r}

[fleet]
{fleet}

[forecast]
# One made-up day, so that the case runs. With past values in columns such as pv_actual, your own
# forecast's errors are learnt.
file = "{forecast}"

[product]
start = {day}T12:00:00
duration_h = 4
direction = "symmetric"  # or "up", "down"
reliability = 0.999
# A call is taken to last the whole window. A market's own rules ask less of stores: name its
# product here, and delete duration_h.
# market = "fcr"  # or "afrr", "fcr-n", "fcr-d"
"""


def starter_forecast() -> bytes:
    rows: list[list[Cell]] = [
        [_DAY.replace(hour=hour), *(round(f(hour + 0.5), 3) for f in _SHAPES.values()), "made up"]
        for hour in range(24)
    ]
    return csv_bytes(["time", *_SHAPES, MARK], rows)


def starter_settings(
    name: str,
    comments: Iterable[str],
    tables: Collection[str],
    band_pu: tuple[float, float],
    *,
    swiss: bool,
) -> bytes:
    fleet = [
        f'{table} = "{table}.csv"'
        if table in tables
        else f'# {table} = "{table}.csv"  # needs the columns {_required_columns(table)}'
        for table in KINDS
    ]
    lines = (
        line
        for comment in comments
        for line in textwrap.wrap(one_line(comment), 96, subsequent_indent="  ")
    )
    return _SETTINGS.format(
        comments="\n".join(f"# {line}" for line in lines),
        name=json.dumps(one_line(name), ensure_ascii=False),  # also a TOML string
        timezone="Europe/Zurich" if swiss else MARK,
        mark=MARK,
        network=NETWORK_FILE,
        v_min_pu=band_pu[0],
        v_max_pu=band_pu[1],
        fleet="\n".join(fleet),
        forecast=FORECAST_FILE,
        day=_DAY.date(),
    ).encode()


def _required_columns(table: str) -> str:
    fields = KINDS[table].row.model_fields
    names = [name for name, field in fields.items() if field.is_required() or name == "bus"]
    if table == "generators":
        names.append(f"profile (or {FIRM})")
    return ", ".join(names)
