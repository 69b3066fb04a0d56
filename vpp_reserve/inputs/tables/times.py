"""Parses dates and times of day, in the many ways that they are written."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import MarkedTime
from vpp_reserve.inputs.tables.calendar_words import month_named, weekdays_named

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
_ENDS_IN_CLOCK = re.compile(r"([^:]*\d{4}[^:]*?) (\d\d?:\d\d.*)")
_WEEKDAY = re.compile(r"([^\W\d]{2,10})[., ]+(?:den |the )?(.+)")
_FILLERS = re.compile(
    r" (?:at|um|à|às|a las?|alle(?: ore)?|ore|om|klo?\.?|kello|klo[ck]k[ae]n|godz\.|de|of)(?= )"
    r"|(?<= )klo?\.?(?=\d)| ?(?<![a-z])(?:Uhr|uur)\b",
    re.IGNORECASE,
)
# JavaScript, Java and Go name the zone after its offset, which says it all.
_NAME_AFTER_OFFSET = re.compile(r"([+-]\d\d:?\d\d|Z) ?(?:\(.*\)|\[.*\]|(?<= )[A-Z]{3,4})$")
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?P<mark>[AB](?![A-Z.]))?"
    r"(?:(?:[:.]| ?[HU] ?)(?P<m>\d\d)(?:[:.](?P<s>\d\d)(?P<f>[.,]\d+)?)?)?(?: ?[HU]\b)?"
    r" *(?:(?P<half>[AP])\.?M\.?|(?P<late_mark>[AB])\b)? *"
    r"[(\[]?(?P<zone>[A-Z]{1,5})?[)\]]? ?(?:(?P<sign>[+-])(?P<oh>\d\d?)(?::?(?P<om>\d\d))?)?[)\]]?"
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


class ZoneError(ValueError):
    """The zone in a cell does not tell the offset of its `time`."""

    def __init__(self, cause: str, time: datetime) -> None:
        super().__init__(f"{cause}; write an offset, such as +02:00")
        self.cause, self.time = cause, time


class _TimeOfDay(NamedTuple):
    time: time  # with the cell's offset
    days: int  # 1 for 24:00
    mark: str | None  # A or B, for the two hours that autumn repeats
    abbreviation: str | None


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Tell from dates with a number above 12 whether the day comes first; None if none has."""
    bare = (_without_weekday(text)[1] for text in {cell.partition(":")[0] for cell in cells})
    dates = [m for m in map(_DATE.fullmatch, bare) if m and len(m[1]) <= 2]
    day_first = sum(int(match[1]) > 12 for match in dates)
    month_first = sum(int(match[3]) > 12 for match in dates)
    return day_first >= month_first if day_first or month_first else None


def parse_time(text: str, day_first: bool | None) -> datetime:
    """Parse a date and time. A weekday before it must be that date's."""
    if match := _DATE.fullmatch(text):
        return _on_date(*_year_month_day(match, day_first), match[5])
    if (match := _ENDS_IN_CLOCK.fullmatch(text)) and (day := _day_in_words(match[1], day_first)):
        return _on_date(day.year, day.month, day.day, match[2])
    return _in_words(text, day_first)


@lru_cache(maxsize=4096)  # a series has each day many times
def _day_in_words(text: str, day_first: bool | None) -> datetime | None:
    try:
        return _in_words(f"{text} 00:00", day_first)
    except ValueError:
        return None


def _in_words(text: str, day_first: bool | None) -> datetime:
    weekdays, text = _without_weekday(_without_fillers(text))
    found = _parse_bare(text, day_first)
    day = found - timedelta(days=" 24:00" in text)
    if weekdays and day.weekday() not in weekdays:
        raise ValueError(f"names another weekday than that of {day:%Y-%m-%d}")
    return found


def _without_fillers(text: str) -> str:
    return _NAME_AFTER_OFFSET.sub(r"\1", _FILLERS.sub("", text))


