"""The power that each charger can give."""

import math
from pathlib import Path

from vpp_reserve.fcrd.reading.sheet import CHARGER, Sheet
from vpp_reserve.findings import Findings

RATING = ("charge_kw", "(rated_power|max_power|rating)_kw")
RATINGS_KW = (0.1, 1000)
RATING_HINT = " kW; leave it empty if it is not known"

_COLUMNS = {
    "charger": (*CHARGER, "id"),
    "charge_kw": (*RATING, "(charging_power|rated_power|max_power|rating)(_kw)?|power_kw"),
}


def read_ratings(path: Path, findings: Findings) -> dict[str, float]:
    """By charger, in kW. One whose cell is empty is left out."""
    sheet = Sheet.read(path, _COLUMNS, findings)
    sheet.require(*_COLUMNS, layout="a table of ratings has charger and charge_kw")
    values_kw = sheet.numbers("charge_kw", within=RATINGS_KW, hint=RATING_HINT, blanks=True)[0]
    ratings_kw: dict[str, float] = {}
    for row, (charger, value_kw) in enumerate(zip(sheet.texts("charger"), values_kw, strict=True)):
        if math.isnan(value_kw):
            continue
        if not charger:
            findings.faults.append(sheet.fault(row, "charger", "a value is required"))
        elif ratings_kw.setdefault(charger, value_kw) != value_kw:
            cause = f"has the rating {ratings_kw[charger]:g} in an earlier row"
            findings.faults.append(sheet.fault(row, "charger", cause))
    return ratings_kw
