"""Currencies, as titles name them and as spreadsheets write them beside an amount: 83,50 €."""

import re

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.reader import Table

_CODES = "eur|chf|gbp|usd|dkk|nok|sek|pln|czk|huf|ron|bgn|aud|cad"
# What each mark can stand for.
_MARKS = {code: {code.upper()} for code in _CODES.split("|")} | {
    "€": {"EUR"},
    "euro": {"EUR"},
    "£": {"GBP"},
    "$": {"USD", "AUD", "CAD"},
    "kr": {"DKK", "NOK", "SEK"},
    "fr": {"CHF"},
    "sfr": {"CHF"},
    "zł": {"PLN"},
    "kč": {"CZK"},
    "ft": {"HUF"},
    "lei": {"RON"},
}
_MARK = re.compile(rf"(?i:({'|'.join(map(re.escape, sorted(_MARKS, reverse=True)))}))")
_SIGN = rf"(?:\s*+{_MARK.pattern}(?:(?<=r)\.)?\s*+)"  # kr. and Fr. end in a point
_AMOUNT = re.compile(rf"(?P<minus>[-+−–]?){_SIGN}*(?P<number>[-+−–]?\s?[\d.,][\d.,'’\s]*?){_SIGN}*")


def currency_in(text: str) -> str | None:
    words = column_key(re.sub("(?<=[a-z])(?=[A-Z])", "_", text))  # as in SpotPriceDKK
    words = words.replace("€", "eur").replace("£", "gbp")
    match = re.search(rf"(?<![a-z])({_CODES})(?:(?<=eur)os?)?(?![a-z])", words)
    return match[1].upper() if match else None


def bare_amounts(cells: list[str]) -> tuple[list[str], dict[str, int]]:
    """Take the currency off a column of money. Also returns each mark, with its first row."""
    bare, marks = list(cells), dict[str, int]()
    if re.search(r"[^-+\d.,eE]", "".join(cells)):
        for row, cell in enumerate(cells):
            if len(cell) < 50 and (amount := _AMOUNT.fullmatch(cell)):
                for mark in _MARK.findall(cell):
                    bare[row] = amount["minus"] + re.sub(r"(?<=[-+−–])\s", "", amount["number"])
                    marks.setdefault(mark, row)
    return bare, marks


def currency_of_marks(
    marks: dict[str, int], table: Table, title: str, findings: Findings, stated: str | None = None
) -> str | None:
    """Return the one currency that a column's marks leave possible, if they leave only one.

    They must agree with each other, with the `title`, and with the currency `stated` elsewhere.
    """
    possible = set[str]().union(*_MARKS.values())
    claims = [("its title says $", _MARKS["$"])] if "$" in title else []
    for source, code in (
        ("its title says", currency_in(title)),
        ("it is meant to be in", stated),
    ):
        if code:
            claims.append((f"{source} {code.upper()}", {code.upper()}))
    for mark, row in marks.items():
        own, line = _MARKS[mark.casefold()], table.lines[row]
        if other := next((claim for claim, codes in claims if not own & codes), None):
            cause = f"is in {mark}, but {other}; we do not convert currencies"
            findings.faults.append(Fault(cause, str(table.path), line, column=title))
            return None
        claims.append((f"line {line} is in {mark}", own))
        possible &= own
    return possible.pop() if len(possible) == 1 else None
