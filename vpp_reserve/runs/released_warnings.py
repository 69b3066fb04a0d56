"""Gives codes to the warnings of releases up to 0.2.0, which stored only their texts."""

from vpp_reserve.warning_codes import Code, CodedWarning

_WORDS = {
    "is a made-up starter forecast": Code.STARTER_VALUE,
    "is left alone in a case of format 1": Code.UNREAD_COLUMN,
    "is left alone, because": Code.UNREAD_COLUMN,
    "is not a column that we read": Code.UNREAD_COLUMN,
}


def released_warning(text: str) -> CodedWarning:
    return next((code for words, code in _WORDS.items() if words in text), Code.OTHER).warning(text)
