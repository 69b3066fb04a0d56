"""Names the columns of a file of forecasts and actual values: `X`, `X_actual` and the band."""

import re
from dataclasses import replace

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.published.kinds import (
    ACTUAL,
    BAND,
    forecast_of,
    is_band,
    is_value,
    partner,
    roles,
)
from vpp_reserve.inputs.published.layouts import (
    ANY_FORECAST,
    ANY_QUANTILE,
    BAND_MARKS,
    LIKE_A_NUMBER,
    MEDIAN_MARK,
    NO_PROFILE,
    SUBJECTS,
    Layout,
)
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.tables.columns import Places
from vpp_reserve.inputs.tables.reader import Table, is_blank

# These words of a title leave open whether its values were forecast or measured.
_PLAIN_WORDS = (
    "agg(regated)?|total|net|sum|power|output|generation|production|yield|air|leistung|erzeugung"
    "|einspeisung|in|[kmg]?wh?|c|f|k|pu|share|percent"
)
_PLAIN_SUBJECTS = (
    r"pv|solar|photovolt\w*|temp(erature?)?|wind|load|demand|consumption|verbrauch|(netz)?last"
)
# A forecast's title and its band's can differ in these, and still be of one horizon.
_NO_HORIZON = (
    r"forecast(ed)?|predict(ion|ed)?|prognose|vorhersage|confidence|quantile?|percentile"
    r"|(?<![^\W_])(fc|fcst|pred|mean|median|in|[kmg]?wh?|c|f|k|pu|share)(?![^\W_])"
)


def with_profiles(layout: Layout, table: Table, options: ImportOptions) -> Layout:
    """Give the layout's forecast and actual values the names that the output will have."""
    own = {role: found for role, found in layout.columns.items() if role in roles("history")}
    given = [forecast_of(role) for role in options.columns if role not in roles("history")]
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
    ours = [key for key in keys if key in known or _has_our_ending(key, known)]
    banded = [name for name in map(forecast_of, ours) if name in (*keys, *known)]
    return [forecast_of(key) for key in ours if not is_band(key)] or banded


def _has_our_ending(key: str, known: tuple[str, ...]) -> bool:
    name = forecast_of(key)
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


def unnamed_half(table: Table, places: dict[str, Places], role: str, layout: Layout) -> Places:
    """Find the forecast or the actual values under a title that does not call them so."""
    if sum(map(is_value, layout.columns)) != 2:
        return ()
    if not role.endswith(ACTUAL):
        pattern = rf"(?!({NO_PROFILE})$){_only_about(role)}.*({MEDIAN_MARK}).*"
    elif forecast := places.get(partner(role)):
        pattern = _plain_actual(partner(role), table.title_at(forecast))
    else:
        return ()
    taken = {*band_columns(table), *(place for at in places.values() for place in at)}
    found = [place for place in table.matching(pattern) if place not in taken]
    return tuple(found) if len(found) == 1 else ()


def band_columns(table: Table) -> list[int]:
    return table.matching(f".*({'|'.join(BAND_MARKS)}).*")


def _words(title: str) -> list[str]:
    key = re.sub(ANY_QUANTILE, "_", column_key(title))
    return re.findall(r"[^\W_]+", re.sub(_NO_HORIZON, "_", key))


def band_of(table: Table, places: dict[str, Places], name: str) -> dict[str, Places]:
    """Find the P10 and the P90 whose titles tie them to the forecast `name`, and to no other."""
    taken = {place for at in places.values() for place in at}
    free = [i for i in band_columns(table) if i not in taken and _has_only_numbers(table, i)]
    keys = {column_key(table.header[place]): place for place in free}
    ours: dict[str, Places] = {
        name + end: (keys[key],) for end in BAND if (key := column_key(name + end)) in keys
    }
    if ours or name not in places or places[name][0] in band_columns(table):
        return ours
    words = _words(table.title_at(places[name]))
    found = [place for place in free if "".join(_words(table.header[place])) == "".join(words)]
    rivals = {*table.matching(f"(?!.*({ANY_QUANTILE})).*({ANY_FORECAST}).*")} - {*places[name]}
    if not rivals and {forecast_of(role) for role in places if is_value(role)} == {name}:
        # Beside the only forecast, a title need not repeat the horizon.
        plain = "|".join([*words, _PLAIN_WORDS, SUBJECTS.get(name, "")])
        found = found or [
            i for i in free if all(re.fullmatch(plain, word) for word in _words(table.header[i]))
        ]
    band: dict[str, Places] = {}
    for end, mark in zip(BAND, BAND_MARKS, strict=True):
        own = tuple(place for place in table.matching(f".*({mark}).*") if place in found)
        band[name + end] = places.get(name + end, own)
    return band if all(len(at) == 1 for at in band.values()) else {}


def _has_only_numbers(table: Table, place: int) -> bool:
    """A column that nobody has asked for must not stop the import."""
    cells = {row[place] for row in table.rows if not is_blank(row[place])}
    return bool(cells) and all(map(LIKE_A_NUMBER.fullmatch, cells))


def open_halves(table: Table, places: dict[str, Places], unsaid: list[str]) -> dict[str, Fault]:
    """Ask for the other half of a history's pair, if a column is left that could be it."""
    used = {place for at in places.values() for place in at}
    used |= {*table.matching(f"(?!.*({MEDIAN_MARK})).*({ANY_QUANTILE}).*")}
    used |= {*table.matching(NO_PROFILE), *(i for i, title in enumerate(table.header) if not title)}
    left = [
        place
        for place in range(len(table.header))
        if place not in used and any(LIKE_A_NUMBER.fullmatch(row[place]) for row in table.rows)
    ]
    forecasts = table.matching(f".*({ANY_FORECAST}|{MEDIAN_MARK}).*")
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
