"""The reserve of real devices, where it can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from support.engine import forecast_z, quantile_of, reserve_function
from support.networks import one_line
from support.portfolio import (
    AFRR_DOWN,
    AFRR_UP,
    CHP,
    DAY,
    FCR,
    HOMES,
    HOURS,
    LOSSLESS,
    PARK,
    PLANT,
    PUMP,
    case_of,
    reserve_kw,
)
from vpp_reserve.model.devices.batteries import net_charge_kwh

CONTAINER = {"p_kw": 1000, "e_kwh": 2000} | LOSSLESS
CONTAINERS = [
    CONTAINER | {"id": "four", "count": 4},
    CONTAINER | {"id": "fifth", "count": 1, "in_service": "works"},
]
WORKS = {"works": 1 - ((HOURS >= 8) & (HOURS < 14))}
UP = {"direction": "up", "endurance_min": 60}
DOWN = UP | {"direction": "down"}
LOW = {"soc": 0.1}


def limited(**limits_kw):
    return {"settings": {"connection": limits_kw}}


KNOWN = {
    "minimum load": (FCR, {"generators": [CHP]}, 500),
    "a container is out": (FCR, {"batteries": CONTAINERS, "forecast": WORKS}, 3200),
    "it is back": (
        FCR | {"start": f"{DAY}T16:00"},
        {"batteries": CONTAINERS, "forecast": WORKS},
        4000,
    ),
    "shed, upward": (AFRR_UP, {"loads": [PLANT]}, 1000),
    "shed, symmetric": (FCR, {"loads": [PLANT]}, 0),
    "homes, upward": (AFRR_UP, {"batteries": [HOMES], "forecast": LOW}, 1500),
    "homes, downward": (AFRR_DOWN, {"batteries": [HOMES], "forecast": LOW}, 7500),
    "homes, symmetric": (FCR, {"batteries": [HOMES], "forecast": LOW}, 3000),
    "export limit": (FCR, {"batteries": [PARK]} | limited(export_kw=1000), 800),
    "import limit": (FCR, {"batteries": [PARK]} | limited(import_kw=500), 400),
    "a load behind the limit": (
        UP,
        {"generators": [CHP | {"p_min_kw": 0}], "loads": [{"id": "a", "p_kw": 300}]}
        | limited(export_kw=1000),
        1300,
    ),
    "no more is shed than the load": (
        AFRR_UP,
        {"loads": [PLANT | {"profile": "use"}], "forecast": {"use": 0.2}},
        400,
    ),
    "a load that feeds in sheds nothing": (
        AFRR_UP,
        {
            "loads": [PLANT | {"profile": "use"}, PLANT | {"id": "other"}],
            "forecast": {"use": -0.2},
        },
        1000,
    ),
    "never in service": (FCR, {"generators": [CHP, CHP | {"id": "b", "in_service": 0}]}, 500),
    "always in service": (FCR, {"generators": [CHP | {"in_service": True}]}, 500),
    "a generator is out for an hour": (
        UP,
        {"generators": [CHP | {"in_service": "works"}], "forecast": {"works": HOURS != 13}},
        0,
    ),
    "a heat pump is out": (
        DOWN,
        {"heat_pumps": [PUMP | {"in_service": "works"}], "forecast": WORKS},
        0,
    ),
    # It charges 400 kW to get there, which leaves 1600 kW, and room for that in a quarter hour.
    "end charge": (
        DOWN | {"endurance_min": 15},
        {"batteries": [PARK | {"soc_start": 0.2, "soc_end": 0.6}]},
        1600,
    ),
    # Its owner stores 1 kW, which a call can stop. It has 5 kWh at noon.
    "a home that charges, upward": (
        UP | {"endurance_min": 15},
        {"batteries": [HOMES], "forecast": {"soc": (0.1 * HOURS - 0.7).clip(0, 1)}},
        1500 * 6,
    ),
    "a home that charges, downward": (
        DOWN,
        {"batteries": [HOMES], "forecast": {"soc": (0.1 * HOURS - 0.7).clip(0, 1)}},
        1500 * 1,
    ),
    "a home with losses": (
        UP,
        {"batteries": [HOMES | {"eta_discharge": 0.9, "soc_min": 0.05}], "forecast": {"soc": 0.3}},
        1500 * 2.5 * 0.9,
    ),
    "a home that keeps a backup": (
        UP,
        {"batteries": [HOMES | {"soc_min": 0.6}], "forecast": {"soc": 0.8}},
        3000,
    ),
    "a home that recovers after the window": (
        {"direction": "up", "recovery": "after-window"},
        {"batteries": [HOMES], "forecast": {"soc": 0.4}},
        1500,
    ),
}


@pytest.mark.parametrize("step_min", [60, 15])
@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name, step_min):
    product, parts, expected_kw = KNOWN[name]
    case = case_of(product | {"step_min": step_min}, **parts)
    assert reserve_kw(case) == pytest.approx(expected_kw, abs=1e-4)


def test_a_step_is_out_of_service_if_any_of_its_rows_is():
    time = pd.date_range(DAY, periods=96, freq="15min")
    forecast = pd.DataFrame({"time": time, "works": time != f"{DAY} 13:45"})
    for assumptions in ("real", "paper"):
        case = case_of(FCR, forecast, {"assumptions": assumptions}, batteries=CONTAINERS)
        assert reserve_kw(case) == pytest.approx(3200)


def test_a_home_keeps_clear_of_a_dip_within_a_step():
    time = pd.date_range(DAY, periods=96, freq="15min")
    forecast = pd.DataFrame({"time": time, "soc": np.where(time == f"{DAY} 13:30", 0.3, 0.35)})
    assert reserve_kw(case_of(UP, forecast, batteries=[HOMES])) <= 1500 * 3 + 1e-6


@pytest.mark.parametrize("step_min", [60, 15])
@pytest.mark.parametrize("limit", ["connection", "line"])
def test_a_limit_keeps_room_for_what_owners_draw_within_a_step(limit, step_min):
    time = pd.date_range(DAY, periods=96, freq="15min")
    forecast = pd.DataFrame({"time": time, "soc": np.interp(np.arange(96), [50, 52], [0.2, 0.4])})
    parts = {"network": one_line(70)} if limit == "line" else limited(import_kw=70)
    homes = HOMES | {"count": 15, "p_kw": 10, "bus": 1}
    case = case_of(DOWN | {"step_min": step_min}, forecast, batteries=[homes], **parts)
    assert reserve_kw(case) == pytest.approx(70 - 60, abs=1e-3)


def test_a_level_is_linear_beside_a_file_with_finer_rows():
    soc = pd.DataFrame({"time": pd.date_range(DAY, periods=24, freq="h"), "soc": HOURS / 25})
    prices = pd.DataFrame(
        {"time": pd.date_range(DAY, periods=96, freq="15min"), "price_per_mwh": 90}
    )
    case = case_of(UP | {"step_min": 15}, [soc, prices], batteries=[HOMES])
    assert case.per_step("soc") == pytest.approx((12 + np.arange(16) / 4) / 25)


def test_a_failed_generator_has_no_minimum_load():
    pair = CHP | {"count": 2, "availability": 0.5}
    case = case_of(FCR, generators=[pair])
    assert reserve_kw(case) == pytest.approx(1000)
    assert reserve_kw(case, 0 * forecast_z(case)) == pytest.approx(500)


def test_cycles_limit_what_the_dispatch_can_discharge():
    """A battery that discharges at full power can offer twice its rating downward."""
    emptied = PARK | {"p_kw": 500, "soc_start": 0.75, "soc_end": 0.25}
    short = DOWN | {"endurance_min": 15}
    assert reserve_kw(case_of(short, batteries=[emptied])) == pytest.approx(1000)
    # 1.5 cycles a day are 1,000 kWh in four hours.
    held = emptied | {"max_cycles_per_day": 1.5}
    assert reserve_kw(case_of(short, batteries=[held])) == pytest.approx(750)


@pytest.mark.parametrize(
    ("cells", "expected_kwh"),
    [
        ({"soc_end": 1}, 2000),
        ({"soc_end": 1, "p_kw": 100, "eta_charge": 0.9}, 360),
        ({"soc_end": 1, "p_kw": 100, "in_service": "works"}, 200),
        ({"soc_end": 0, "s_kva": 100, "eta_discharge": 0.8}, -500),
        ({"soc_end": 0, "max_cycles_per_day": 0}, 0),
    ],
)
def test_a_battery_ends_as_near_to_its_end_charge_as_it_can(cells, expected_kwh):
    case = case_of(FCR, WORKS, batteries=[PARK | cells])
    assert net_charge_kwh(case, case.fleet.batteries[0]) == pytest.approx(expected_kwh)
    assert reserve_function(case)(forecast_z(case)).feasible


def test_the_stated_error_of_a_level_is_shared_and_normal():
    settings = {"uncertainty": {"autocorrelation": 1}}
    homes = [HOMES | {"id": name, "count": 750, "availability": 1} for name in "ab"]
    case = case_of(UP, {"soc": 0.3}, settings, batteries=homes)
    quantile, _ = quantile_of(reserve_function(case), risk=0.1)
    assert quantile.value == pytest.approx(15_000 * (0.3 - 0.12816), rel=0.02)


@pytest.mark.parametrize(
    ("product", "parts", "change", "gain_kw"),
    [
        (FCR, {"generators": [CHP]}, "a 10% lower minimum load of the generators", 50),
        (*KNOWN["end charge"][:2], "an end charge of the batteries 10% nearer to their start", 40),
        (AFRR_UP, {"loads": [PLANT]}, "10% more sheddable power of the loads", 100),
        (
            AFRR_UP,
            {"batteries": [HOMES], "forecast": LOW},
            "10% more stored energy of the batteries",
            150,
        ),
        (
            *KNOWN["a load behind the limit"][:2],
            "10% more than the 1000 kW export limit of the connection",
            100,
        ),
    ],
)
def test_new_limits_are_named_and_ranked(product, parts, change, gain_kw):
    case = case_of(product, **parts)
    gains = reserve_function(case).explained(forecast_z(case), ranked=True).gains
    assert {gain.change: gain.gain_kw for gain in gains}[change] == pytest.approx(gain_kw)
