"""The studies behind docs/evidence.md. Needs ../shared, and takes about an hour on two cores.

    PYTHONPATH=tests python tests/benchmarks/studies.py FOLDER [NAME...]

Finished studies in FOLDER are only read again. The figures are written there too.
"""

import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from support.places import SHARED, case_folder
from support.studies import broken_orders
from vpp_reserve import read_study, study_duration, study_sweep
from vpp_reserve.inputs.examples.generated_study import example_files
from vpp_reserve.studies.duration.objectives import normalised

CASE = case_folder("riehen77")
ACTIVATION = SHARED / "data/activation/swissgrid-control-area-balance-2024.xlsx"
DAYS = {"winter": "2024-01-13", "spring,autumn": "2024-04-19", "summer": "2024-07-26"}
ROUGH = {"samples": 100, "branching": False}

DURATIONS = {
    "within": {},
    "after": {"overrides": {"product.recovery": "after-window"}},
    "no-cars": ROUGH | {"overrides": {"fleet.ev_sessions_scale": 0}},
}
LEAD_TIMES = {"product.lead_time_h": [1, 6, 24, 168]}
ORDERED = {"product.ramp_min": [0.5, 2, 5, 15], "product.reliability": [0.9, 0.99, 0.999]}
SWEEPS = {
    "order-guided": (ORDERED, {"overrides": {"supply_curve.samples": 50}}),
    "order-lhs": (ORDERED, {"method": "lhs", "samples": 3000, "curve": False}),
}


def save_figures(folder):
    charts = re.findall(r"<svg .*?</svg>", (folder / "report.html").read_text(), re.DOTALL)
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    for number, svg in enumerate(charts, 1):
        file = folder.with_name(f"{folder.name}-{number}.svg")
        file.write_text(svg.replace("<svg ", f"<svg {spaces} ", 1) + "\n")


def duration(folder, options):
    study = study_duration(CASE, DAYS, ACTIVATION, folder, resume=True, **options)
    supply, need = study.profiles.q_kw, normalised(study.summary.need.profiles_mw, 2)[:, None]
    errors = normalised(supply, 3) - need
    table = study.objectives.iloc[:, :6].assign(
        level=errors.mean(axis=(2, 3)).ravel(),  # the alignment is −(level² + shape)
        shape=errors.var(axis=(2, 3)).ravel(),
        own_maximum=-((normalised(supply, 2) - need) ** 2).mean(axis=(2, 3)).ravel(),
    )
    print(table.round(4).to_string(index=False))
    for choice in study.summary.choices:
        print(f"{choice.direction}: {choice.duration_h:g} h. By weight: {choice.by_weight}")
    print("maxima", supply.max(axis=(1, 2, 3)), "mean need", need.mean(axis=(1, 2, 3)))
    print("|up − down| / mean", np.abs(supply[0] - supply[1]).mean((1, 2)) / supply.mean((0, 2, 3)))
    parts = pd.DataFrame(
        w.varied | {"direction": w.direction, "gap_%": 100 * w.tail_gap} | w.provision_kw
        for w in study.summary.windows
    )
    print(parts.fillna(0).groupby(["direction", "duration_h"]).mean().round(2))


def sweep(folder, vary, options):
    found = study_sweep(case_folder("feeder97"), vary, folder, resume=True, **options)
    print(found.table.round(4).to_string(index=False))
    print("orders broken beyond the gap:", broken_orders(found.summary.windows, *vary))


def lead_times(folder):
    """With the generated table of the packaged example."""
    table = folder.with_name("lead_times.csv").absolute()
    table.write_bytes(example_files()["lead_times.csv"])
    changes = {"uncertainty.by_lead_time": str(table), "supply_curve.samples": 50}
    found = study_sweep(case_folder("feeder97"), LEAD_TIMES, folder, overrides=changes, resume=True)
    print(found.table.round(4).to_string(index=False))


def lhs(folder):
    """The paper's estimator against the guided method, in the 4-hour windows of one day."""
    day = {"summer": DAYS["summer"]}
    found = study_duration(
        CASE, day, ACTIVATION, folder, durations_h=[4], method="lhs", resume=True
    )
    guided = read_study(folder.with_name("within")).summary.windows
    by_window = {(window.start, window.end): window.q_max_kw for window in guided}
    for window in found.summary.windows:
        print(
            window.start, window.q_max_kw, window.q_max_ci_kw, by_window[window.start, window.end]
        )


def main(folder, *names):
    for name in names or [*DURATIONS, *SWEEPS, "lead-times", "lhs"]:
        print(f"\n{name}", flush=True)
        started_s = time.perf_counter()
        if name in DURATIONS:
            duration(Path(folder, name), DURATIONS[name])
        elif name in SWEEPS:
            sweep(Path(folder, name), *SWEEPS[name])
        else:
            {"lead-times": lead_times, "lhs": lhs}[name](Path(folder, name))
        print(f"{time.perf_counter() - started_s:.0f} s")
        save_figures(Path(folder, name))


if __name__ == "__main__":
    main(*sys.argv[1:])
