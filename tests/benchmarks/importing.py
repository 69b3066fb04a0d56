"""CPU seconds that `import` takes for a year of quarter hours, and for ten.

    python tests/benchmarks/importing.py [RELEASE]

RELEASE is a folder with another version's source, which is then measured too. Each figure is the
least of three processes, which load the package before the clock starts.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

YEAR_ROWS = 35_040
TIMED = """
import sys, time
from vpp_reserve import import_table
start_s = time.process_time()
import_table(*sys.argv[1:4], timezone="Europe/Zurich", append=sys.argv[4] == "append")
print(time.process_time() - start_s)
"""


def write_files(folder, rows):
    """Write prices as a spreadsheet saves them, a history with ISO times, and its next day."""
    times = pd.date_range("2015-01-01", periods=rows + 96, freq="15min", tz="Europe/Zurich")
    shares = np.random.default_rng(0).random((len(times), 2)).round(3)
    local = times.tz_localize(None).strftime("%d.%m.%Y %H:%M")
    prices = pd.DataFrame({"Zeit": local, "Preis [EUR/MWh]": (200 * shares[:, 0]).round(2)})
    prices[:rows].to_csv(folder / "prices.csv", sep=";", decimal=",", index=False)
    history = pd.DataFrame(shares, times.rename("time"), ["pv", "pv_actual"])
    history[:rows].to_csv(folder / "history.csv")
    history[rows:].to_csv(folder / "day.csv")


def cpu_s(source, folder, kind, file, how):
    out, times_s = folder / "out.csv", []
    for _ in range(3):
        if how == "new":
            out.unlink(missing_ok=True)
        words = [sys.executable, "-c", TIMED, kind, folder / file, out, how]
        environment = os.environ | {"PYTHONPATH": str(source)}
        times_s.append(float(subprocess.check_output(words, cwd=folder, env=environment)))
    return min(times_s)


def main():
    jobs = [
        ("prices", "prices.csv", "new"),
        ("history", "history.csv", "new"),
        ("history", "day.csv", "append"),  # to the table of the job before
    ]
    ours = Path(__file__).resolve().parents[2]
    runs = {"year": (ours, YEAR_ROWS), "ten years": (ours, 10 * YEAR_ROWS)}
    if sys.argv[1:]:
        runs["release, year"] = (Path(sys.argv[1]).resolve(), YEAR_ROWS)
    table = pd.DataFrame(index=[f"{kind}, {how}" for kind, _, how in jobs])
    for name, (source, rows) in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder), rows)
            table[name] = [cpu_s(source, Path(folder), *job) for job in jobs]
    print(table.assign(growth=table["ten years"] / table["year"]).round(2))


if __name__ == "__main__":
    main()
