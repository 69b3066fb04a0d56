"""The names of months and weekdays in the languages of western and northern Europe."""

_MONTH_NAMES = (
    "january januar jänner janvier janv gennaio enero januari",
    "february februar février fevrier févr fevr febbraio febrero februari",
    "march märz maerz mrz mars marzo maart mrt marts",
    "april avril aprile abril",
    "may mai maggio mayo mei maj",
    "june juni juin giugno junio",
    "july juli juillet juil luglio julio",
    "august août aout agosto augustus augusti",
    "september sept septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre dicembre diciembre desember",
)
_WEEKDAY_NAMES = (
    "monday montag lundi lunedì lunes maandag mandag måndag",
    "tuesday tues dienstag mardi martedì martes dinsdag tirsdag tisdag",
    "wednesday mittwoch mercredi mercoledì miércoles woensdag onsdag",
    "thursday thur thurs donnerstag jeudi giovedì jueves donderdag torsdag",
    "friday freitag vendredi venerdì viernes vrijdag fredag",
    "saturday samstag sonnabend samedi sabato sábado zaterdag lørdag lördag",
    "sunday sonntag dimanche domenica domingo zondag søndag söndag",
)


def _meanings(groups: tuple[str, ...], lengths: tuple[int, ...]) -> dict[str, set[int]]:
    """Map each name, and its first letters, to the positions of the groups that have it."""
    meanings: dict[str, set[int]] = {}
    for place, names in enumerate(groups):
        for name in names.split():
            for form in (name, *(name[:length] for length in lengths)):
                meanings.setdefault(form, set()).add(place)
    return meanings


# From 1. "jui" could be juin or juillet, and so is neither.
MONTHS = {form: min(of) + 1 for form, of in _meanings(_MONTH_NAMES, (3,)).items() if len(of) == 1}
# From 0 for Monday. "di" is Tuesday in German and Sunday in French.
WEEKDAYS = _meanings(_WEEKDAY_NAMES, (2, 3))
