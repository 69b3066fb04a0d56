"""The publishers whose files we recognise, and the titles of their columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vpp_reserve.inputs.published.options import Kind
from vpp_reserve.inputs.tables.columns import Patterns

# The columns of numbers in each kind of table.
VALUES: dict[Kind, tuple[str, ...]] = {
    "prices": ("price_per_mwh",),
    "weather": ("temperature_c", "pv"),
    "activation": ("up_mw", "down_mw"),
    "sessions": ("energy_kwh", "duration_h"),
}


def roles(kind: Kind) -> tuple[str, ...]:
    """List our names for the columns of this kind of table, as in `--column OURS=THEIRS`."""
    own = ("id", "charger", "arrival", "departure") if kind == "sessions" else ("time", "end")
    return (*own, *VALUES[kind])


@dataclass(frozen=True)
class Layout:
    """How one publisher lays out a file: its columns, units, time zone and style."""

    name: str
    columns: Patterns
    signature: tuple[str, ...] = ()  # patterns that the header must hold
    units: Mapping[str, str] = field(default_factory=dict)  # where the file names none
    clock: str | None = None  # the publisher's time zone, which --timezone does not change
    usual_zone: str | None = None  # taken unless --timezone is given
    day_first: bool | None = None
    decimal: str | None = None  # taken if the cells leave it open
    stamped_within_hour: bool = False  # a row at 10:10 stands for the hour from 10:00


_ZONE = r"(_(utc|gmt|local|ces?t|cet/cest|eet/eest|wet/west)([+-][\d:]+)?)?"
_TIME = (
    rf"(date|datum|day){_ZONE} + (time|zeit|uhrzeit(_von)?|start_?time|start|von|anfang){_ZONE}",
    r"(hour|time|datetime|timestamp)_?utc",
    rf"(time|date_?time|time_?stamp|zeitstempel|zeit|(delivery_|interval_)?start(_time)?){_ZONE}",
    rf"(datum_von|start_date){_ZONE}",
    rf"(date|datum){_ZONE}",
)
_UNIT = r"(_.*)?"
_ENTSOE_PRICE = r"day[-_]ahead_price.*"
_PVGIS_TIME = r"time(_utc)?"


def _session_time(words: str) -> tuple[str, ...]:
    return (
        rf"({words})_?date + ({words})_?time",
        rf"(session_|transaction_|charge_)?({words})(ed)?(_?(date_?)?time(stamp)?|_at|_date)?{_ZONE}",
    )


LAYOUTS: dict[Kind, tuple[Layout, ...]] = {
    "prices": (
        Layout(
            "ENTSO-E day-ahead prices",
            {"time": (r"mtu.*",), "price_per_mwh": (_ENTSOE_PRICE,)},
            signature=(r"mtu.*", _ENTSOE_PRICE),
            day_first=True,
        ),
        Layout(
            "SMARD wholesale prices",
            {
                "time": ("datum_von|start_date", "datum|date + anfang|uhrzeit|start|time_of_day"),
                "price_per_mwh": (r"(deutschland/luxemburg|germany/luxembourg)_.*", r".*€/mwh.*"),
            },
            signature=(r".*€/mwh_.*(auflösung|resolution).*|.*/luxembo?urg_€/mwh",),
            clock="Europe/Berlin",
        ),
        Layout(
            "a table of prices",
            {"time": _TIME, "price_per_mwh": ("price_per_mwh", r".*(price|preis|prix|pris).*")},
        ),
    ),
    "weather": (
        Layout(
            "PVGIS hourly data",
            {"time": (_PVGIS_TIME,), "temperature_c": ("t2m",), "pv": ("p",)},
            signature=(_PVGIS_TIME, "t2m", "ws10m|h_sun|g_i"),
            units={"temperature_c": "°C", "pv": "W"},
            clock="UTC",
            stamped_within_hour=True,
        ),
        Layout(
            "a table of weather",
            {
                "time": _TIME,
                "temperature_c": ("temperature_c", rf"(air_)?temp(erature?)?{_UNIT}|t2m"),
                "pv": ("pv", rf"pv{_UNIT}"),
            },
        ),
    ),
    "activation": (
        Layout(
            "Swissgrid's control area balance",
            {
                "time": (rf"date_time{_ZONE}",),
                "up_mw": (r"abgedeckter?_bedarf_der_afrr\+.*",),
                "down_mw": (r"abgedeckter?_bedarf_der_afrr-.*",),
            },
            signature=(r"abgedeckter?_bedarf_der_afrr\+.*",),
            units={"up_mw": "MW", "down_mw": "MW"},
            clock="Europe/Zurich",
            day_first=True,
        ),
        Layout(
            "regelleistung.net's activated reserve",
            {
                "time": ("datum + uhrzeit_von",),
                # The checked values come weeks after the operational ones.
                "up_mw": (r"qual\._pos", r"betr\._pos"),
                "down_mw": (r"qual\._neg", r"betr\._neg"),
            },
            signature=("uhrzeit_von", r"(qual|betr)\._(pos|neg)"),
            units={"up_mw": "MW", "down_mw": "MW"},
            clock="Europe/Berlin",
            day_first=True,
            decimal=",",
        ),
        Layout(
            "a table of activation",
            {"time": _TIME, "up_mw": (r"up_[kmg]wh?",), "down_mw": (r"down_[kmg]wh?",)},
        ),
    ),
    "sessions": (
        Layout(
            "the Norwegian residential charging reports",
            {
                "id": ("session_id",),
                "charger": ("user_id",),
                "arrival": ("plugin_time",),
                "departure": ("plugout_time",),
                "energy_kwh": ("energy_session",),
            },
            signature=("user_id", "plugin_time", "plugout_time", "energy_session"),
            units={"energy_kwh": "kWh"},
            usual_zone="Europe/Oslo",
        ),
        Layout(
            "a table of sessions",
            {
                "id": ("(session|transaction)_?id", "id"),
                "charger": (
                    "charger",
                    "(evse|charger|charge_?point|charging_station|station)(_?(id|name))?",
                ),
                "arrival": _session_time("arrival|plug_?-?in|connect(ion)?|start"),
                "departure": _session_time("departure|plug_?-?out|disconnect|end|stop"),
                "energy_kwh": ("energy_kwh", rf"(total_)?(energy|energie){_UNIT}|kwh"),
            },
        ),
    ),
}
