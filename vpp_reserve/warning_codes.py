"""Every warning that a result can carry: its code, its meaning, and whether it forbids a bid."""

from collections.abc import Iterable
from enum import Enum, unique
from typing import Any, Self

from pydantic_core import CoreSchema, core_schema

from vpp_reserve.errors import Fault

_NO_BID = True


@unique
class Code(Enum):
    """A kind of warning. Users' programs and stored runs hold the names, so never change one."""

    # The input
    STARTER_VALUE = "A value that `init --network` made up is still in use", _NO_BID
    UNREAD_COLUMN = "A column has values, and is neither read nor in `tables.ignore`", _NO_BID
    COMMENT_ROW = "A row starts like a comment, but has values", _NO_BID
    UNKNOWN_CLOCK = "A table names a clock that is not known", _NO_BID
    FLATTERING_UNIT = "A column may be in another unit, which would flatter the bid", _NO_BID
    CHARGER_SPELLING = "Two tables spell a charger differently", _NO_BID
    EXACT_ABSENCES = 'The rule `"exact"` lets too few cars be absent', _NO_BID
    NETWORK_GAP = "The model lacks a part of the network, and `network.accept` omits it", _NO_BID
    FAULTY_SESSIONS = "Too much of a log of sessions is doubtful", _NO_BID
    UNFIT_SOURCE = "A table was made from inputs that forbid a bid", _NO_BID
    DOUBTFUL_VALUE = "A value looks wrong, or may be in another unit"
    CLOCK = "Times are read in a way that you may not expect"
    LEFT_OUT = "Rows, devices or tables are left out"
    MISSING_VALUES = "Data have gaps"
    SESSIONS = "Sessions overlap, lie on other days, or are not taken as given"
    NETWORK_CONVERSION = "Reading the network assumed something"
    NO_EFFECT = "A setting or an option changes nothing"
    PRODUCT = "A key of the product is idle, or asks less than its market"
    NOT_A_FORECAST = "The weather is of another year, or of another forecast than you may expect"
    HARD_LINK = "A replaced table has hard links, which keep the old one"

    # The history
    HISTORY_OUT_OF_SEASON = "Errors are learnt from another season", _NO_BID
    HISTORY_UNMENDED = "Errors are learnt from values that look like a meter's fault", _NO_BID
    HISTORY_STALE = "The history ends well before the bid"
    HISTORY_SPELL = "Measured values are stuck or zero for a long time"
    HISTORY_SHORT = "The history has few days"
    HISTORY_UNUSED = "A history is not learnt from"
    FLEET_DRIFT = "The fleet changes over its history"

    # The result
    AC_UNCORRECTED = "No correction makes the quantity hold in AC", _NO_BID
    AC_VIOLATION = "The promise breaks a limit in an AC power flow", _NO_BID
    AC_LOSSES = "The network's losses take too much of the reserve", _NO_BID
    BURNS_ENERGY = "Much of the reserve rests on stores that burn energy", _NO_BID
    SHARE_AT_FORECAST = "A day's share holds only at the forecast", _NO_BID
    NO_RESERVE = "There is nothing to promise"
    METHOD_CHANGED = "Another estimator took over"
    FEW_SAMPLES = "The samples are too few for the stated confidence"
    UNCONFIRMED = "The estimate may have missed a way to fail"
    SOLVED_IN_PARTS = "Solving in parts may cost quantity or money"
    UNPRICED = "Prices are missing, or the supply curve ends early"
    BASELINE_UNSETTLED = "A better baseline may exist"
    PLAN_UNSETTLED = "Another position may earn more"
    DEAR_BASELINE = "The nominated baseline was chosen without regard to its cost"
    BASELINE_NOT_KEPT = "The fleet cannot keep its baseline in some windows"
    INFEASIBLE_CASE = "A case has no feasible operation, and counts as 0 kW"
    LINEAR_ONLY = "The result holds in the linear model, and perhaps not in AC"
    LONG_RUN = "`assess` will take hours"
    UNREPRESENTATIVE = "A study's days, prices or activation may not stand for the real ones"

    # The bids
    MAY_OVERBID = "The bids may fall short more often than the rules allow"
    UNDERSOLD = "The run asks more of its stores than the market does"
    NO_BID = "Some or all hours get no bid"
    MARKET_RULE = "The operator may reject the file"
    EARLIER_BIDS = "Bids that were sent before need your attention"

    # Only in what releases up to 0.2.0 have stored
    DAY_SHARE = "Only a share of a day's quantities holds together"
    OTHER = "Any other warning of a release up to 0.2.0"

    def __init__(self, meaning: str, forbids_bid: bool = False) -> None:
        self.meaning, self.forbids_bid = meaning, forbids_bid

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")

    @classmethod
    def named(cls, name: str) -> "Code":
        for code in cls:
            if str(code) == name:
                return code
        raise ValueError(f"{name} is not the code of a warning")

    def warning(self, said: str | Fault) -> "CodedWarning":
        return CodedWarning(self, said if isinstance(said, Fault) else Fault(said))


class CodedWarning(str):
    """The text of a warning, which knows its kind."""

    kind: Code
    fault: Fault

    def __new__(cls, kind: Code, fault: Fault) -> Self:
        self = super().__new__(cls, str(fault))
        self.kind, self.fault = kind, fault
        return self

    def __eq__(self, other: object) -> bool:
        """Compare the kinds too, so that dropping repeats never drops a reason against a bid."""
        return str.__eq__(self, other) is True and getattr(other, "kind", self.kind) is self.kind

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return CodedWarning, (self.kind, self.fault)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(str, when_used="json")
        return core_schema.is_instance_schema(cls, serialization=as_text)

    @property
    def code(self) -> str:
        return str(self.kind)

    def within(self, before: str = "", after: str = "") -> "CodedWarning":
        """Return the same warning with more words around it."""
        return self.kind.warning(f"{before}{self}{after}")


Warnings = tuple[CodedWarning, ...]


def forbidding(warnings: Iterable[CodedWarning]) -> Warnings:
    """Pick the warnings that forbid a bid."""
    return tuple(dict.fromkeys(warning for warning in warnings if warning.kind.forbids_bid))


def with_codes(texts: Iterable[str], codes: Iterable[str]) -> Warnings:
    """Join texts and codes that were stored side by side."""
    return tuple(Code.named(code).warning(text) for text, code in zip(texts, codes, strict=True))
