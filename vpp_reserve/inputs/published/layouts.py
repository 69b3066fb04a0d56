"""The publishers whose files we recognise, and the titles of their columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from vpp_reserve.inputs.published.kinds import Kind
from vpp_reserve.inputs.tables.columns import Patterns


@dataclass(frozen=True)
class Layout:
    """How one publisher lays out a file. Its patterns match a title's whole `column_key`."""

    name: str
    columns: Patterns
    signature: tuple[str, ...] = ()  # patterns that the header must hold
    mentions: str = ""  # a pattern that the lines above the header must hold
    units: Mapping[str, str] = field(default_factory=dict)  # by pattern, where the file names none
    open_units: str = ""  # columns that some of its products give in a larger unit
    clock: str | None = None  # the publisher's time zone, which --timezone does not change
    usual_zone: str | None = None  # taken unless --timezone is given
    day_first: bool | None = None  # taken if the cells leave it open
    decimal: str | None = None  # likewise
    usual_rows: Mapping[str, str] = field(default_factory=dict)  # taken unless --where is given
    slices: str = ""  # columns that tell apart the rows of one time, which are summed
    irradiance: tuple[str, ...] = ()  # columns that can stand in for pv, best first
    looks_back: str = ""  # columns whose value is the mean of the interval before its stamp
    stamped_within_hour: bool = False  # a row at 10:10 stands for the hour from 10:00
    has_blocks: bool = False  # a product such as POS_00_04 gives each row's hours
    has_more_tables: bool = False  # current and daily values may stand beside the hourly ones
    conversion: str = ""  # how to make a table of a layout that is only named
    profile: str | None = None  # our name for a history's forecast


