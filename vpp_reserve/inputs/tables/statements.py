"""Reads what a file says of its times, in a column's title and in the lines around the table."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from itertools import takewhile
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import Clock, find_zone, parse_offset, standard_time
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError
from vpp_reserve.inputs.tables.header import holds_data
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.inputs.tables.times import ABBREVIATIONS

ZONE_WORDS = "time_?zone|zeitzone|tz|tidszone|tidssone|tidszon|tijdzone|fuseau(?:_horaire)?"
START_WORDS = "start|begin|beginning|beginn|anfang|von|from|fra|från|van|début|debut|inizio"
END_WORDS = "end|ending|ende|endzeit|bis|to|until|till|til|tot|fin|fine|slut|slutt|eind|einde"
LOCAL = re.compile("lo[ck]al|ortszeit", re.IGNORECASE)

_ABOUT_TIMES = (
    r"\b(?:times?|time ?stamps?|hours?|dates?|zeit(?:en|angaben|stempel)?|uhrzeit(?:en)?|heures?"
    r"|tid(?:er|spunkt\w*)?|tijd(?:en)?)(?: are| sind|\W) ?"
)
_OFFSET = re.compile(r"(?:utc|gmt)_?([+-]_?(?:0?\d|1[0-4])(?::?[0-5]\d)?)?(?![a-z\d])")
_ZONE_NAME = re.compile(r"\b[A-Za-z]{4,}(?:/[A-Za-z][A-Za-z_-]+){1,2}")
_ZONE_KEY = re.compile(
    rf"(?<![a-z])(?:{ZONE_WORDS.replace('_', '[ _]')}|utc[ _]offset)\b(.*)", re.I
)
_LABEL = r"time[ _]?stamps?|stamps?|labels?|zeitstempel\w*|zeitangabe\w*|horodat\w+|tijdstempel\w*"
_ENDING = r"end|ending|ends|right|ende|fin|einde?|slutt?(en)?"
_MARKS_ENDS = re.compile(
    # "Period ending 30 June" is a report's title.
    r"\b(hour|interval|period(?![ _-]ending\W*(\d|\w+ \d)))[ _-]ending\b"
    r"|\b(intervall|perioden)ende\b"
    rf"|\b({_LABEL}|times?)\b[^.;,]{{0,40}}\bend of\b[^.;,]{{0,20}}(interval|period|hour|step)"
    rf"|(\b|_)({_LABEL})([ _](convention|position|type))?\W{{1,4}}"
    rf"((interval|period)[ _-])?({_ENDING})\b"
    r"|\b(zeitstempel|zeitangabe|horodat|tijdstempel|tidsstemp)[^.;,]{0,40}"
    r"\b(ende|fin|einde|slutt?(en)?)\b"
    r"|\b(mean|average|sum|total)s? (of|over|for) the (preceding|previous) (hour|interval|period)",
    re.IGNORECASE,
)
_DENIED = re.compile(r"\b(not|nicht|pas|niet|ikke|rather than|instead of)\W+(\w+\W+){0,3}$", re.I)
# Words for a clock that keeps its winter offset all year.
_STANDARD = re.compile(
    r"normal_?(tid|zeit)|[vw]inter_?(tid|zeit|tijd|time)|standaa?rd_?(tid|zeit|tijd|time)"
    r"|(normaali|talvi)aika|heure_(d.hiver|normale)|ora_solare|hora(rio)?_(estándar|de_invierno)"
    r"|(no|without|ohne|keine|sans|zonder|uten|uden|utan)_SUMMER"
)
_SUMMER = re.compile(
    r"(?<![a-z])dst(?![a-z])|daylight|s[ou]mm[ae]r(?=[-/]|_?(tid|zeit|time))|zomertijd|kesäaika"
    r"|heure_d.été|ora_legale|horario_de_verano|zeitumstellung"
)
_YEAR_ROUND = (
    r"(?:ganzjährig|durchgehend|das_ganze_jahr(?:_über)?|all_year(?:.round|_long)?|year.round"
    r"|throughout_the_year|toute_l.année|tutto_l.anno|todo_el_año|het_hele_jaar|hel[ae]_året)"
)
_ABBREVIATION = rf"(?<![a-z/])({'|'.join(ABBREVIATIONS).lower()})(?![a-z/])"
_KEPT_ALL_YEAR = re.compile(
    rf"{_YEAR_ROUND}:?_(?:(?:in|en|i|on)_)?{_ABBREVIATION}"
    rf"|{_ABBREVIATION},?_(?:(?:time|zeit|is_used|gilt)_)?{_YEAR_ROUND}(?![a-z]|_\d)"
)
# TU and UT are also universities, so they count only after a word for the time.
_UNIVERSAL = re.compile(
    r"(?i:temps universel|universal time|weltzeit|tiempo universal|tempo universale|\bzulu\b)"
    r"|((?i:date|datum|time|zeit|heure|hora|horodat|temps)[^.;,]{0,20}?[\W_])"
    r"(?:TUC?|UT|T\.U\.)(?![A-Za-z]|[ -][A-Z])"
)
_REGIONS = {
    "Europe/Berlin": r"norsk|norw|dansk|danish|svensk|swedish|deutsch|mitteleurop|nederland",
    "Europe/Helsinki": r"suomen|finnish|finsk",
}
# A zone that a title names in a way that we do not know, as in "Time (PST)".
_OTHER_ZONE = re.compile(
    r"(?<![A-Za-z])([ECMP][SDP]?T|A[CEKW]?[SD]T|[HIJKLN]ST|NZ[SD]T|SAST|MSK|BRT|HKT|SGT)(?![A-Za-z])"
    r"|(?i:pacific|eastern|mountain|central|western|atlantic|europe|solar[ _]time)"
)


@dataclass(frozen=True)
class StatedClock:
    clock: Clock | None  # None if the file names one that we do not know, or several
    origin: str  # where the file says so
    is_standard: bool = False  # it says only that its clock has no summer time

    def given(self, zone: Clock | None) -> Clock | None:
        """Return the clock, for a file of a place whose zone is `zone`."""
        return standard_time(zone) if self.is_standard and zone else self.clock


def clock_in(text: str) -> Clock | None:
    """Find the one zone or fixed offset that a title or a few words name."""
    clock = _kept_all_year(text) or _named_clock(_with_utc(text))
    if not _is_standard(text):
        return clock
    regions = (name for name, words in _REGIONS.items() if re.search(words, text, re.IGNORECASE))
    clock = clock or next(map(ZoneInfo, regions), None)
    return standard_time(clock) if clock else None


def clock_said(text: str, origin: str) -> StatedClock | None:
    """Read words that may name a clock. None if they do not seem to."""
    if clock := clock_in(text):
        return StatedClock(clock, origin)
    # Windows calls zones that do have summer time "Romance Standard Time" and the like.
    is_named = re.search(r"\b(?!(local|in|are|is|time)\b)\w+ standard time", text, re.IGNORECASE)
    if is_named or _OTHER_ZONE.search(text):
        return StatedClock(None, origin)
    if _is_standard(text):
        return StatedClock(None, origin, is_standard=True)
    key = column_key(text)
    is_summer = _SUMMER.search(key) and not re.search("lo[ck]al|orts|inter|normal|standard", key)
    return StatedClock(None, origin) if is_summer else None


def _kept_all_year(text: str) -> timezone | None:
    """Read "CET all year" as that abbreviation's own offset."""
    if not (match := _KEPT_ALL_YEAR.search(column_key(text))):
        return None
    return timezone(timedelta(hours=ABBREVIATIONS[(match[1] or match[2]).upper()][1]))


