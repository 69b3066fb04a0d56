"""Finds the unit of each column of numbers, wherever the file states it, and the peak power."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import (
    CAPACITY,
    PRICES,
    PROFILE,
    forecast_of,
    is_band,
    is_share,
    partner,
    quantity,
)
from vpp_reserve.inputs.published.layouts import CURRENCY_TITLES, LIKE_A_NUMBER, Layout
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.units import (
    EXAMPLES,
    FROM_LAYOUT,
    FROM_OPTION,
    OURS,
    Unit,
    currencies_in,
    unit_in,
)
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.warning_codes import Code

_UNIT_WORDS = "units?|einheit(en)?|unité|enhed|enhet|uom|measure(ment)?_?unit"
# As PVGIS and renewables.ninja state it.
_PEAK_KW = re.compile(
    r"""(?:\(kWp\):|\bparams\b.*\bcapacity["':\s])["':\s;,|]*(\d{1,9}([.,]\d+)?)""", re.IGNORECASE
)
# "(DE/LU)" and "(CET/CEST)" are no units, but "(EUR/GJ)" is.
_LIKE_A_UNIT = re.compile(
    r"[(\[](?![A-Z]{2}(?:/[A-Z]{2})+[)\]]|CET/)([^()\[\]]*[/²%°][^()\[\]]*)[)\]]"
)
_WORD = r"[^\s\d()\[\],;:]"
# "Prices in ct/kWh" and "Energy (Wh)" give a unit, but "Peak power (kW): 5" and "5 kW" give a size.
_SIZE = r"[)\]]?(?:\s*[:=][\s,;|]*|[\s,;|]+(?!(?:19|20)\d\d\b))\d"
_UNIT_IN_A_SENTENCE = re.compile(
    rf"(?:\b(?:in|en|i) |[(\[])((?:{_WORD}+ per )?(?:{_WORD}{{2,}}+2?+|W\b))(?!{_SIZE})"
)
_ABOUT_PRICES = re.compile(
    r"pri[csxj]|pre[iczç]|hin[nt]|\bcen[ay]|spot|ahead|tarif|currenc|währung|valuta|values|werte"
    r"|amounts|figures|data|^\W*(all\w*\W*)?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class UnitFinder:
    """Finds the units of one file's columns. `titles` has those of numbers, by role."""

    table: Table
    titles: dict[str, str]
    layout: Layout
    options: ImportOptions
    findings: Findings

    def units(self) -> dict[str, Unit]:
        units = {}
        for role, title in self.titles.items():
            try:
                units[role] = self._as_share(role, self._unit(role))
                if role in PRICES:
                    unit = units[role].in_currency(self._currency(title))
                    units[role] = replace(unit, title=column_key(title))
            except ValueError as error:
                cause = f"{error}; --unit {role}=UNIT takes {EXAMPLES[quantity(role)]}"
                raise InputError(OptionFault(cause, str(self.table.path), column=title)) from None
        for role in self.options.units:
            if role not in units and role not in map(partner, units):
                self._warn(
                    Code.NO_EFFECT, f"--unit {role} has no effect, as no column is read for it"
                )
        if self.options.peak_kw and not any(unit.per_peak for unit in units.values()):
            self._warn(
                Code.NO_EFFECT, "--peak-kw has no effect, as no column that is read holds a power"
            )
        if CAPACITY in units and not any(unit.by_capacity for unit in units.values()):
            self._warn(
                Code.NO_EFFECT, "has no effect, as no column that is read holds a power", CAPACITY
            )
        return units

    def _warn(self, code: Code, cause: str, role: str | None = None) -> None:
        warning = code.warning(self.table.fault(cause, self.titles[role] if role else None))
        if warning not in self.findings.warnings:
            self.findings.warnings.append(warning)

    def _unit(self, role: str) -> Unit:
        """Take the unit from the option, the file, or the other column of a history's pair."""
        if self._follows_forecast(role):
            return replace(self._unit(partner(role)), origin=f"like {partner(role)}")
        text = self.options.units.get(role) or self.options.units.get(partner(role), "")
        if given := unit_in(quantity(role), text):
            try:
                stated = self._stated(role)
            except ValueError:  # the option is the remedy that this error names
                stated = None
            if stated and role not in self.options.units:
                return stated
            if stated and not given.converts_like(stated):
                cause = f"is read in {given.name} as --unit says, but the file says {stated.name}"
                self._warn(Code.DOUBTFUL_VALUE, cause, role)
            return replace(given, origin=FROM_OPTION)
        if stated := self._stated(role):
            return stated
        if unknown := _LIKE_A_UNIT.search(self._title(role)):
            raise ValueError(f"{unknown[1]} is not a unit that we know for {role}")
        if partner(role) in self.titles and (stated := self._stated(partner(role))):
            return replace(stated, origin=f"like {partner(role)}", is_borrowed=True)
        assumed = unit_in(quantity(role), OURS[quantity(role)]) or Unit("the file's own unit")
        origin = f"assumed, as the file names no unit; --unit {role}=UNIT changes it"
        return replace(assumed, origin=origin, is_assumed=True)

    def _follows_forecast(self, role: str) -> bool:
        """Whether it is a band, and neither an option nor the header gives it a unit of its own."""
        if not is_band(role) or role in self.options.units or partner(role) not in self.titles:
            return False
        own, theirs = (self._stated(one, clues=2) for one in (role, partner(role)))
        return not own or bool(theirs and own.converts_like(theirs))

    def _title(self, role: str) -> str:
        """Leave out a quantile such as "10%", which is no unit."""
        return re.sub(r"(?<![\d.,])[159]0\s?%", " ", self.titles[role])

    def _stated(self, role: str, clues: int | None = None) -> Unit | None:
        title = self.titles[role]
        for texts, origin in islice(self._clues(title), clues):
            own = (self._title(role) if text == title else text for text in texts)
            found = {unit for text in own if (unit := unit_in(quantity(role), text))}
            if len(found) > 1:
                raise ValueError(f"could be in {listed(sorted(u.name for u in found))} ({origin})")
            if found:
                return replace(found.pop(), origin=origin)
        return None

    def _currency(self, title: str) -> str:
        """Find a currency that stands apart from the unit, as in `Price (EUR)` or in a column."""
        column = self.table.cells_at(at[:1]) if (at := self.table.matching(CURRENCY_TITLES)) else []
        texts = [text for own, _ in self._clues(title) for text in own]
        return next(filter(None, map(currencies_in, [*texts, *dict.fromkeys(column)])), "")

    def _clues(self, title: str) -> Iterator[tuple[list[str], str]]:
        """Yield the texts that could name the unit of the column `title`, best first."""
        table = self.table
        below = dict(zip(table.header, table.units, strict=False))
        yield [below.get(title, "")], "from the row below the header"
        yield [title], "from the header"
        for place in _unit_columns(table, title):
            cells = {row[place] for row in table.rows if not is_blank(row[place])}
            yield list(cells), f"from the column {table.header[place]!r}"
        above = "from a line above the header"
        yield list(_said_of(table, title)), above
        yield list(_said_of_all(table)), above
        key = column_key(title)
        usual = [unit for pattern, unit in self.layout.units.items() if re.fullmatch(pattern, key)]
        yield usual[:1], FROM_LAYOUT

    def _as_share(self, role: str, unit: Unit) -> Unit:
        """Divide a power by the peak power. A profile without one stays a power."""
        if quantity(role) not in ("pv", PROFILE):
            return unit
        if CAPACITY in self.titles and (unit.per_peak or unit.is_assumed):
            return self._of_capacity(unit)
        if unit.is_assumed and self.options.peak_kw:
            raise ValueError("names no unit, so --peak-kw cannot make it a share of peak power")
        if not unit.per_peak:
            return unit
        if peak_kw := self._peak_kw():
            name = f"{unit.name} of {peak_kw:g} {'kWp' if quantity(role) == 'pv' else 'kW'}"
            given_kw = peak_kw if peak_kw == self.options.peak_kw else None
            return replace(unit, name=name, factor=unit.factor / peak_kw, peak_kw=given_kw)
        is_named = forecast_of(role) in self.options.columns  # so the user may mean a power
        if quantity(role) == "pv" or (is_share(role) and not is_named):
            raise ValueError(f"is in {unit.name}, so give the plant's peak power with --peak-kw")
        # A country's load in kW would pass the limit on a profile's size.
        written_kw = 1000 if unit.factor >= 1000 else 1
        return replace(unit, factor=unit.factor / written_kw, per_peak=False, written_kw=written_kw)

    def _of_capacity(self, unit: Unit) -> Unit:
        capacity = self._unit(CAPACITY)
        if self.options.peak_kw:
            self._warn(
                Code.NO_EFFECT, "gives each row's peak power, so --peak-kw has no effect", CAPACITY
            )
        if unit.is_assumed:
            name, factor = "the unit of the capacity", capacity.factor
        else:
            name, factor = unit.name, 1 if capacity.is_assumed else unit.factor
        return replace(
            unit,
            name=f"{name}, as a share of the capacity",
            factor=factor,
            per_peak=True,
            by_capacity=True,
        )

    def _peak_kw(self) -> float | None:
        """Take the peak power that the file states, since its values were computed for that."""
        given_kw = self.options.peak_kw
        for match in filter(None, map(_PEAK_KW.search, self.table.preamble)):
            has_commas = self.table.delimiter == ","
            number = match[1].partition(",")[0] if has_commas else match[1].replace(",", ".")
            if stated_kw := float(number):
                if given_kw and given_kw != stated_kw:
                    self._warn(
                        Code.NO_EFFECT,
                        f"is for a plant of {stated_kw:g} kWp, as it says above its header, so "
                        f"--peak-kw {given_kw:g} is not used; your plant's size is its p_kw",
                    )
                return stated_kw
        return given_kw


def _unit_columns(table: Table, title: str) -> list[int]:
    """Find the column of units: the only one, or else the one beside the column `title`."""
    places = table.matching(_UNIT_WORDS)
    if len(places) < 2:
        return places
    follow = places[0] and any(LIKE_A_NUMBER.fullmatch(row[places[0] - 1]) for row in table.rows)
    side = -1 if follow else 1
    return [place for place in places if title in table.header[place + side :][:1]]


def _said_of(table: Table, title: str) -> Iterator[str]:
    """Find the words above the header that give one column's unit."""
    name = rf"(?<![\w-]){re.escape(title)}"
    patterns = (
        rf"{name} in ([^,;\t|]+)",  # electricity in kW
        rf"{name}[\"']: ?[\"']([^\"']+)",  # as in JSON
        rf"^\W*{name}[\s:=].*[(\[]([^()\[\]]+)[)\]]\W*$",  # T2M: temperature at 2 m (C)
    )
    for (_, cells), line in zip(table.above, table.preamble, strict=True):
        if _is_row_of_units(table, cells) and title in table.header:
            yield "".join(cells[table.header.index(title) :][:1])
        found = (re.search(pattern, line[:2000], re.IGNORECASE) for pattern in patterns)
        yield from (match[1] for match in found if match)


def _is_row_of_units(table: Table, cells: list[str]) -> bool:
    is_labelled = re.fullmatch(_UNIT_WORDS, column_key(cells[0]).strip("#:_"))
    return bool(is_labelled) and sum(map(bool, cells)) > 2 and len(cells) == len(table.header)


def _said_of_all(table: Table) -> Iterator[str]:
    """Find the words above the header that give a unit without naming a column."""
    for (_, cells), line in zip(table.above, table.preamble, strict=True):
        line = line[:2000]
        titles = map(re.escape, filter(None, table.header))
        named = (rf"(?<!\w){title}( in |[\"']:)|^\W*{title}[\s:=]" for title in titles)
        if _is_row_of_units(table, cells) or any(re.search(n, line, re.I) for n in named):
            continue
        if match := re.match(rf"\W*({_UNIT_WORDS})\b(?P<rest>.*)", line, re.IGNORECASE):
            yield re.sub("[:;|=]", " ", match["rest"])
        else:
            for match in _UNIT_IN_A_SENTENCE.finditer(line):
                # A currency alone can be that of anything, such as an exchange rate or a fee.
                is_bare = currencies_in(match[1]) and not re.search("[km]w", match[1], re.I)
                subject = re.split(r"[;|]|\. ", line[: match.start()])[-1]
                if not is_bare or _ABOUT_PRICES.search(subject):
                    yield match[1].rstrip(".")