LIKE_A_NUMBER = re.compile(r"\W*\d[\d.,'’\s]*([eE][+-]?\d+)?")
CURRENCY_TITLES = "currency(_?code)?|währung|valuta|devise"
_ZONE = (
    r"(_?(utc|gmt|local|ces?t|mes?z|cet/cest|mez/mesz|eet|eet/eest|wet/west|europe/\w+)"
    r"(_?[+-][\d:]+)?)?"
)
_DATE = rf"((delivery_?)?(date|day)|datum|tag|dato|#1){_ZONE}"
_PARTS = "(year|jahr) + (month|mo|monat) + (day|dy|tag) + (hour|hr|stunde)"
_TIME = (
    rf"{_DATE} + (time|zeit|uhrzeit(_von)?|start_?time|start|von|anfang){_ZONE}",
    rf"(datum_von|start_date){_ZONE} + (uhrzeit_von|start_time){_ZONE}",
    r"(hour|time|datetime|timestamp)_?utc|utc_?(time|timestamp)",
    rf"(time|date_?time|time_?stamp|zeitstempel|zeit|(delivery_|interval_)?start(_time)?){_ZONE}",
    rf"{_PARTS} + minute",
    _PARTS,
    rf"{_DATE} + (hours?|stunde|heures?|from|time_of_day){_ZONE}",
    rf"(datum_von|start_date|period_?start|valid_from|from|von|zeitpunkt|mtu){_ZONE}",
    rf"(date|datum){_ZONE}",
    "#1",  # a first column of times without a title, as pandas writes it
)
_END = (
    rf"{_DATE} + ((hour_?|time_?)?end(ing|_?time)?|ende|(uhrzeit_)?bis|to|until){_ZONE}",
    rf"((period|interval|delivery|hour)_?end(ing)?|end_?(time|date)?|(datum_)?bis|valid_to){_ZONE}",
)
_STAMPS = {"time": _TIME, "end": _END}
_UNIT = r"(_.*)?"
_ANY_PRICE = r".*(price|preis|prix|pris)(?!_?(area|zone|unit|type|currency|område)$).*"
_AUCTION = r"day_ahead_au[ck]tion(_[a-z]{2}(-[a-z]{2}|\d)?)?"  # as Energy-Charts titles its prices
_ENTSOE_PRICE = r"day[-_]ahead_price.*"
_NORD_POOL_AREA = (
    r"sys|(se|dk|no)\d|fi|oslo|kr\.sand|bergen|molde|tr\.heim|troms.|ee|lv|lt|at|be|de-lu|fr|nl"
)
_ELSPOT = Layout(
    "Nord Pool's Elspot prices",
    {"time": ("#1|date + hours",), "price_per_mwh": (_NORD_POOL_AREA,)},
    signature=("#1|date", "hours", _NORD_POOL_AREA),
    mentions="elspot",
    clock="Europe/Oslo",
    day_first=True,
)
_PVGIS_TIME = r"time(_utc)?"
_WEATHER = {
    **_STAMPS,
    "temperature_c": (
        "temperature_c",
        rf"(air_?)?temp(erature?)?{_UNIT}|t2m",
        rf"(luft|außen|aussen)temperatur{_UNIT}",
    ),
    "pv": ("pv", rf"pv{_UNIT}"),
}
_NINJA = Layout(
    "renewables.ninja",
    {**_WEATHER, "pv": ("electricity", *_WEATHER["pv"])},
    mentions=r"renewables\.ninja|\bunits\b.*\bparams\b",
    units={"electricity": "kW", "temperature|t2m": "°C", "irradiance_.*": "kW/m2", "sw.*": "W/m2"},
    clock="UTC",
    irradiance=("swgdn",),
)
_OPEN_METEO = Layout(
    "Open-Meteo",
    {**_WEATHER, "temperature_c": ("temperature_2m(_°[cf])?", "temperature_2m_.*")},
    mentions="utc_offset_seconds",
    units={"temperature.*": "°C", ".*(radiation|irradiance)(_instant)?": "W/m2"},
    irradiance=("global_tilted_irradiance(_w/m.*)?", "shortwave_radiation(_w/m.*)?"),
    looks_back=r"(?!.*(instant|_sum)).*(_radiation|_irradiance).*",
    has_more_tables=True,
)
_SOLCAST_POWER = r"pv_power_(advanced|rooftop)\d*"
_SOLCAST = Layout(
    "Solcast",
    # A title that ends in 10 or 90 is a percentile, and not the forecast.
    {**_WEATHER, "pv": ("pv_?estimate|pv_power_(advanced|rooftop)", rf"(?!.*\d0$)pv{_UNIT}")},
    signature=("period_?end", "period", r"pv_?estimate\d*|air_?temp|g[ht]i"),
    units={
        r"pv_power_advanced\d*": "MW",
        r"pv_power_rooftop\d*|pv_?estimate\d*": "kW",
        "air_?temp": "°C",
        "(.*_)?[gd][htn]i.*": "W/m2",
    },
    open_units=r"pv_?estimate\d*",
    irradiance=("gti", "ghi"),
)
_BLOCK_PRICE = r".*capacity_price_.*"
# FCR pays every bid the same price. aFRR and mFRR pay each bid its own, so the mean is what counts.
PAID_PRICE = r"(settlement|average)_?capacity_price_.*"
_FORECAST = "forecast|predict|prognos|vorhersage|prévision|day[-_]?ahead|(^|_)(fc|fcst|pred)(_|$)"
ANY_FORECAST = f"{_FORECAST}|intra[-_]?day|ahead|nowcast|previous_day|schedul|expect"
_MEASURED = "actual|measure|observ|reali[sz]ed|metered|gemessen|messung|(^|_)(ist|obs|real)(_|$)"


def quantile_mark(per_cent: str) -> str:
    """Return a pattern for the words in a key that name a quantile, such as P10, q10 or 10%."""
    word = "quantile?|per[cz]entile?|confidence"
    before = rf"(?<![a-z])(p|q|poe)[-_]?|(?<=forecast)[pq]|({word})[-_]?"
    solcast = "(?<=estimate|advanced)|(?<=rooftop)|(?<=g[ht]i)"
    after = rf"_?%|(th)?[-_]?({word})"
    return rf"({before}|{solcast})({per_cent})(?![\d.])(_?%)?|(?<![\d.,])({per_cent})({after})"