def _with_utc(text: str) -> str:
    return _UNIVERSAL.sub(r"\1UTC", text)


def _is_standard(text: str) -> bool:
    key = _SUMMER.sub("SUMMER", column_key(text))
    rest, count = _STANDARD.subn("", key)
    return count > 0 and "SUMMER" not in rest


def _named_clock(text: str) -> Clock | None:
    for name in _ZONE_NAME.findall(text):
        if zone := find_zone(name) or find_zone(name.title()):
            return zone
    key = re.sub("central_european_time|mitteleuropäische_zeit", "cet", column_key(text))
    key = key.replace("−", "-")
    if "WEST" not in text:  # as in "Prices in West Denmark"
        key = re.sub("(?<!wet/)west", "", key)
    abbreviations = [word for word in re.findall("[A-Z]+", key.upper()) if word in ABBREVIATIONS]
    named = ZoneInfo(ABBREVIATIONS[abbreviations[0]][0]) if abbreviations else None
    offsets = {parse_offset(found.replace("_", "")) or UTC for found in _OFFSET.findall(key)}
    # Of CET/CEST and GMT/BST, the offset changes in summer, whatever stands beside them.
    if len(set(abbreviations)) > 1 or "BST" in abbreviations or len(offsets) != 1:
        return named
    # Windows names a zone by its winter offset, as "(UTC+01:00) Amsterdam, Berlin".
    return None if re.search(r"\((UTC|GMT)[+-]\d\d:\d\d\) \w", text) else offsets.pop()


def stated_clock(table: Table, title: str) -> StatedClock | None:
    """Find the clock of the column `title`, from the title or else from the table's remarks."""
    said = clock_said(title, "from the header")
    if said and said.clock:
        return said
    lines = {line: _with_utc(text) for line, text in table.remarks.items()}
    own = re.compile(rf"(?<!\w)(?<!local ){re.escape(title)} in ([^,;\t|]+)", re.IGNORECASE)
    found = [
        StatedClock(clock, f"from line {line}")
        for line, text in lines.items()
        if (match := own.search(text)) and (clock := clock_in(match[1]))
    ]
    stated = found or _in_metadata(table) or _in_words(lines)
    if not found and ("local" in column_key(title) or said):
        stated = [one for one in stated if one.clock != UTC]
    if said and (said.is_standard or not stated):
        stated.append(said)
    named = [one for one in stated if not one.is_standard]
    if not stated and _is_aemos(table, title):
        return StatedClock(timezone(timedelta(hours=10)), "AEMO's market time")
    if not named:
        return stated[0] if stated else None
    clock = named[0].clock if len({one.clock for one in named}) == 1 else None
    is_standard = len(named) < len(stated)
    return StatedClock(standard_time(clock) if clock and is_standard else clock, named[0].origin)


