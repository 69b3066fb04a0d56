"""The error of a column that has too little history: a typical or a normal one, and its band."""

from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import BAND
from vpp_reserve.case.learnt import SCORES, ErrorKind, LearntError
from vpp_reserve.uncertainty.history.bands import USUAL_BAND
from vpp_reserve.uncertainty.history.quantiles import rounded
from vpp_reserve.uncertainty.history.typical import LOAD, normal_error, typical_of

_LEAST_SIZE = 1e-3  # gives a band a shape to stretch


def has_band(case: Case, column: str) -> bool:
    return any(column + end in case.forecast.columns for end in BAND)


def without_history(
    case: Case, column: str, kind: ErrorKind, forecast: Floats, band: Floats
) -> LearntError | None:
    """Tabulate what may come for this forecast; None if the column has a shared, stated error."""
    stated, is_banded = case.settings.uncertainty, has_band(case, column)
    if kind == "generation" and (is_banded or case.settings.is_typical(kind)):
        error = typical_of(column).error(column, forecast, case.settings.product.step_h)
    elif kind == "load" and is_banded:
        error = LOAD.error(column, np.ones(len(forecast)))
        sizes = np.abs(forecast[:, None]).clip(min=_LEAST_SIZE)
        error = replace(error, values=forecast[:, None] + sizes * (error.values - 1))
    elif kind == "charge" and (is_banded or stated.soc_sd):
        sd = stated.soc_sd or _LEAST_SIZE
        error = normal_error(column, kind, forecast, sd, stated.autocorrelation)
    elif kind == "temperature" and is_banded:
        sd_k = stated.temperature_sd_k or _LEAST_SIZE
        error = normal_error(column, kind, forecast, sd_k, stated.autocorrelation)
    else:
        return None
    if not is_banded:
        return error
    error = USUAL_BAND.sized(error, band)
    if (kind == "generation" or kind == "load") and not case.settings.is_typical(kind):
        # Where a side of the band is missing, the size that the case states holds.
        factors = (1 + getattr(stated, f"{kind}_sd") * SCORES).clip(min=0)
        values = np.sort(forecast[:, None] * factors).clip(max=np.inf if kind == "load" else 1)
        is_missing = np.where(SCORES < 0, *np.isnan(band)[:, :, None])
        error = replace(error, values=np.where(is_missing, rounded(values), error.values))
    return error
