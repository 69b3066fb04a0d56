"""Quantile estimators. They take a function of z through a map, and know no power systems."""
