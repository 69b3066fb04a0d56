"""The names of months and weekdays in the languages of western and northern Europe."""

import unicodedata
from functools import cache

_LANGUAGES = ("en", "de", "fr", "it", "es", "nl", "da", "nb", "sv")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"


def month_named(word: str) -> int | None:
    """Count from 1. "jui" could be juin or juillet, and so is neither."""
    places = _meanings(_MONTHS, (3,)).get(_bare(word), set())
    return min(places) + 1 if len(places) == 1 else None


def weekdays_named(word: str) -> set[int]:
    """Count from 0 for Monday. "di" is Tuesday in German and Sunday in French."""
    return _meanings(_WEEKDAYS, (2, 3)).get(_bare(word), set())


@cache
def _meanings(english: str, lengths: tuple[int, ...]) -> dict[str, set[int]]:
    """Map each name, and its first letters, to the positions of the English words that it means."""
    from dateparser.languages.loader import default_loader  # slow, and few tables need it

    meanings: dict[str, set[int]] = {}
    for locale in default_loader.get_locales(languages=list(_LANGUAGES)):
        for place, word in enumerate(english.split()):
            for name in map(_bare, locale.info[word]):
                for form in (name, *(name[:length] for length in lengths)):
                    meanings.setdefault(form, set()).add(place)
    return meanings


@cache
def _bare(word: str) -> str:
    """Take off the accents, which people leave out or spell with an e."""
    letters = unicodedata.normalize("NFD", word.casefold().replace("ae", "a"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
