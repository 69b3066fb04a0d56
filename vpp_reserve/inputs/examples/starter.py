"""The case.toml and the made-up forecast of a case that `init` builds around a network."""

import json
import math
import textwrap
from collections.abc import Callable, Collection, Iterable
from datetime import datetime

from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.forecast import PRICE, TEMPERATURE
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.grids.net import one_line
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes

FORECAST_FILE = "starter_forecast.csv"
NETWORK_FILE = "network.json"

_MARK = "starter"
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
timezone = "{timezone}"  # of every time that has no offset; set yours before you add data
currency = "{currency}"

[network]
file = "{network}"  # gives the grid only: devices count if they are in the tables below
v_min_pu = {v_min_pu!r}
v_max_pu = {v_max_pu!r}
ac = "correct"  # "correct" makes the quantity hold in an AC power flow; "warn" only tries it

[fleet]
{fleet}

[forecast]
# A STARTER: one made-up day, so that the case runs. Replace it before you rely on any result.
file = "{forecast}"

[product]
start = {day}T12:00:00
duration_h = 4
step_min = 60
direction = "symmetric"     # or "up", "down"
reliability = 0.999
ramp_min = 5                # the time allowed to reach full activation
recovery = "within-window"  # or "after-window": stores may recover from an activation later
# For a market's own rules, which ask far less of stores, name its product here. Then delete
# duration_h, ramp_min and recovery above.
# market = "fcr"            # or "afrr", "fcr-n", "fcr-d"

[uncertainty]               # the defaults; put in the errors of your own forecasts
generation_sd = 0.0815      # relative to the forecast
temperature_sd_k = 1.5
load_sd = 0.1075            # relative to the forecast
ev_disruption_max = 0.2     # at worst, each session is absent with this probability
# errors = "history"        # or learn them, from columns such as pv_actual
# sessions = "history"      # and draw the sessions from those of past days

[supply_curve]
steps = 20
samples = 200
risk_quantile = 0.9         # a step's price covers its cost in this share of realisations
activation_share = 0        # the share of the time that the reserve is expected to be called
"""


def starter_forecast() -> bytes:
    rows: list[list[Cell]] = [
        [_DAY.replace(hour=hour), *(round(f(hour + 0.5), 3) for f in _SHAPES.values()), "made up"]
        for hour in range(24)
    ]
    return csv_bytes(["time", *_SHAPES, _MARK], rows)


def starter_warnings(forecast: Table) -> list[Fault]:
    cause = (
        "is a made-up starter forecast, so no result from it is fit for a bid. "
        f"Replace it, or put in your own values and delete the column `{_MARK}`"
    )
    return [Fault(cause, str(forecast.path))] if forecast.has(_MARK) else []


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
        timezone="Europe/Zurich" if swiss else "UTC",
        currency="CHF" if swiss else "EUR",
        network=NETWORK_FILE,
        v_min_pu=band_pu[0],
        v_max_pu=band_pu[1],
        fleet="\n".join(fleet),
        forecast=FORECAST_FILE,
        day=_DAY.date(),
    ).encode()


def _required_columns(table: str) -> str:
    fields = KINDS[table].row.model_fields
    return ", ".join(name for name, field in fields.items() if field.is_required() or name == "bus")
