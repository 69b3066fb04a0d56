"""Names the columns of a file of forecasts and actual values: `X` and `X_actual`."""

import re
from dataclasses import replace

from vpp_reserve.errors import InputError
from vpp_reserve.inputs.published.kinds import ACTUAL, roles
from vpp_reserve.inputs.published.layouts import SUBJECTS, Layout
from vpp_reserve.inputs.published.options import OptionFault, Options
from vpp_reserve.inputs.tables.reader import Table, column_key


def with_profiles(layout: Layout, table: Table, options: Options) -> Layout:
    """Give the layout's forecast and actual values the names that the output will have."""
    own = {role: found for role, found in layout.columns.items() if role in roles("history")}
    given = [role.removesuffix(ACTUAL) for role in options.columns if role not in roles("history")]
    keys = list(map(column_key, table.header))
    paired = [key for key in keys if key + ACTUAL in keys and key not in roles("history")]
    names = list(dict.fromkeys(given or paired or [layout.profile or _subject(layout, table)]))
    for name in names:
        for role, theirs in ((name, "forecast"), (name + ACTUAL, "actual")):
            # With several profiles, a title such as "measured" could belong to any of them.
            guesses = layout.columns[theirs] if len(names) == 1 and name not in paired else ()
            own[role] = guesses or (re.escape(column_key(role)),)
    return replace(layout, columns=own)


def _subject(layout: Layout, table: Table) -> str:
    """Tell from the titles whether the file is about PV, load or something else."""
    patterns = (*layout.columns["forecast"], *layout.columns["actual"])
    keys = [column_key(table.header[i]) for pattern in patterns for i in table.matching(pattern)]
    found = [name for name, words in SUBJECTS.items() if any(re.search(words, k) for k in keys)]
    if len(found) != 1:
        cause = (
            "its titles do not say what is forecast; name the profile and its two columns, as "
            f"--column pv=THEIRS --column pv_actual=THEIRS; the header has {table.listed_titles}"
        )
        raise InputError(OptionFault(cause, str(table.path)))
    return found[0]