BAND_MARKS = (quantile_mark(r"10|0\.10?"), quantile_mark(r"90|0\.90?"))
MEDIAN_MARK = quantile_mark(r"50|0\.50?")
ANY_QUANTILE = quantile_mark(r"(0\.)?\d\d|0\.\d|5")
# What the words in a history's titles say that it is about, by our name for it.
SUBJECTS = {
    "pv": "(^|_)pv|solar|photovolt",
    "temperature_c": "temp",
    "wind": "wind",
    "load": "load|demand|consum|verbrauch|(^|_)(netz)?last(_|$)",
}
# Of several prices, a question's example is one that a bid is paid, unlike a minimum or SYS.
EXAMPLE_COLUMNS = (r"(germany|de)_(settlement|average).*", r"(?!sys$).*")
# Columns of numbers that are neither a forecast nor its actual values.
NO_PROFILE = rf"{_ANY_PRICE}|#1|unnamed:_0|id|index|resolution.*|load_?factor|{_DATE}"
_HISTORY = {
    **_STAMPS,
    "capacity": (r"((installed|monitored)_?)?capacity(_[kmg]?wp?)?",),
    "forecast": (rf"(?!{_ANY_PRICE}).*({_FORECAST}).*",),
    "actual": (rf"(?!{_ANY_PRICE})(?!.*({ANY_FORECAST})).*({_MEASURED}).*",),
}
_CONNECTION = "grid_?connection_?type"
_ELIA = Layout(
    "Elia's solar forecasts",
    {
        **_STAMPS,
        "forecast": ("day[-_]?ahead_?11(h|am)_?forecast", "day[-_]?ahead.*forecast"),
        "actual": ("measured.*",),
        "capacity": ("monitored_?capacity",),
    },
    signature=("monitored_?capacity", "measured.*"),
    units={"(?!load_?factor).*": "MW", "load_?factor": "%"},
    usual_rows={"region": "Belgium", _CONNECTION: "Total", "offshore.*": "Total"},
    profile="pv",
)


def _session_time(words: str, others: str) -> tuple[str, ...]:
    return (
        rf"({words})_?(date|datum){_ZONE} + ({words})_?(time|zeit){_ZONE}",
        rf"(session_|transaction_|charge_)?({words})(ed)?(_?(date_?)?time(stamp)?|_at|_date)?{_ZONE}",
        rf"({others}){_ZONE}",
    )


