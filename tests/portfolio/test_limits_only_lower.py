"""On random fleets, a new key at its default changes nothing, and no new limit adds reserve."""

import numpy as np
import pytest
from hypothesis import given, settings

from support.engine import forecast_z, reserve_function
from support.portfolio import AFRR_DOWN, AFRR_UP, FCR, HOURS, PUMP, case_of
from support.random_cases import seeds

PRODUCTS = [FCR, AFRR_UP, AFRR_DOWN, {"direction": "symmetric", "recovery": "after-window"}]
AT_DEFAULT = {
    "generators": {"p_min_kw": 0, "in_service": "always"},
    "batteries": {"soc_end": 0.5, "max_cycles_per_day": None, "in_service": "always"},
    "heat_pumps": {"in_service": "always"},
    "loads": {"shed_kw": 0, "shed_cost_per_mwh": 0},
}


def random_fleet(seed):
    """The arguments of `case_of`, and a change to them for each new limit."""
    rng = np.random.default_rng(seed)
    kw, out = rng.uniform(5, 50, 8), rng.integers(12, 16) == HOURS
    forecast = {"pv": rng.uniform(0.2, 1, 24), "soc": rng.uniform(0.2, 0.8, 24)}
    fleet = {
        "product": PRODUCTS[rng.integers(len(PRODUCTS))],
        "forecast": forecast | {"always": 1, "works": ~out, "temperature_c": rng.uniform(0, 12)},
        "generators": [
            {"id": "engine", "p_kw": kw[0], "profile": "firm", "ramp_kw_per_min": kw[1]},
            {"id": "pv", "p_kw": kw[2], "profile": "pv"},
        ],
        "batteries": [
            {"id": "store", "p_kw": kw[3], "e_kwh": kw[4]},
            {"id": "home", "p_kw": kw[5], "e_kwh": kw[6], "soc_profile": "soc"},
        ],
        "heat_pumps": [PUMP],
        "loads": [{"id": "load", "p_kw": kw[7]}],
    }

    def first(table, **cells):
        return {table: [fleet[table][0] | cells, *fleet[table][1:]]}

    limits = [
        first("generators", p_min_kw=rng.uniform(0.1, 1) * kw[0]),
        first("batteries", max_cycles_per_day=rng.uniform(0, 2)),
        *({x: [row | {"in_service": "works"} for row in fleet[x]]} for x in list(AT_DEFAULT)[:3]),
        *(
            {"settings": {"connection": {x: rng.uniform(0, 40)}}}
            for x in ("export_kw", "import_kw")
        ),
    ]
    return fleet, limits


def solved(fleet, z=None):
    case = case_of(**fleet)
    return reserve_function(case, warm_starts=0).solve_milp(forecast_z(case) if z is None else z)[0]


@settings(max_examples=12)
@given(seeds)
def test_defaults_change_nothing_and_limits_add_nothing(seed):
    fleet, limits = random_fleet(seed)
    z = np.random.default_rng(seed).standard_normal(len(forecast_z(case_of(**fleet))))
    free = solved(fleet, z)
    stated = {x: [row | cells for row in fleet[x]] for x, cells in AT_DEFAULT.items()}
    stated["settings"] = {"connection": {}, "uncertainty": {"soc_sd": 0.1}}
    assert solved(fleet | stated, z) == pytest.approx(free)
    for limit in limits:
        assert solved(fleet | limit, z).reserve_kw <= free.bound_kw + 1e-5, limit


def test_an_end_charge_can_add_reserve():
    """So the comparison above can fail."""
    fleet = random_fleet(0)[0] | {"product": AFRR_UP}
    filled = {"batteries": [fleet["batteries"][0] | {"soc_end": 1}, fleet["batteries"][1]]}
    assert solved(fleet | filled).reserve_kw > solved(fleet).bound_kw + 1e-5
