"""Parses dates and times of day, in the many ways that they are written."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from vpp_reserve.inputs.tables.calendar_words import MONTHS, WEEKDAYS

_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?:[ T,_]+(.+))?", re.ASCII)
_DAY, _MONTH, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<m>[^\W\d]+)", r"(?P<y>\d{4})"
_REST = r"(?:[ ,:T]+(?P<t>.+))?"
_WITH_MONTH_NAME = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}[ ./-]*{_MONTH}[ ./,-]*{_YEAR}{_REST}",
        rf"{_MONTH}[ ./-]+{_DAY}[ ,/-]+{_YEAR}{_REST}",
        rf"{_YEAR}[ ./-]+{_MONTH}[ ./-]+{_DAY}{_REST}",
        rf"{_MONTH} +{_DAY} (?P<t>\d\d?:.+) {_YEAR}",  # as C and Java print it
        rf"{_DAY}[ -]{_MONTH}\.?[ -](?P<y>\d\d)(?: +(?P<t>.+))?",  # as Excel shows it
    )
]
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[:T _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-][\d:]+)?")
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[ T](\d\d?:\d\d.*)")
_WEEKDAY = re.compile(r"([^\W\d]{2,10})[., ]+(?:den |the )?(.+)")
_FILLERS = re.compile(r" (?:at|um|à|alle|om|kl\.?|de|of)(?= )| Uhr\b")
# JavaScript, Java and Go name the zone after its offset, which says it all.
_NAME_AFTER_OFFSET = re.compile(r"([+-]\d\d:?\d\d|Z) ?(?:\(.*\)|\[.*\]|(?<= )[A-Z]{3,4})$")
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.H](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?P<f>[.,]\d+)?)?|(?= ?[AP]\.?M))"
    r" *(?:(?P<half>[AP])\.?M\.?)? *"
    r"\(?(?P<zone>[A-Z]{1,4})?\)? ?(?:(?P<sign>[+-])(?P<oh>\d\d?)(?::?(?P<om>\d\d))?)?"
)
# An abbreviation's zone, and its offset in hours.
ABBREVIATIONS = {
    "WET": ("Europe/Lisbon", 0),
    "WEST": ("Europe/Lisbon", 1),
    "BST": ("Europe/London", 1),
    "CET": ("Europe/Brussels", 1),
    "CEST": ("Europe/Brussels", 2),
    "MEZ": ("Europe/Berlin", 1),
    "MESZ": ("Europe/Berlin", 2),
    "EET": ("Europe/Helsinki", 2),
    "EEST": ("Europe/Helsinki", 3),
}
_NOT_A_TIME = "is not a time, such as 2024-04-15 08:00"


class AmbiguousError(ValueError):
    """The cell can be read in two ways, as 01/02/2024 and 1.234 can."""


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Tell from dates with a number above 12 whether the day comes first; None if none has."""
    bare = (_without_weekday(cell)[1] for cell in cells)
    dates = [m for m in map(_DATE.fullmatch, bare) if m and len(m[1]) <= 2]
    day_first = sum(int(match[1]) > 12 for match in dates)
    month_first = sum(int(match[3]) > 12 for match in dates)
    return day_first >= month_first if day_first or month_first else None


def parse_time(text: str, day_first: bool | None) -> datetime:
    """Parse a date and time. A weekday before it must be that date's."""
    if " " in text or text.endswith("]"):
        text = _NAME_AFTER_OFFSET.sub(r"\1", _FILLERS.sub("", text))
    weekdays, text = _without_weekday(text)
    time = _parse_bare(text, day_first)
    day = time - timedelta(days=bool(weekdays) and " 24:00" in text)
    if weekdays and day.weekday() not in weekdays:
        raise ValueError(f"names another weekday than that of {day:%Y-%m-%d}")
    return time


def _without_weekday(text: str) -> tuple[set[int], str]:
    match = _WEEKDAY.fullmatch(text) if text[:1].isalpha() else None
    if not match or (word := match[1].casefold()) not in WEEKDAYS:
        return set(), text
    # "mar" is March, and Tuesday in French.
    if word in MONTHS and any(pattern.fullmatch(text) for pattern in _WITH_MONTH_NAME):
        return set(), text
    return WEEKDAYS[word], match[2]


