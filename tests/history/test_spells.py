"""Spells that were not measured are found, and real weather raises no alarm."""

import numpy as np
import pandas as pd
import pytest

from support.past import series
from support.sites import belgium, households, solar_plants, wind_farm
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.uncertainty.history.spells import find_spells

DAYS = slice(24 * 10, 24 * 15)


def hours_found(site, kind="generation"):
    start_s = (site.index - site.index[0]).total_seconds().to_numpy()
    columns = {"x": site.forecast.to_numpy(), "x_actual": site.actual.to_numpy()}
    found = find_spells(Forecast(start_s, start_s + np.diff(start_s).min(), columns), "x", kind)
    return {spells.kind: (spells.end_s - spells.start_s).sum() / 3600 for spells in found}


def generated():
    table = series(40).set_index("time")
    return pd.DataFrame({"forecast": table.pv, "actual": table.pv_actual})


@pytest.mark.parametrize(
    ("value", "kind"), [(0.3, "stuck"), (1, "stuck"), (0.001, "stuck"), (0, "out")]
)
def test_a_meter_can_stick_at_any_value_but_no_power_stays_an_outage(value, kind):
    site = generated()
    site.iloc[DAYS, 1] = value
    assert hours_found(site) == {kind: pytest.approx(120, abs=16)}


@pytest.mark.parametrize("digits", [4, 2])
def test_a_copy_is_found_though_it_is_rounded(digits):
    site = generated()
    site["forecast"] *= np.random.default_rng(0).uniform(0.8, 1, len(site))
    site.iloc[DAYS, 1] = site.forecast.iloc[DAYS]
    site["actual"] = site.actual.round(digits)
    assert hours_found(site) == {"copied": pytest.approx(120, abs=20)}


def test_single_rows_that_were_filled_in_are_found():
    site = generated()
    site.iloc[::5, 1] = site.forecast.iloc[::5]
    assert hours_found(site) == {"copied": pytest.approx((site.forecast > 0).sum() / 5, abs=2)}


def test_real_sites_raise_no_false_alarm():
    plants = solar_plants()
    # Its meter shows 0.7761 from 8 December 2018 through the night.
    assert hours_found(plants.pop("China")) == {"stuck": 33}
    curtailed = [(2 * wind_farm()).clip(upper=1), (1.5 * plants["Australia 2"]).clip(upper=0.7)]
    sites = [
        (site, "generation") for site in (*plants.values(), belgium(), wind_farm(), *curtailed)
    ]
    for site, kind in [*sites, (households() / 20_000, "load")]:
        for written in (site, site.round(2), site.round(1), site.resample("15min").ffill(limit=3)):
            assert hours_found(written, kind) == {}
