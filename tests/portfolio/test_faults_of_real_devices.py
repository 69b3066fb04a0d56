"""A value that cannot be true is refused, with its file, its row and the cause."""

import numpy as np
import pandas as pd
import pytest

from support.portfolio import CHP, DAY, FCR, HOMES, HOURS, PARK, PLANT, case_of
from vpp_reserve import InputError

PV = {"id": "pv", "p_kw": 100, "profile": "pv"}


def at(hour, value, usual):
    return np.where(hour == HOURS, value, usual)


FAULTS = {
    "minimum above the rating": (
        {"generators": [CHP | {"p_min_kw": 2500}]},
        ("<generators>", 2, "p_min_kw", "at most p_kw (2000)"),
    ),
    "minimum above the inverter's": (
        {"generators": [CHP | {"s_kva": 900}]},
        ("<generators>", 2, "p_min_kw", "at most s_kva (900)"),
    ),
    "minimum of PV": (
        {"generators": [PV | {"p_min_kw": 10}], "forecast": {"pv": 0.5}},
        ("<generators>", 2, "p_min_kw", "only for a firm generator"),
    ),
    "end charge in per cent": (
        {"batteries": [PARK | {"soc_end": 85}]},
        ("<batteries>", 2, "soc_end", "at most 1"),
    ),
    "end charge beyond the limit": (
        {"batteries": [PARK | {"soc_max": 0.9, "soc_end": 0.95}]},
        ("<batteries>", 2, "soc_end", "at most soc_max"),
    ),
    "negative cycles": (
        {"batteries": [PARK | {"max_cycles_per_day": -1}]},
        ("<batteries>", 2, "max_cycles_per_day", "equal to 0"),
    ),
    "negative shedding": (
        {"loads": [PLANT | {"shed_kw": -5}]},
        ("<loads>", 2, "shed_kw", "equal to 0"),
    ),
    "profile in per cent": (
        {"batteries": [HOMES], "forecast": {"soc": at(13, 85, 0.5)}},
        ("<forecast>", 15, "soc", "from 0 to 1"),
    ),
    "the same where the window ends": (
        {"batteries": [HOMES], "forecast": {"soc": at(16, 85, 0.5)}},
        ("<forecast>", 18, "soc", "from 0 to 1"),
    ),
    "misspelt profile": (
        {"batteries": [HOMES], "forecast": {"socs": 0.5}},
        ("<batteries>", 2, "soc_profile", "is not a column"),
    ),
    "a level as a load's profile": (
        {"batteries": [HOMES], "loads": [PLANT | {"profile": "soc"}], "forecast": {"soc": 0.5}},
        ("<loads>", 2, "profile", "some battery's soc_profile"),
    ),
    "half in service": (
        {"batteries": [PARK | {"in_service": "works"}], "forecast": {"works": at(13, 0.5, 1)}},
        ("<forecast>", 15, "works", "must be 1 while"),
    ),
    "service not known": (
        {"batteries": [PARK | {"in_service": "works"}], "forecast": {"works": at(13, np.nan, 1)}},
        ("<forecast>", 15, "works", "a value is required"),
    ),
    "P10 above the forecast": (
        {"generators": [PV], "forecast": {"pv": 0.5, "pv_p10": at(13, 0.6, 0.4)}},
        ("<forecast>", 15, "pv_p10", "above its forecast, pv = 0.5"),
    ),
    "P90 below the forecast": (
        {"generators": [PV], "forecast": {"pv": 0.5, "pv_p90": at(13, 0.4, 0.6)}},
        ("<forecast>", 15, "pv_p90", "below its forecast, pv = 0.5"),
    ),
    "P90 in per cent": (
        {"generators": [PV], "forecast": {"pv": 0.5, "pv_p90": at(13, 60, 0.6)}},
        ("<forecast>", 15, "pv_p90", "from 0 to 1"),
    ),
    "negative import limit": (
        {"batteries": [PARK], "settings": {"connection": {"import_kw": -500}}},
        ("<settings>", None, "connection.import_kw", "equal to 0"),
    ),
    "known after the start": (
        {"batteries": [PARK], "settings": {"uncertainty": {"known_until": f"{DAY}T13:00"}}},
        ("<settings>", None, "uncertainty.known_until", "not be after the start"),
    ),
    "known until no time": (
        {"batteries": [PARK], "settings": {"uncertainty": {"known_until": "noon"}}},
        ("<settings>", None, "uncertainty.known_until", "is not a time"),
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_what_cannot_be_true_is_refused(name):
    parts, (*where, cause) = FAULTS[name]
    with pytest.raises(InputError) as refusal:
        case_of(FCR, **parts)
    (fault,) = refusal.value.faults
    assert [fault.file, fault.line, fault.column] == where
    assert cause in fault.cause


def test_an_hourly_band_need_not_contain_each_quarter_hour():
    quarters = pd.date_range(DAY, periods=96, freq="15min")
    pv = pd.DataFrame({"time": quarters, "pv": np.tile([0.3, 0.4, 0.5, 0.6], 24)})
    band = pd.DataFrame({"time": quarters[::4], "pv_p10": 0.4, "pv_p90": 0.5})
    assert case_of(FCR, [pv, band], generators=[PV]).learnt.error_of("pv").has_band


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("generators", CHP | {"p_min_kw": 1}),
        ("batteries", PARK | {"max_cycles_per_day": 365}),
        ("batteries", PARK | {"count": 800}),
    ],
)
def test_a_limit_in_another_unit_forbids_a_bid(table, row):
    assert case_of(FCR, **{table: [row]}).unfit_for_bid
