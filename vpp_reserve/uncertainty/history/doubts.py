"""Warnings of a history that may mislead: it is old, was not measured, or has another unit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.forecast import ACTUAL
from vpp_reserve.errors import Fault
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.known_column import KnownColumn
from vpp_reserve.uncertainty.history.session_log import SessionLog
from vpp_reserve.uncertainty.history.spells import Spells
from vpp_reserve.warning_codes import Code, CodedWarning

_STALE_ERROR_DAYS, _STALE_SESSION_DAYS = 14, 3
_SOON_H, _LATEST_H, _LONGEST_LEAD_DAYS = 6, 2, 4
_ODD_BIAS = 0.5
_SPELL_WORDS = {
    "copied": ("equals the forecast", "was it filled from there?"),
    "stuck": ("stands still", "was the meter stuck?"),
    "out": ("shows no power", "did the meter fail?"),
}


def column_doubts(case: Case, columns: Iterable[KnownColumn], file: str) -> Iterator[CodedWarning]:
    for column in columns:
        yield from map(Code.HISTORY_SPELL.warning, spell_faults(case, column.spells, file))
        if column.age_days > _STALE_ERROR_DAYS:
            yield Code.HISTORY_STALE.warning(_stale(case, column, file))


def latest_doubts(case: Case, columns: Sequence[KnownColumn], file: str) -> Iterator[CodedWarning]:
    """Warn if `known_until` is long ago, or if a promise cannot see what has just happened."""
    known_until = case.settings.uncertainty.known_until
    assert known_until is not None
    if (days := (case.edges_s[0] - known_until.timestamp()) / DAY_S) > _LONGEST_LEAD_DAYS:
        cause = (
            f"is {days:.0f} days before delivery, and nothing since then counts. Is it left over?"
        )
        code = Code.HISTORY_OUT_OF_SEASON if days > _STALE_ERROR_DAYS else Code.HISTORY_STALE
        yield code.warning(Fault(cause, file, column="uncertainty.known_until"))
    if 24 * days > _SOON_H:
        return
    drawn = {error.column for error in case.learnt.errors if error.kind != "charging"}
    for column in (column for column in columns if column.name in drawn):
        if 24 * column.age_days > _LATEST_H:
            cause = f"ends {24 * column.age_days:.0f} h before known_until; add the latest rows"
            yield Code.HISTORY_STALE.warning(Fault(cause, file, column=column.name + ACTUAL))
    if not any(column.name in drawn for column in columns):
        cause = "changes no error, as none that is learnt or typical has actual values"
        yield Code.NO_EFFECT.warning(Fault(cause, file, column="uncertainty.known_until"))


def session_doubts(log: SessionLog, cut_off_s: float, file: str) -> Iterator[CodedWarning]:
    last_s = log.departure_s[log.departure_s <= cut_off_s].max()
    if (days := (cut_off_s - last_s) / DAY_S) > _STALE_SESSION_DAYS:
        cause = (
            f"no session ended in the last {days:.0f} days before the cut-off. They count "
            "as days without cars, which lowers the quantity; is the table up to date?"
        )
        yield Code.HISTORY_STALE.warning(Fault(cause, file))


def doubts_against_bid(
    case: Case, columns: Mapping[str, KnownColumn], file: str
) -> Iterator[CodedWarning]:
    """Find what may make the errors that the case has learnt too kind to bid on."""
    for error in case.learnt.own_errors:
        column, actual = columns[error.column], error.column + ACTUAL
        is_odd = error.is_relative and abs(column.bias) > _ODD_BIAS
        if is_odd and not case.settings.tables.confirms(actual):
            cause = (
                f"differs from {column.name} by {column.bias:+.0%} on average; are both in the "
                "same unit? If it is right, list the column in tables.confirm"
            )
            yield Code.FLATTERING_UNIT.warning(Fault(cause, file, column=actual))
        if column.is_out_of_season:
            yield Code.HISTORY_OUT_OF_SEASON.warning(_stale(case, column, file))
        if not case.settings.defaults.mends_history:
            gaps = (spells for spells in column.spells if spells.are_gaps)
            yield from map(Code.HISTORY_UNMENDED.warning, spell_faults(case, gaps, file))


def spell_faults(case: Case, found: Iterable[Spells], file: str) -> Iterator[Fault]:
    for spells in found:
        first, last = (clock_text(t, case) for t in (spells.start_s[0], spells.end_s[-1]))
        hours = (spells.end_s - spells.start_s).sum() / 3600
        what, question = _SPELL_WORDS[spells.kind]
        effect = "That counts as a gap"
        if not spells.are_gaps:
            effect = "That counts as an outage; if it was none, empty those cells"
        elif not case.settings.defaults.mends_history:
            effect = "Empty those cells"
        cause = f"{what} for {hours:,.0f} h between {first} and {last}; {question} {effect}"
        yield Fault(cause, file, column=spells.column + ACTUAL)


def clock_text(time_s: float, case: Case) -> str:
    return local_text(datetime.fromtimestamp(time_s, UTC), case.settings.zone)


def _stale(case: Case, column: KnownColumn, file: str) -> Fault:
    effect = "its recent errors are not known"
    if column.is_out_of_season:
        effect = "its errors are those of another season"
        if case.settings.uncertainty.errors == "auto":
            effect = "nothing is learnt from it"
    cause = (
        f"ends {column.age_days:.0f} days before the cut-off, so {effect}. Add the recent days, "
        'or set uncertainty.errors = "typical"'
    )
    return Fault(cause, file, column=column.name + ACTUAL)
