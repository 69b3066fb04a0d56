"""How long a file's rows hold, where `--row-min` or the table that they join tells."""

from itertools import pairwise
from statistics import mode

from vpp_reserve.errors import InputError
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.source import Source

JOIN_HINT = "if another column has the time of day, give --column time=DATE+TIME"
STEADY_ROWS = 6  # this many equal steps show a spacing; fewer can be scattered corrections


def known_lengths(
    source: Source, options: ImportOptions, guessed_s: dict[int, int]
) -> dict[int, int] | None:
    """Return each stamp's length, or None if there is only the guess from the file's own stamps."""
    distances_s = [b - a for a, b in pairwise(sorted(guessed_s))]
    if row_s := options.row_s:
        if (least_s := min(distances_s, default=row_s)) < row_s:
            cause = f"has rows {least_s / 60:g} min apart, which is less than --row-min"
            raise InputError(OptionFault(cause, str(source.table.path)))
        return dict.fromkeys(guessed_s, row_s)
    if len(guessed_s) == 1 and not options.table_row_s and not source.findings.faults:
        cause = "has only one time, so nothing tells how long a row holds; "
        cause += JOIN_HINT if len(source.table.rows) > 1 else "give --row-min MINUTES"
        title = source.titles.get("time") or source.titles["end"]
        raise InputError(OptionFault(cause, str(source.table.path), column=title))
    if not (table_s := options.table_row_s) or not guessed_s:
        return None
    if distances_s and not _are_scattered(guessed_s, distances_s, table_s):
        return None
    if _length_changes_numbers(source):
        cause = (
            "its stamps do not show how long a row holds, which its values or times depend on; "
            f"if as long as the table's rows, give --row-min {table_s / 60:g}"
        )
        raise InputError(OptionFault(cause, str(source.table.path)))
    return dict.fromkeys(guessed_s, min([table_s, *distances_s]))


def _are_scattered(guessed_s: dict[int, int], distances_s: list[int], table_s: int) -> bool:
    """Tell rows like the table's, with gaps between them, from a series of longer rows."""
    usual_s = mode(sorted(distances_s))
    are_hours = usual_s == 3600 and not any(distance_s % 3600 for distance_s in distances_s)
    is_steady = distances_s.count(usual_s) >= max(STEADY_ROWS, len(distances_s) / 2)
    # One long step among others shows no spacing by itself, but it is the table's.
    is_cut_short = min(distances_s) == table_s > min(guessed_s.values())
    return is_cut_short or (usual_s > table_s and not are_hours and not is_steady)


def _length_changes_numbers(source: Source) -> bool:
    is_stamped_at_end = source.stamps_are_ends or bool(source.layout.looks_back)
    return is_stamped_at_end or any(unit.per_row for unit in source.units.values())
