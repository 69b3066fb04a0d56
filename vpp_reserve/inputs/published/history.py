"""Names the columns of a file of forecasts and actual values: `X` and `X_actual`."""

import re
from dataclasses import replace

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.published.kinds import ACTUAL, is_value, partner, roles
from vpp_reserve.inputs.published.layouts import (
    ANY_FORECAST,
    LIKE_A_NUMBER,
    NO_PROFILE,
    SUBJECTS,
    Layout,
)
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.tables.columns import Places
from vpp_reserve.inputs.tables.reader import Table

# These words of a title leave open whether its values were forecast or measured.
_PLAIN_WORDS = (
    "agg(regated)?|total|net|sum|power|output|generation|production|yield|air|leistung|erzeugung"
    "|einspeisung|in|[kmg]?wh?|c|f|k|pu|share|percent"
)
_PLAIN_SUBJECTS = (
    r"pv|solar|photovolt\w*|temp(erature?)?|wind|load|demand|consumption|verbrauch|(netz)?last"
)


def with_profiles(layout: Layout, table: Table, options: ImportOptions) -> Layout:
    """Give the layout's forecast and actual values the names that the output will have."""
    own = {role: found for role, found in layout.columns.items() if role in roles("history")}
    given = [role.removesuffix(ACTUAL) for role in options.columns if role not in roles("history")]
    ours = _our_names(table, layout, options)
    names = list(dict.fromkeys(given or ours or [layout.profile or _subject(layout, table)]))
    keys = list(map(column_key, table.header))
    for name in names:
        for role, theirs in ((name, "forecast"), (name + ACTUAL, "actual")):
            own[role] = (re.escape(column_key(role)),)
            # With several profiles, a title such as "measured" could belong to any of them.
            if len(names) == 1 and not (name in ours and column_key(role) in keys):
                own[role] = tuple(_only_about(name) + guess for guess in layout.columns[theirs])
    return replace(layout, columns=own)


def _our_names(table: Table, layout: Layout, options: ImportOptions) -> list[str]:
    """List the profiles of a table that is titled as ours are."""
    keys = [key for key in map(column_key, table.header) if key not in roles("history")]
    if paired := [key for key in keys if key + ACTUAL in keys]:
        return paired
    # Beside a column such as "forecast", the title `pv` is the publisher's word and not ours.
    if any(map(table.matching, layout.columns["forecast"])):
        return []
    known = (*SUBJECTS, *options.profiles)
    return [key.removesuffix(ACTUAL) for key in keys if key in known or _is_our_actual(key, known)]


def _is_our_actual(key: str, known: tuple[str, ...]) -> bool:
    name = key.removesuffix(ACTUAL)
    return name != key and (name in known or (name.isidentifier() and not _subjects([name])))


def _subjects(keys: list[str]) -> list[str]:
    return [name for name, words in SUBJECTS.items() if any(re.search(words, k) for k in keys)]


def _only_about(name: str) -> str:
    """Return the start of a pattern that passes over the titles of other subjects than `name`."""
    if name not in SUBJECTS:
        return ""
    return rf"(?:(?=.*({SUBJECTS[name]}))|(?!.*({'|'.join(SUBJECTS.values())})))"


def _subject(layout: Layout, table: Table) -> str:
    """Tell from the titles whether the file is about PV, load or something else."""
    patterns = (*layout.columns["forecast"], *layout.columns["actual"])
    keys = [column_key(table.header[i]) for pattern in patterns for i in table.matching(pattern)]
    found = _subjects(keys) or _subjects(list(map(column_key, table.header)))
    if len(found) != 1:
        cause = (
            "its titles do not say what is forecast; name the profile and its columns, as "
            f"--column pv=THEIRS --column pv_actual=THEIRS; the header has {table.listed_titles}"
        )
        raise InputError(OptionFault(cause, str(table.path)))
    return found[0]


def _plain_actual(name: str, forecast_title: str) -> str:
    """Return a pattern for the title that only names what is forecast, such as "Solar (MW)".

    Any further word, such as "intraday" or "P90", could make it another forecast.
    """
    shared = re.findall(r"[^\W_]+", column_key(forecast_title))
    telling = "|".join([_PLAIN_SUBJECTS, *(w for w in shared if not re.fullmatch(_PLAIN_WORDS, w))])
    word = rf"({telling}|{_PLAIN_WORDS})(?![^\W_])"
    has_subject = rf"(?=(.*[\W_])?({telling})(?![^\W_]))"
    return rf"(?!.*({ANY_FORECAST})){_only_about(name)}{has_subject}(?>{word}|[\W_])+"


def beside_forecast(table: Table, places: dict[str, Places], role: str, layout: Layout) -> Places:
    """Find the actual values under a title that does not call them so."""
    is_only_profile = sum(map(is_value, layout.columns)) == 2
    if not is_only_profile or not (forecast := places.get(partner(role))):
        return ()
    pattern = _plain_actual(partner(role), table.title_at(forecast))
    found = [place for place in table.matching(pattern) if (place,) not in places.values()]
    return tuple(found) if len(found) == 1 else ()


def open_halves(table: Table, places: dict[str, Places], unsaid: list[str]) -> dict[str, Fault]:
    """Ask for the other half of a history's pair, if a column is left that could be it."""
    used = {place for at in places.values() for place in at}
    used |= {*table.matching(NO_PROFILE), *(i for i, title in enumerate(table.header) if not title)}
    left = [
        place
        for place in range(len(table.header))
        if place not in used and any(LIKE_A_NUMBER.fullmatch(row[place]) for row in table.rows)
    ]
    forecasts = table.matching(f".*({ANY_FORECAST}).*")
    faults: dict[str, Fault] = {}
    for role in unsaid if left else ():
        what = "actual values" if role.endswith(ACTUAL) else "forecast"
        if possible := [i for i in left if i not in forecasts or not role.endswith(ACTUAL)]:
            cause = (
                f"no title says that it holds the {what}; give --column {role}= to do without, or "
                f"--column {role}=THEIRS if it is one of {table.numbered(possible)}"
            )
        else:
            cause = (
                f"the file has no actual values, only more forecasts ({table.numbered(left)}); "
                f"give --column {role}= to import the forecast alone"
            )
        faults[role] = OptionFault(cause, str(table.path), column=role)
    return faults
