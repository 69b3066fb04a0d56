"""The names of the files in each kind of finished folder."""

SUMMARY, WINDOWS, CURVE, HDF5, REPORT = RUN_FILES = (
    "summary.json",
    "windows.csv",
    "supply_curve.csv",
    "results.h5",
    "report.html",
)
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
# What each kind of folder holds beside `RUN_FILES`. They go when another run replaces it.
OWN_FILES = {**STUDY_FILES, "bid": (BIDS,), "backtest": (BACKTEST, DAYS, AUDITS, SYNERGY, GAIN)}