def _is_aemos(table: Table, title: str) -> bool:
    """Tell the Australian market's stamps from other settlement dates, by the columns beside."""
    is_stamp = column_key(title) in ("settlementdate", "interval_datetime")
    return is_stamp and bool(table.matching("rrp|regionid|totaldemand|duid"))


def _in_metadata(table: Table) -> list[StatedClock]:
    """Look for a row of names with their values below them, as Open-Meteo and NSRDB write."""
    for place, (_, names) in enumerate(table.above):
        keys = list(map(column_key, names))
        key = next((k for k in ("utc_offset_seconds", "time_zone", "timezone") if k in keys), None)
        rows = list(takewhile(lambda row: holds_data(row[1]), table.above[place + 1 :]))
        if not key or not rows or sum(map(bool, names)) < 3 or holds_data(names):
            continue
        if keys[0] == "location_id" and table.has("location_id"):
            used = set(table.column("location_id"))
            rows = [row for row in rows if row[1][0] in used]
        at, unit_s = keys.index(key), 1 if key.endswith("seconds") else 3600
        stated = [(line, _offset_or_zone("".join(row[at : at + 1]), unit_s)) for line, row in rows]
        if unit_s == 1 and len({clock for _, clock in stated}) > 1:
            cause = "holds places with different offsets; import one, as with --where location_id=0"
            raise InputError(table.fault(cause))
        return [StatedClock(clock, f"from line {line}") for line, clock in stated]
    return []


def _offset_or_zone(cell: str, unit_s: int) -> Clock | None:
    number = re.sub(r"[.,'’\s](?=\d{3}$)", "", cell.replace("−", "-")).replace(",", ".")
    if not re.fullmatch(r"[+-]?\d{1,5}(\.\d+)?", number):
        return parse_offset(cell) or clock_in(cell)
    offset_s = float(number) * unit_s
    is_possible = abs(offset_s) <= 14 * 3600 and offset_s % 900 == 0
    return timezone(timedelta(seconds=offset_s)) if is_possible else None


def _in_words(lines: dict[int, str]) -> list[StatedClock]:
    stated = []
    for line, text in lines.items():
        origin, said = f"from line {line}", None
        if fixed := _kept_all_year(text):
            said = StatedClock(fixed, origin)
        elif match := _ZONE_KEY.search(text):
            value = match[1].strip(" \t:=;,|\"'")
            clock = _offset_or_zone(value, 3600)
            said = StatedClock(clock, origin) if clock else clock_said(value, origin)
            if not said and value and not LOCAL.search(value):
                said = StatedClock(None, origin)
        # "Exported at 10:00 (UTC)" says nothing of the table's times.
        elif re.search(r"(?<![\d+-])\d\d?:\d\d|creat|export|updat|erstellt|convert", text, re.I):
            continue
        elif match := re.search(rf"(?:\b(?:in|en|i) |\(|{_ABOUT_TIMES})(.*)", text, re.I):
            # Only a line about the times can name a clock that we do not know.
            is_about_times = re.match(rf"\W*(\w+ ){{0,2}}{_ABOUT_TIMES}", text, re.I)
            said = clock_said(match[1], origin)
            said = said if said and (said.clock or is_about_times) else None
        stated += [said] if said else []
    return stated


def why_stamps_are_ends(table: Table, title: str, cells: list[str]) -> str | None:
    """Say what shows that each stamp of this column marks the end of its row, if anything does."""
    words = re.split(r"[\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", title).casefold())
    if set(words) & set(START_WORDS.split("|")):
        return None
    if any(re.fullmatch(rf"(period|interval+)?({END_WORDS})(time|date)?", word) for word in words):
        return "its title says so"
    if _is_aemos(table, title):
        return "AEMO stamps its rows so"
    for line, text in table.remarks.items():
        if _says_ends(text):
            return f"line {line} says so"
    for place in table.matching("interval_label"):
        if all(re.fullmatch(_ENDING, row[place], re.IGNORECASE) for row in table.rows):
            return f"the column {table.header[place]!r} says so"
    # A day that runs from 01:00 to 24:00, and never has 00:00, is counted by its ends.
    if any(" 24:00" in cell or "T24:00" in cell for cell in cells):
        has_start = any(re.search("[ T]0?0:00", cell) for cell in cells)
        return None if has_start else "its days run to 24:00, and none has 00:00"
    return None


def _says_ends(line: str) -> bool:
    """Heed the first thing that the line says, so that "the start, and not the end" is no end."""
    if not (match := _MARKS_ENDS.search(line)):
        return False
    starts = re.finditer(r"\b(start|begin|anfang|début)", line[: match.end()], re.IGNORECASE)
    if any(
        start.start() > match.start() and not _DENIED.search(line[: start.start()])
        for start in starts
    ):
        return False
    return not _DENIED.search(re.split("(?i)end", line[: match.end()])[0]) or " but " in match[0]
