"""The names of the files in each kind of finished folder."""

SUMMARY, WINDOWS, CURVE, HDF5, REPORT = RUN_FILES = (
    "summary.json",
    "windows.csv",
    "supply_curve.csv",
    "results.h5",
    "report.html",
)
BASELINE_FILE = "baseline.csv"  # only of a run whose baseline is fixed
PLAN = "plan.csv"
DEMAND, SUPPLY, OBJECTIVES, SWEEP = "demand.csv", "supply.csv", "objectives.csv", "sweep.csv"
STUDY_FILES = {"duration": (DEMAND, SUPPLY, OBJECTIVES), "sweep": (SWEEP,)}
BIDS, BACKTEST, DAYS, AUDITS, SYNERGY, GAIN = FCRD_FILES = (
    "bids.csv",
    "backtest.csv",
    "days.csv",
    "audits.csv",
    "synergy.csv",
    "gain.csv",
)
RESERVE_BACKTEST = "reserve backtest"  # the kind "backtest" is that of fcrd

# Each kind of folder: the keys that mark its summary.json, with a value or `...` for any, and the
# files that it may hold beside that. They go when another run replaces it. The first match counts.
FOLDER_KINDS: dict[str, tuple[dict[str, object], tuple[str, ...]]] = {
    "bid": ({"kind": "fcrd", "command": "bid"}, (BIDS,)),
    "backtest": (
        {"kind": "fcrd", "command": "backtest"},
        (BACKTEST, DAYS, AUDITS, SYNERGY, GAIN, REPORT),
    ),
    **{name: ({"study": name}, (*own, CURVE, REPORT)) for name, own in STUDY_FILES.items()},
    RESERVE_BACKTEST: ({"failure_share": ...}, (BACKTEST, DAYS, REPORT)),
    "plan": ({"profit_bound": ...}, (PLAN, HDF5, REPORT)),
    "assess": ({"q_safe_kw": ...}, (CURVE, HDF5, REPORT)),
    "day": ({"feasible_share": ...}, (WINDOWS, CURVE, HDF5, REPORT)),
    "verify": ({"verdict": ...}, ()),
}
OWN_FILES = {kind: files for kind, (_, files) in FOLDER_KINDS.items()}