def _parse_bare(text: str, day_first: bool | None) -> datetime:
    if match := _DATE.fullmatch(text):
        return _on_date(*_year_month_day(match, day_first), match[5])
    for pattern in _WITH_MONTH_NAME:
        if (match := pattern.fullmatch(text)) and (month := MONTHS.get(match["m"].casefold())):
            year = int(match["y"]) + 2000 * (len(match["y"]) == 2)
            return _on_date(year, month, int(match["d"]), match["t"])
    if match := _COMPACT_DATE.fullmatch(text):
        return _on_date(int(match[1]), int(match[2]), int(match[3]), match[4])
    if match := _COMPACT.fullmatch(text):
        clock = f"{match[4]}:{match[5] or '00'}:{match[6] or '00'}{match[7] or ''}"
        return _on_date(int(match[1]), int(match[2]), int(match[3]), clock)
    if re.fullmatch(r"1[0-8]\d{8}(\d{3})?", text):  # seconds or milliseconds since 1970
        return datetime.fromtimestamp(int(text) / 10 ** (len(text) - 10), UTC)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # these count from 1900 or from 1904
        raise ValueError("is a spreadsheet's serial number; format the column as date and time")
    raise ValueError(_NOT_A_TIME)


def _year_month_day(match: re.Match[str], day_first: bool | None) -> tuple[int, int, int]:
    first, mark, second, last = int(match[1]), match[2], int(match[3]), int(match[4])
    if len(match[1]) > 2:
        return first, second, last
    if len(match[4]) < 4 and (mark == "-" or len(match[4]) != 2):
        raise ValueError("could have the year first or last; write the year with four digits")
    year = last + 2000 * (len(match[4]) == 2)
    if day_first is None and mark != "." and first != second:
        raise AmbiguousError("could have the day or the month first")
    return (year, first, second) if day_first is False and mark != "." else (year, second, first)


def _on_date(year: int, month: int, day: int, clock: str | None) -> datetime:
    match = _CLOCK.fullmatch((clock or "00:00").upper())
    if clock and re.fullmatch(r"\d\d?", clock):
        raise ValueError("has an hour that could count from 0 or from 1; write its start, as 08:00")
    if not match or (match["half"] and int(match["h"]) > 12):
        raise ValueError(_NOT_A_TIME)
    hour = int(match["h"]) % 12 + 12 * (match["half"] == "P") if match["half"] else int(match["h"])
    rest = f"{match['m'] or '00'}:{match['s'] or '00'}{match['f'] or ''}"
    midnight = hour == 24 and not rest.strip("0:.,")
    zone = match["zone"]
    if match["sign"] and zone in (None, "UTC", "GMT"):
        rest, zone = f"{rest}{match['sign']}{match['oh']:0>2}:{match['om'] or '00'}", None
    elif zone in ("Z", "UTC", "GMT") and not match["sign"]:
        rest, zone = f"{rest}Z", None
    elif zone and (match["sign"] or zone not in ABBREVIATIONS):
        raise ValueError("has a time zone that we do not know; write an offset, such as +02:00")
    try:
        iso = f"{year:04}-{month:02}-{day:02}T{0 if midnight else hour:02}:{rest}"
        time = datetime.fromisoformat(iso) + timedelta(days=midnight)
    except (ValueError, OverflowError):
        raise ValueError(_NOT_A_TIME) from None
    return _with_abbreviation(time, zone) if zone else time


def _with_abbreviation(time: datetime, abbreviation: str) -> datetime:
    name, offset_h = ABBREVIATIONS[abbreviation]
    for fold in (0, 1):
        if time.replace(tzinfo=ZoneInfo(name), fold=fold).utcoffset() == timedelta(hours=offset_h):
            return datetime.fromisoformat(f"{time.isoformat()}+{offset_h:02}:00")
    # "CET" in July means the summer clock to some, and UTC+1 to others.
    raise ValueError(f"{abbreviation} is not in force on that day; write an offset, such as +02:00")
