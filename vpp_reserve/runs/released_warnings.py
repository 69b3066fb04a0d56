"""Gives codes to the warnings of releases up to 0.2.0, which stored only their texts."""

from vpp_reserve.warning_codes import Code, CodedWarning

_WORDS = {
    "is a made-up starter forecast": Code.STARTER_VALUE,
    "is left alone in a case of format 1": Code.UNREAD_COLUMN,
    "is left alone, because": Code.UNREAD_COLUMN,
    "is not a column that we read": Code.UNREAD_COLUMN,
}
# Releases only warned of these, so their texts do not say what a bid needs.
_CURES = {
    Code.STARTER_VALUE: ", and assess again",
    Code.UNREAD_COLUMN: ". Correct the column, or list it in tables.ignore, and assess again",
}


def with_cure(warning: CodedWarning) -> CodedWarning:
    return warning.within(after=_CURES.get(warning.kind, ""))


def released_warning(text: str) -> CodedWarning:
    return next((code for words, code in _WORDS.items() if words in text), Code.OTHER).warning(text)
