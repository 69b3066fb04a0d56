"""Gives codes to the warnings of releases up to 0.2.0, which stored only their texts."""

from vpp_reserve.warning_codes import Code, CodedWarning

# The first that matches counts.
_WORDS = {
    "is a made-up starter forecast": Code.STARTER_VALUE,
    "is left alone in a case of format 1": Code.UNREAD_COLUMN,
    "is left alone, because": Code.UNREAD_COLUMN,
    "is not a column that we read": Code.UNREAD_COLUMN,
    "rests on stores burning energy": Code.BURNS_ENERGY,
    "AC power flow": Code.LINEAR_ONLY,
    "samples a level": Code.FEW_SAMPLES,
    "way to fail": Code.UNCONFIRMED,
    "the guided method": Code.METHOD_CHANGED,
    "the supply curve ends below": Code.UNPRICED,
    "the search for a baseline ran out of rounds": Code.BASELINE_UNSETTLED,
    "cannot be relied on to keep its baseline": Code.BASELINE_NOT_KEPT,
    "was found for the day of": Code.INFEASIBLE_CASE,
    "of the windows’ reliable quantities": Code.DAY_SHARE,
    "by the paper's sample bound": Code.HISTORY_SHORT,
}
# Releases only warned of these, so their texts do not say what a bid needs.
_CURES = {
    Code.STARTER_VALUE: ", and assess again",
    Code.UNREAD_COLUMN: ". Correct the column, or list it in tables.ignore, and assess again",
    Code.BURNS_ENERGY: ". Assess again, with product.market or a short product.endurance_min",
}


def with_cure(warning: CodedWarning) -> CodedWarning:
    return warning.within(after=_CURES.get(warning.kind, ""))


def released_warning(text: str) -> CodedWarning:
    return next((code for words, code in _WORDS.items() if words in text), Code.OTHER).warning(text)
