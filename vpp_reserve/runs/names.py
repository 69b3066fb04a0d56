"""The files of a finished run."""

SUMMARY, WINDOWS, CURVE, HDF5, REPORT = RUN_FILES = (
    "summary.json",
    "windows.csv",
    "supply_curve.csv",
    "results.h5",
    "report.html",
)
DEMAND, SUPPLY, OBJECTIVES, SWEEP = "demand.csv", "supply.csv", "objectives.csv", "sweep.csv"
STUDY_FILES = {"duration": (DEMAND, SUPPLY, OBJECTIVES), "sweep": (SWEEP,)}
