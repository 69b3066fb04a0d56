"""A duration study that takes a moment, and checks on studies."""

from itertools import pairwise

import pandas as pd

from support.cases import write_case
from vpp_reserve import study_duration

ZONE = "Europe/Zurich"


def hours_of(day, freq="h"):
    """Its 23, 24 or 25."""
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=freq, tz=ZONE, inclusive="left")


def write_activation(file, *days):
    """Each day is its date, and functions of the local time for up and down."""
    rows = [
        (time.isoformat(), up(time), down(time))
        for day, up, down in days
        for time in hours_of(day, "15min")
    ]
    pd.DataFrame(rows, columns=["time", "up_mw", "down_mw"]).to_csv(file, index=False)
    return file


def write_sun(folder, days, pv):
    times = [time for day in days for time in hours_of(day)]
    table = {"time": times, "pv": list(map(pv, times)), "price_per_mwh": 50, "temperature_c": 0}
    pd.DataFrame(table).to_csv(folder / "forecast.csv", index=False)


def sunny_case(folder, **tables):
    generators = [{"id": "pv", "p_kw": 100, "profile": "pv"}]
    write_case(folder, generators=generators, product={"reliability": 0.9}, **tables)
    write_sun(folder, ["2024-04-15"], lambda time: 0.6 if time.hour >= 12 else 0.2)
    need = "2024-04-15", lambda time: 10 + time.hour, lambda time: 30
    write_activation(folder / "activation.csv", need)
    return folder


def run_study(case, out, days=("spring=2024-04-15",), **options):
    usual = {
        "durations_h": [6, 24],
        "method": "lhs",
        "samples": 40,
        "solver": "highs",
        "workers": 1,
    }
    return study_duration(case, days, case / "activation.csv", out, **usual | options)


def study_words(case, out):
    files = [str(case), "--activation", str(case / "activation.csv"), "--out", str(out)]
    options = ["--durations=6,24", "--method=lhs", "--samples=40", "--solver=highs"]
    return ["study", "duration", *files, "--day", "spring=2024-04-15", *options]


def assert_same_tables(folder, other):
    names = sorted(file.name for file in other.glob("*.csv"))
    assert names
    for name in names:
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name


def broken_orders(windows, rising, falling):
    """Where one row's feasible quantity is above the next one's, by more than that one's gap."""
    by_values = {(w.varied[rising], -w.varied[falling]): w for w in windows}
    firsts, seconds = (sorted({key[i] for key in by_values}) for i in (0, 1))
    pairs = [((a, y), (b, y)) for a, b in pairwise(firsts) for y in seconds]
    pairs += [((x, a), (x, b)) for a, b in pairwise(seconds) for x in firsts]
    return [
        (less, more)
        for less, more in pairs
        if by_values[less].q_max_kw * (1 - by_values[more].tail_gap)
        > by_values[more].q_max_kw + 1e-5
    ]
