"""Errors that a vendor's band sizes, that follow the latest ones, or that are a home battery's."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from support import past
from support.certain import SERIAL
from support.engine import assert_same_bounds, reserve_function
from support.places import shared
from support.portfolio import AFRR_UP, FCR, HOMES, PLANT, PUMP, case_of
from support.sites import Windows, solar_plants
from vpp_reserve import assess_day, backtest, change_case
from vpp_reserve.case.learnt import MEDIAN, SCORES
from vpp_reserve.case.pool import Pool
from vpp_reserve.runs.assumed import notes_on
from vpp_reserve.uncertainty.history.bands import USUAL_BAND, BandRule
from vpp_reserve.uncertainty.history.typical import SOLAR
from vpp_reserve.uncertainty.realisation import Uncertainty

AT_TEN = {"start": f"{past.DAY}T10:00", "direction": "up"}
AT_NOON = AT_TEN | {"start": f"{past.DAY}T12:00"}


def lowest_steps(case):
    """The lowest step of the case's only column, in many draws."""
    copula = Uncertainty.of(Pool.of(case)).copula
    return copula.values(np.random.default_rng(0).standard_normal((4000, copula.dimension))).min(1)


def promise(case):
    return np.quantile(lowest_steps(case), 0.1)


def test_a_wider_band_promises_less_and_keeps_the_forecast():
    cases = [
        case_of(AFRR_UP, {"pv": 0.6, "pv_p10": 0.6 - x, "pv_p90": 0.6 + x}, generators=past.PV)
        for x in (0.02, 0.15, 0.4)
    ]
    narrow, usual, wide = map(promise, cases)
    assert narrow > 1.1 * usual > 1.3 * wide
    assert all(case.expected("pv") == pytest.approx(0.6) for case in cases)
    assert cases[0].learnt.error_of("pv").values[:, 0].max() == 0  # any plant can be out


def test_steps_without_a_band_have_the_typical_error():
    banded = case_of(AFRR_UP, {"pv": 0.6, "pv_p10": np.nan}, generators=past.PV)
    assert promise(banded) == promise(case_of(AFRR_UP, {"pv": 0.6}, generators=past.PV))


@pytest.mark.parametrize(
    ("column", "middle", "tables"),
    [
        ("use", 3, {"loads": [PLANT | {"profile": "use"}]}),
        ("temperature_c", 5, {"heat_pumps": [PUMP]}),
        ("soc", 0.5, {"batteries": [HOMES]}),
    ],
)
def test_other_columns_take_the_size_of_their_band(column, middle, tables):
    forecast = {column: middle, f"{column}_p10": middle - 0.1, f"{column}_p90": middle + 0.3}
    table = case_of(FCR, forecast, **tables).learnt.error_of(column).values[0]
    ends = np.interp([-USUAL_BAND.score, 0, USUAL_BAND.score], SCORES, table)
    assert ends == pytest.approx([middle - 0.1, middle, middle + 0.3], abs=1e-5)


