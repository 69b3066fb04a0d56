"""A trader's four commands in a row. `python -m support.trading` runs them on MPI ranks."""

import gc
import json
import sys
from pathlib import Path

import pytest

from support.past import DAY
from vpp_reserve import assess_day, export_bids, schedule, verify
from vpp_reserve.solve import group

DRAWS = 200


def split_small_fleets(patch, record):
    """Solve a fleet of a few dozen devices in parts, and create the file `record` if one is."""
    group_of = group.Group.of

    def recording(*arguments, **options):
        found = group_of(*arguments, **options)
        if found.parts:
            record.touch()
        return found

    patch.setattr(group, "_PART_COLUMNS", 100)
    patch.setattr(group, "_MOST_LOSSES", [0.1])  # parts of two devices lose more than real ones
    patch.setattr(group, "_ENOUGH_PARTNERS", 1)
    patch.setattr(group.Group, "of", recording)


def trade(folder, cases, *, ac, nominates, in_parts, workers=1):
    """Assess the day, verify it, export its bids and schedule them, all into `folder`."""
    folder = Path(folder)
    run, nomination = folder / "run", folder / "nomination.csv" if nominates else None

    def command(function, *arguments, **options):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("vpp_reserve.reserve.day.draw_run", lambda _: b"")  # it takes a second
            if in_parts:
                split_small_fleets(patch, folder / f"{function.__name__}.split")
            return function(*arguments, workers=workers, **options)

    day = command(assess_day, cases, DAY, run, samples=100, solver="highs")
    out = folder / "verification"
    command(verify, run, whole_day=True, ac=ac, samples=DRAWS, solver="highs", out=out)
    if day is not None:  # of several ranks, only the first gets a result
        export_bids(run, folder / "bids.csv")
    command(schedule, run, folder / "schedule.csv", nomination=nomination)


if __name__ == "__main__":
    gc.freeze()
    gc.set_threshold(100_000)  # as the command does
    trade(**json.loads(sys.argv[1]), workers=None)
