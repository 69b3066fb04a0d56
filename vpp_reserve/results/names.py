"""The files of a finished run."""

SUMMARY, WINDOWS, CURVE, HDF5 = RUN_FILES = (
    "summary.json",
    "windows.csv",
    "supply_curve.csv",
    "results.h5",
)
