"""The names of the files in each kind of finished folder."""

SUMMARY, WINDOWS, CURVE, HDF5, REPORT = RUN_FILES = (
    "summary.json",
    "windows.csv",
    "supply_curve.csv",
    "results.h5",
    "report.html",
)
BASELINE_FILE = "baseline.csv"  # only of a run whose baseline is fixed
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
# What each kind of folder may hold beside summary.json. They go when another run replaces it.
OWN_FILES = {
    "assess": (CURVE, HDF5, REPORT),
    "day": (WINDOWS, CURVE, HDF5, REPORT),
    "verify": (),
    **{study: (*tables, CURVE, REPORT) for study, tables in STUDY_FILES.items()},
    RESERVE_BACKTEST: (BACKTEST, REPORT),
    "bid": (BIDS,),
    "backtest": (BACKTEST, DAYS, AUDITS, SYNERGY, GAIN, REPORT),
}
