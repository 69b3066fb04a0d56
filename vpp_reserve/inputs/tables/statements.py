"""Reads what a file says of its times, in a column's title and in the lines above the header."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from itertools import takewhile
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import find_zone, parse_offset
from vpp_reserve.errors import InputError
from vpp_reserve.inputs.tables.header import holds_data
from vpp_reserve.inputs.tables.reader import Table, column_key
from vpp_reserve.inputs.tables.times import ABBREVIATIONS

Clock = ZoneInfo | timezone

ZONE_WORDS = "time_?zone|zeitzone|tz|tidszone|tidssone|tidszon|tijdzone|fuseau(?:_horaire)?"
END_WORDS = "end|ending|ende|endzeit|bis|to|until|till|til|tot|fin|fine|slut|slutt|eind|einde"

_START_WORDS = "start|begin|beginning|beginn|anfang|von|from|fra|från|van|début|debut|inizio"
_TIME_WORDS = (
    r"times?|time ?stamps?|hours?|dates?|zeit(?:en|angaben|stempel)?|uhrzeit(?:en)?|heures?"
)
_OFFSET = re.compile(r"(?:utc|gmt)_?([+-]_?(?:0?\d|1[0-4])(?::?[0-5]\d)?)?(?![a-z\d])")
_ZONE_NAME = re.compile(r"\b[A-Za-z]{4,}(?:/[A-Za-z][A-Za-z_-]+){1,2}")
_ZONE_KEY = re.compile(
    rf"(?<![a-z])(?:{ZONE_WORDS.replace('_', '[ _]')}|utc[ _]offset)\b(.*)", re.I
)
_MARKS_ENDS = re.compile(
    r"\b(hour|period|interval)[ -]ending\b|\b(intervall|perioden)ende\b"
    r"|\b(time ?stamps?|times?|labels?)\b[^.;,]{0,40}\bend of\b[^.;,]{0,20}(interval|period|hour)"
    r"|\b(time ?stamps?|labels?)\W{1,3}(interval |period )?end\b"
    r"|\b(zeitstempel|zeitangabe)[^.;,]{0,40}\bende\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class StatedClock:
    clock: Clock | None  # None if the file names one that we do not know, or several
    origin: str  # where the file says so


def clock_in(text: str) -> Clock | None:
    """Find the one zone or fixed offset that a title or a few words name."""
    for name in _ZONE_NAME.findall(text):
        if zone := find_zone(name) or find_zone(name.title()):
            return zone
    key = column_key(text).replace("−", "-")
    abbreviations = [word for word in re.findall("[A-Z]+", key.upper()) if word in ABBREVIATIONS]
    named = ZoneInfo(ABBREVIATIONS[abbreviations[0]][0]) if abbreviations else None
    offsets = {parse_offset(found.replace("_", "")) or UTC for found in _OFFSET.findall(key)}
    # Of CET/CEST and GMT/BST, the offset changes in summer, whatever stands beside them.
    if len(set(abbreviations)) > 1 or "BST" in abbreviations or len(offsets) != 1:
        return named
    # Windows names a zone by its winter offset, as "(UTC+01:00) Amsterdam, Berlin".
    return None if re.search(r"\((UTC|GMT)[+-]\d\d:\d\d\) \w", text) else offsets.pop()


def stated_clock(table: Table, title: str) -> StatedClock | None:
    """Find the clock of the column `title`, from the title or else from the lines above it."""
    if clock := clock_in(title):
        return StatedClock(clock, "from the header")
    lines = {line: text[:2000] for (line, _), text in zip(table.above, table.preamble, strict=True)}
    own = re.compile(rf"(?<!\w)(?<!local ){re.escape(title)} in ([^,;\t|]+)", re.IGNORECASE)
    found = [
        (n, c) for n, text in lines.items() if (m := own.search(text)) and (c := clock_in(m[1]))
    ]
    stated: list[tuple[int, Clock | None]] = [*found] or _in_metadata(table) or _in_words(lines)
    if not found and "local" in column_key(title):
        stated = [(line, clock) for line, clock in stated if clock != UTC]
    if not stated:
        return None
    clocks = {clock for _, clock in stated}
    return StatedClock(clocks.pop() if len(clocks) == 1 else None, f"from line {stated[0][0]}")


def _in_metadata(table: Table) -> list[tuple[int, Clock | None]]:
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
        return stated
    return []


def _offset_or_zone(cell: str, unit_s: int) -> Clock | None:
    number = re.sub(r"[.,'’\s](?=\d{3}$)", "", cell.replace("−", "-")).replace(",", ".")
    if not re.fullmatch(r"[+-]?\d{1,5}(\.\d+)?", number):
        return parse_offset(cell) or clock_in(cell)
    offset_s = float(number) * unit_s
    is_possible = abs(offset_s) <= 14 * 3600 and offset_s % 900 == 0
    return timezone(timedelta(seconds=offset_s)) if is_possible else None


def _in_words(lines: dict[int, str]) -> list[tuple[int, Clock | None]]:
    stated: list[tuple[int, Clock | None]] = []
    for line, text in lines.items():
        if match := _ZONE_KEY.search(text):
            value = match[1].strip(" \t:=;,|\"'")
            clock = _offset_or_zone(value, 3600)
            if clock or not re.search("lo[ck]al|ortszeit", value, re.IGNORECASE):
                stated.append((line, clock))
        # "Exported at 10:00 (UTC)" says nothing of the table's times.
        elif not re.search(
            r"(?<![\d+-])\d\d?:\d\d|creat|export|updat|erstellt|convert", text, re.I
        ):
            said = re.search(
                rf"(?:\b(?:in|en|i) |\(|\b(?:{_TIME_WORDS})(?: are| sind|\W) ?)(.*)", text, re.I
            )
            if said and (clock := clock_in(said[1])):
                stated.append((line, clock))
    return stated


def why_stamps_are_ends(table: Table, title: str, cells: list[str]) -> str | None:
    """Say what shows that each stamp of this column marks the end of its row, if anything does."""
    words = re.split(r"[\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", title).casefold())
    if set(words) & set(_START_WORDS.split("|")):
        return None
    if any(re.fullmatch(rf"(period|interval+)?({END_WORDS})(time|date)?", word) for word in words):
        return "its title says so"
    for (line, _), text in zip(table.above, table.preamble, strict=True):
        if _MARKS_ENDS.search(text[:2000]):
            return f"line {line} says so"
    # A day that runs from 01:00 to 24:00, and never has 00:00, is counted by its ends.
    if any(" 24:00" in cell or "T24:00" in cell for cell in cells):
        has_start = any(re.search("[ T]0?0:00", cell) for cell in cells)
        return None if has_start else "its days run to 24:00, and none has 00:00"
    return None