# The first layout that fits is taken, and the last of each kind fits any table.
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
                "price_per_mwh": (r".*€/mwh.*",),
            },
            signature=(r".*€/mwh_.*(auflösung|resolution).*|.*/luxembo?urg_€/mwh",),
            clock="Europe/Berlin",
        ),
        _ELSPOT,
        replace(_ELSPOT, mentions="", signature=("#1|date", "hours", "sys")),
        Layout(
            "Nord Pool's day-ahead prices",
            {**_STAMPS, "price_per_mwh": (_ANY_PRICE,)},
            signature=("delivery_start_.+", "delivery_end_.+", r".+_price_[a-z]{3}"),
            units={_ANY_PRICE: "per MWh"},
            day_first=True,
        ),
        Layout(
            "netztransparenz.de's prices",
            {**_STAMPS, "price_per_mwh": (rf"{_ANY_PRICE}|rebap_.*|id_aep.*",)},
            signature=("datum(_von)?", "zeitzone(_von)?", "(uhrzeit_)?von", "(uhrzeit_)?bis"),
            day_first=True,
            decimal=",",
        ),
        Layout(
            "a table of prices",
            {**_STAMPS, "price_per_mwh": ("price_per_mwh", _AUCTION, _ANY_PRICE)},
            units={"(spot|dayahead)price(eur|dkk)": "per MWh"},  # Energinet's
        ),
    ),
    "weather": (
        Layout(
            "PVGIS hourly data",
            {"time": (_PVGIS_TIME,), "temperature_c": ("t2m",), "pv": ("p",)},
            signature=(_PVGIS_TIME, "t2m", "ws10m|h_sun|g_[ih]"),
            units={"t2m": "°C", "p": "W", "g[bdr]?_[ihn]|ir_h": "W/m2"},
            clock="UTC",
            irradiance=("g_i", "g_h"),
            stamped_within_hour=True,
        ),
        _OPEN_METEO,
        # The same file without its first lines has no clock, but its columns mean the same.
        replace(_OPEN_METEO, mentions="", signature=("time", r"temperature_2m_°[cf]")),
        replace(_OPEN_METEO, mentions="", signature=("time", r"shortwave_radiation_w/m2")),
        replace(_NINJA, columns=_WEATHER, mentions=r"ninja wind|\bparams\b.*\bturbine\b"),
        _NINJA,
        replace(_NINJA, mentions="", signature=("time", "local_time", "electricity")),
        _SOLCAST,
        replace(_SOLCAST, signature=(_SOLCAST_POWER,)),
        Layout(
            "the DWD's air temperatures",
            {"time": ("mess_datum",), "temperature_c": ("tt_tu",)},
            signature=("mess_datum", "tt_tu"),
            units={"tt_tu": "°C"},
            clock="UTC",
        ),
        Layout("a table of weather", _WEATHER),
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
            units={".*": "MW"},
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
            units={".*": "MW"},
            clock="Europe/Berlin",
            day_first=True,
            decimal=",",
        ),
        Layout(
            "netztransparenz.de's activated reserve",
            {
                **_STAMPS,
                "up_mw": (rf"deutschland_positiv{_UNIT}", rf".*_positiv{_UNIT}"),
                "down_mw": (rf"deutschland_negativ{_UNIT}", rf".*_negativ{_UNIT}"),
            },
            signature=("zeitzone(_von)?", rf".*_positiv{_UNIT}"),
            units={".*": "MW"},
            day_first=True,
            decimal=",",
        ),
        Layout(
            "a table of activation",
            {**_STAMPS, "up_mw": (r"up_[kmg]wh?",), "down_mw": (r"down_[kmg]wh?",)},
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
            units={"energy_session": "kWh", "connection_time": "h"},
            usual_zone="Europe/Oslo",
        ),
        Layout(
            "a table of sessions",
            {
                "id": ("(session|transaction)_?id", "id"),
                "charger": (
                    "charger",
                    "(evse|charger|charge_?point|charging_station|station)(_?(id|name))?",
                    "ladepunkt|ladestation|charging_point|cp_?id",
                ),
                "arrival": _session_time(
                    "arrival|plug_?-?in|connect(ion)?|start", "startzeit|(lade)?beginn|ankunft"
                ),
                "departure": _session_time(
                    "departure|plug_?-?out|disconnect|end|stop", "endzeit|(lade)?ende|abfahrt"
                ),
                "energy_kwh": (
                    "energy_kwh",
                    rf"(total_)?(energy|energie){_UNIT}|kwh",
                    "total_kwh|kwh_?(delivered|total)",
                ),
            },
        ),
    ),
    "capacity-prices": (
        Layout(
            "regelleistung.net's tender results",
            {
                "time": ("date_from",),
                "end": ("date_to",),
                "price_per_mw_h": (f"(germany|de)_{PAID_PRICE}", f".*_{PAID_PRICE}", _BLOCK_PRICE),
            },
            signature=("date_from", "date_to", "product(name)?", _BLOCK_PRICE),
            clock="Europe/Berlin",
            day_first=True,
            usual_rows={"tender_number": "1"},
            has_blocks=True,
        ),
        Layout(
            "Swissgrid's tender results",
            {"time": ("ausschreibung",), "price_per_mw_h": ("preis",)},
            signature=("ausschreibung", "zugesprochenes_volumen"),
            conversion=(
                "They have a row for each bid, of several products. Keep one product, and for "
                "each block take the mean of Preis, weighted by Zugesprochenes Volumen. Save the "
                "columns time, end and price_per_mw_h, and import them with --timezone "
                "Europe/Zurich. The manual's page on importing has the lines of pandas for it"
            ),
        ),
        Layout(
            "a table of capacity prices",
            {**_STAMPS, "price_per_mw_h": ("price_per_mw_h", _ANY_PRICE)},
        ),
    ),
    "history": (
        replace(
            _ELIA,
            name="Elia's wind forecasts",
            signature=(*_ELIA.signature, "offshore.*"),
            slices=f"offshore.*|region|{_CONNECTION}",
            profile="wind",
        ),
        _ELIA,
        Layout(
            "ENTSO-E's total load",
            _HISTORY,
            signature=("day[-_]ahead_total_load_forecast.*", "actual_total_load.*"),
            day_first=True,
        ),
        replace(
            _OPEN_METEO,
            name="Open-Meteo's previous runs",
            columns={
                **_STAMPS,
                "forecast": (r"temperature_2m_previous_day1(_.*)?",),
                "actual": (r"temperature_2m(_°[cf])?",),
            },
            signature=(r".*_previous_day\d(_.*)?",),
            mentions="",
            irradiance=(),
            profile="temperature_c",
        ),
        replace(_OPEN_METEO, columns=_HISTORY, irradiance=()),
        replace(_SOLCAST, columns=_HISTORY, irradiance=()),
        replace(_SOLCAST, columns=_HISTORY, irradiance=(), signature=(_SOLCAST_POWER,)),
        Layout("a table of forecasts and actual values", _HISTORY),
    ),
}