def test_with_history_a_band_is_an_input_of_the_fit():
    table, rng = past.series(120), np.random.default_rng(1)
    size = np.repeat(rng.choice([0.02, 0.2], len(table) // 24), 24)
    table["pv_actual"] = (table.pv * np.exp(size * past.scores(rng, len(table)))).round(4)

    def promised(today, has_band=True):
        width = np.where(table.time >= past.DAY, today, size)
        band = {"pv_p10": table.pv * (1 - width), "pv_p90": table.pv * (1 + width)}
        return promise(
            case_of(AT_TEN, table.assign(**band if has_band else {}), generators=past.PV)
        )

    assert promised(0.02) == pytest.approx(0.6 * np.exp(-0.02 * 1.6), rel=0.03)
    assert promised(0.2) < promised(0.2, has_band=False) < promised(0.02)


def test_bands_keep_their_promises_on_the_plants_that_they_were_fitted_on():
    """The control takes a band's ends for rare."""
    for plant in (plant for plant in solar_plants().values() if "p10" in plant):
        windows = Windows.of(plant)
        failed, volume = windows.judge(windows.promises(SOLAR, 2000, USUAL_BAND))
        assert failed[0] <= 0.13
        assert failed[1] <= 0.02
        assert volume[0] > 0.45
    assert windows.judge(windows.promises(SOLAR, 500, BandRule(1.9, 1)))[0][0] > 0.13


def at_noon(table, known_until=f"{past.DAY}T12:00", **uncertainty):
    settings = {"uncertainty": uncertainty | ({"known_until": known_until} if known_until else {})}
    return case_of(AT_NOON, table, settings, generators=past.PV)


def with_morning(table, share):
    morning = table.time.between(f"{past.DAY} 00:00", f"{past.DAY} 11:00")
    noise = 1 + 0.01 * np.sin(np.arange(len(table)))
    return table.assign(pv_actual=table.pv_actual.mask(morning, share * table.pv * noise))


@pytest.mark.parametrize("days", [1, 120])
def test_a_dull_morning_lowers_the_next_hours(days):
    dull, bright = (with_morning(past.series(days), share) for share in (0.3, 1.02))
    before = promise(at_noon(dull, None))
    assert before == promise(at_noon(bright, None))
    assert promise(at_noon(dull)) < 0.75 * before
    assert promise(at_noon(bright)) > before


@pytest.mark.parametrize("share", [0.2, 0.4, 0.5, 0.6])
def test_a_dull_morning_raises_no_low_quantile(share):
    table = with_morning(past.series(1), share)
    before, after = at_noon(table, None), at_noon(table)
    assert (after.learnt.errors[0].values <= before.learnt.errors[0].values + 1e-3)[
        :, :MEDIAN
    ].all()
    assert "drawn given those up to 2024-04-17 12:00" in notes_on([Pool.of(after)])[0]


def test_nothing_after_known_until_counts():
    table = past.series(60)
    other = table.assign(pv_actual=table.pv_actual.mask(table.time >= f"{past.DAY} 10:00", 0.01))
    found = [at_noon(one, f"{past.DAY}T10:30").learnt.errors[0].values for one in (table, other)]
    assert np.array_equal(*found)


def test_the_coming_errors_have_their_true_distribution():
    """The past's scores are autoregressive, so the next is normal around a share of the last."""
    table = past.series(365)
    morning = table.time.between(f"{past.DAY} 08:00", f"{past.DAY} 11:00")
    table.loc[morning, "pv_actual"] = 0.6 * past.ratio(np.array([-1.2, -1.3, -1.4, -1.5]))
    chances, kept = np.array([0.1, 0.5, 0.9]), past.CORRELATION
    true = 0.6 * past.ratio(-1.5 * kept + np.sqrt(1 - kept**2) * ndtri(chances))

    def first_step(case):
        return np.interp(ndtri(chances), SCORES, case.learnt.errors[0].values[0])

    assert first_step(at_noon(table)) == pytest.approx(true, rel=0.06)
    assert first_step(at_noon(table, None)) != pytest.approx(true, rel=0.06)


def test_a_missing_morning_is_warned_of():
    table = past.series(60)
    table.loc[table.time >= past.DAY, "pv_actual"] = np.nan
    assert "12 h before known_until" in at_noon(table).warnings[0]
    assert "changes no error" in at_noon(past.series(60), errors="stated").warnings[0]


def test_a_day_that_has_begun_has_only_its_later_windows(tmp_path):
    case = at_noon(past.series(60), f"{past.DAY}T09:00")
    day = assess_day(case, past.DAY, tmp_path, **SERIAL, curve=False)
    assert [run.summary.start.hour for run in day.runs] == [12, 16, 20]
    assert np.array_equal(day.runs[0].case.expected("pv"), case.expected("pv"))


def test_a_backtest_keeps_the_distance_to_each_window(tmp_path):
    dull = at_noon(with_morning(past.series(60), 0.3))
    options = SERIAL | {"samples": 100}
    windows = backtest(dull, "2024-04-16", past.DAY, tmp_path, **options).summary.windows
    (noon,) = (x for x in windows if x.start == dull.window[0])
    assert noon.q_max_kw == pytest.approx(100 * promise(dull), rel=0.1)


def homes_with_a_past():
    table, rng = past.series(60), np.random.default_rng(0)
    soc = 0.5 - 0.4 * np.cos(2 * np.pi * (table.time.dt.hour - 3) / 24)
    actual = (soc - 0.1 + 0.08 * past.scores(rng, len(table))).clip(0, 1)
    homes = [HOMES | {"count": 3, "availability": 0.7, "soc_min": 0.3, "p_kw": 1.5}]
    product = FCR | {"start": f"{past.DAY}T04:00"}
    return case_of(product, table.assign(soc=soc, soc_actual=actual), batteries=homes)


def test_a_level_and_its_change_are_learnt():
    case = homes_with_a_past()
    level, change = case.learnt.errors
    assert level.values[:, MEDIAN] == pytest.approx(case.per_step("soc") - 0.1, abs=0.04)
    assert change.spread == pytest.approx(0.08 * np.sqrt(2 - 2 * past.CORRELATION), rel=0.15)
    assert not case.warnings


@pytest.mark.parametrize("errors", ["auto", "stated"])
def test_features_give_the_bounds_of_home_batteries(errors):
    g = reserve_function(change_case(homes_with_a_past(), {"uncertainty.errors": errors}))
    z = np.random.default_rng(0).standard_normal((200, g.uncertainty.dimension))
    moves = g.features(ndtr(z))[1:].T @ g.features.effects
    bounds = list(map(g.program.limits_at, z))
    assert np.ptp(bounds, axis=0).max() > 5
    # A bound's kink lies between two scores of the grid.
    assert_same_bounds(g.program, g.features.at_origin + moves, bounds, atol=0.15)


def test_a_backtest_tries_the_levels_that_came(tmp_path):
    case = change_case(homes_with_a_past(), {"product.market": "afrr", "product.direction": "up"})
    case = change_case(case, {"product.duration_h": 24}, batteries=pd.DataFrame([HOMES]))
    found = backtest(case, past.DAY, past.DAY, tmp_path, **SERIAL, samples=100)
    assert found.summary.columns_without_actuals == ()
    assert found.summary.windows[0].realised_kw < 1500  # the forecast's lowest level gives that


def test_a_dull_morning_in_belgium_lowers_the_promise_by_a_quarter():
    folder, noon = shared("cases/history-pv"), {"product.start": "2024-06-12T10:00"}
    table = pd.read_csv(folder / "forecast.csv.gz")
    is_morning = table.time.between("2024-06-12T00", "2024-06-12T10")
    table.loc[is_morning, "pv_actual"] = 0.3 * table.pv
    before = change_case(folder, noon, forecast=table)
    after = change_case(before, {"uncertainty.known_until": "2024-06-12T10:00"})
    assert promise(after) < 0.75 * promise(before)


def test_a_stated_size_holds_where_the_band_is_missing():
    stated = {"uncertainty": {"generation_sd": 0.4}}
    table = case_of(AFRR_UP, {"pv": 0.6, "pv_p90": 0.7}, stated, generators=past.PV).learnt.errors[
        0
    ]
    assert np.interp(-1, SCORES, table.values[0]) == pytest.approx(0.6 * (1 - 0.4))


def test_a_load_that_is_expected_to_be_off_has_its_band():
    case = case_of(
        FCR, {"use": 0, "use_p10": 0, "use_p90": 0.8}, loads=[PLANT | {"profile": "use"}]
    )
    table = case.learnt.error_of("use").values[0]
    assert (table.min(), np.interp(USUAL_BAND.score, SCORES, table)) == pytest.approx((0, 0.8))


def test_a_known_until_that_is_left_over_forbids_a_bid():
    assert (
        "38 days before delivery" in at_noon(past.series(120), "2024-03-10T10:00").unfit_for_bid[0]
    )


def test_no_later_level_is_known_through_finer_rows():
    table = past.series(60).assign(soc=0.5, soc_actual=lambda x: 0.5 + 0.1 * np.sin(x.index**2))
    quarters = pd.date_range(past.DAY, periods=96, freq="15min")
    files = [table[["time", "soc", "soc_actual"]], pd.DataFrame({"time": quarters, "other": 1})]
    later = files[0].assign(
        soc_actual=table.soc_actual.mask(table.time > f"{past.DAY} 12:00", 0.95)
    )
    settings = {"uncertainty": {"known_until": f"{past.DAY}T12:30"}}
    product = AT_NOON | {"start": f"{past.DAY}T13:00", "step_min": 15}
    found = (
        case_of(product, [x, files[1]], settings, batteries=[HOMES]) for x in (files[0], later)
    )
    assert np.array_equal(*([error.values for error in case.learnt.errors] for case in found))


def test_a_moving_level_without_its_end_is_warned_of():
    late, forecast = FCR | {"start": "2024-06-12T20:00"}, {"soc": 0.5 + 0.4 * np.sin(np.arange(24))}
    assert "no row at the window's end" in case_of(late, forecast, batteries=[HOMES]).warnings[0]
    assert not case_of(FCR, forecast, batteries=[HOMES]).warnings