def _without_weekday(text: str) -> tuple[set[int], str]:
    match = _WEEKDAY.fullmatch(text) if text[:1].isalpha() else None
    if not match or not (weekdays := weekdays_named(match[1])):
        return set(), text
    # "mar" is March, and Tuesday in French.
    if month_named(match[1]) and any(pattern.fullmatch(text) for pattern in _WITH_MONTH_NAME):
        return set(), text
    return weekdays, match[2]


def _parse_bare(text: str, day_first: bool | None) -> datetime:
    if match := _DATE.fullmatch(text):
        return _on_date(*_year_month_day(match, day_first), match[5])
    for pattern in _WITH_MONTH_NAME:
        if (match := pattern.fullmatch(text)) and (month := month_named(match["m"])):
            year = int(match["y"]) + 2000 * (len(match["y"]) == 2)
            return _on_date(year, month, int(match["d"]), match["t"])
    if match := _COMPACT_DATE.fullmatch(text):
        return _on_date(int(match[1]), int(match[2]), int(match[3]), match[4])
    if match := _COMPACT.fullmatch(text):
        clock = f"{match[4]}:{match[5] or '00'}:{match[6] or '00'}{match[7] or ''}"
        return _on_date(int(match[1]), int(match[2]), int(match[3]), clock)
    if re.fullmatch(r"1[0-8]\d{8}(\d{3})?", text):  # seconds or milliseconds since 1970
        return datetime.fromtimestamp(int(text) / 10 ** (len(text) - 10), UTC)
    if re.fullmatch(r"\d{5}([.,]\d+| \d\d?:.*)?", text):  # these count from 1900 or from 1904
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
    of_day = _time_of_day(clock or "00:00")
    try:
        found = datetime.combine(datetime(year, month, day) + timedelta(of_day.days), of_day.time)
    except (ValueError, OverflowError):
        raise ValueError(_NOT_A_TIME) from None
    if of_day.mark:
        found = MarkedTime.combine(found, of_day.time).replace(fold=int(of_day.mark == "B"))
    return _with_abbreviation(found, of_day.abbreviation) if of_day.abbreviation else found


@lru_cache(maxsize=4096)  # a series has the same few on every day
def _time_of_day(clock: str) -> _TimeOfDay:
    clock = _without_fillers(f" {clock}").strip().upper()
    if re.fullmatch(r"\d\d?", clock):
        raise ValueError("has an hour that could count from 0 or from 1; write its start, as 08:00")
    match = _CLOCK.fullmatch(clock)
    if not match or (match["half"] and int(match["h"]) > 12):
        raise ValueError(_NOT_A_TIME)
    mark, zone = match["mark"] or match["late_mark"], match["zone"]
    if not (match["m"] or match["half"] or mark or re.match(r"\d+ ?[HU]\b", clock)):
        raise ValueError(_NOT_A_TIME)
    hour = int(match["h"]) % 12 + 12 * (match["half"] == "P") if match["half"] else int(match["h"])
    rest = f"{match['m'] or '00'}:{match['s'] or '00'}{match['f'] or ''}"
    midnight = hour == 24 and not rest.strip("0:.,")
    if match["sign"] and zone in (None, "UTC", "GMT"):
        rest, zone = f"{rest}{match['sign']}{match['oh']:0>2}:{match['om'] or '00'}", None
    elif match["sign"]:
        zone += match["sign"] + match["oh"]
    elif zone in ("Z", "UTC", "GMT"):
        rest, zone = f"{rest}Z", None
    try:
        found = time.fromisoformat(f"{0 if midnight else hour:02}:{rest}")
    except ValueError:
        raise ValueError(_NOT_A_TIME) from None
    return _TimeOfDay(found, int(midnight), mark, zone)


def _with_abbreviation(local: datetime, abbreviation: str) -> datetime:
    if abbreviation not in ABBREVIATIONS:
        raise ZoneError("has a time zone that we do not know", local)
    name, offset_h = ABBREVIATIONS[abbreviation]
    offset = timedelta(hours=offset_h)
    if any(ZoneInfo(name).utcoffset(local.replace(fold=fold)) == offset for fold in (0, 1)):
        return local.replace(tzinfo=timezone(offset))
    # "CET" in July means the summer clock to some, and UTC+1 to others.
    raise ZoneError(f"{abbreviation} is not in force on that day", local)
