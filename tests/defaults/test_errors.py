"""Which errors a case gets when it says nothing of them, and what its history is trusted with."""

import numpy as np
import pandas as pd
import pytest

from support.cases import copy_fault, write_case
from support.networks import one_line
from support.past import CUT_OFF, DAY, PV, past_case, series
from vpp_reserve import InputError, assess, check_case, load_case, read_run
from vpp_reserve.case.day import end_to_end
from vpp_reserve.case.pool import Pool
from vpp_reserve.runs.checkpoint import fingerprint
from vpp_reserve.studies.backtest.study import prepare_backtest
from vpp_reserve.uncertainty.history.past import MAX_LEARNT_STEPS
from vpp_reserve.uncertainty.pool_draws import PoolDraws
from vpp_reserve.uncertainty.realisation import Uncertainty

QUICK = {"samples": 100, "solver": "highs", "workers": 1, "curve": False}
PAPER = {"assumptions": "paper"}


def real_case(folder, forecast, overrides=(), **tables):
    return load_case(past_case(folder, forecast, assumptions="real", **tables), overrides)


def lowest_kw(cases, risk, draws=40_000):
    """The reserve of generators alone is their lowest step, so its quantile needs no solver."""
    members = [Uncertainty.of(Pool((case,))) for case in cases]
    size = draws, Uncertainty.of(Pool(tuple(cases))).dimension
    shares = PoolDraws(members).split(np.random.default_rng(0).standard_normal(size))
    reserve_kw = 0
    for case, member, z in zip(cases, members, shares, strict=True):
        values = member.copula.values(z[:, member.first_learnt :])
        p_kw = case.fleet.generators[0].p_kw
        reserve_kw += p_kw * values.reshape(draws, -1, member.copula.steps).sum(axis=1).min(axis=1)
    return np.quantile(reserve_kw, risk)


def sources(case):
    return {error.column: error.typical or "own" for error in case.learnt.errors}


@pytest.mark.parametrize(
    ("fault", "overrides", "right_kw"),
    [
        ("history-ignored", {}, 65.17),
        ("autocorrelation", {}, 23.19),
        ("hourly-step", {"uncertainty.generation_sd": 0.0815}, 74.8),
    ],
)
def test_a_plain_case_promises_the_right_quantity(tmp_path, fault, overrides, right_kw):
    run = assess(load_case(copy_fault(fault, tmp_path) / "case", overrides), **QUICK)
    assert run.summary.q_safe_kw == pytest.approx(right_kw, rel=0.015)
    assert not run.summary.warnings


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, {"pv": "own", "pv_west": "solar", "roof": "wind"}),
        ({"uncertainty.errors": "history"}, {"pv": "own", "pv_west": "solar", "roof": "wind"}),
        ({"uncertainty.errors": "typical"}, {"pv": "solar", "pv_west": "solar", "roof": "wind"}),
        ({"uncertainty.generation_sd": 0.0815}, {"pv": "own"}),
        ({"uncertainty.errors": "stated"}, {}),
        (PAPER | {"uncertainty.errors": "history"}, {"pv": "own"}),
        (PAPER, {}),
    ],
    ids=str,
)
def test_a_column_takes_its_history_or_the_stated_size_or_a_typical_one(
    tmp_path, overrides, expected
):
    generators = [{"id": name, "p_kw": 100, "profile": name} for name in ("pv", "pv_west", "roof")]
    table = series(40).assign(pv_west=0.5, roof=0.5)
    assert sources(real_case(tmp_path, table, overrides, generators=generators)) == expected


def test_too_little_history_gives_typical_errors_and_says_how_much_there_is(tmp_path):
    case = real_case(tmp_path, series(20), generators=PV)
    assert (sources(case), case.warnings) == ({"pv": "solar"}, ())
    assert "28 days of pv_actual (it has 20)" in check_case(case).notes[0]


@pytest.mark.parametrize(
    ("cell", "every", "source", "effect"),
    [
        ("error", 500, "own", "count as gaps"),
        (37.5, 500, "own", "count as gaps"),
        (37.5, 3, "solar", "nothing is learnt of pv"),
    ],
)
def test_bad_actual_values_stop_only_a_case_that_asks_for_them(
    tmp_path, cell, every, source, effect
):
    table = series(40).astype({"pv_actual": object})
    table.loc[10::every, "pv_actual"] = cell
    case = real_case(tmp_path, table, generators=PV)
    assert sources(case) == {"pv": source}
    assert "line 12" in case.warnings[0]
    assert effect in case.warnings[0]
    with pytest.raises(InputError, match="line 12"):
        load_case(tmp_path, {"uncertainty.errors": "history"})


def test_actual_values_under_a_doubled_title_are_left_alone(tmp_path):
    table = pd.concat([series(40), series(40).pv_actual], axis=1)
    case = real_case(tmp_path, table, generators=PV)
    assert sources(case) == {"pv": "solar"}
    assert "twice" in case.warnings[0]


def test_too_many_errors_stop_the_jobs_but_not_the_opening(tmp_path):
    names = [f"pv{number}" for number in range(MAX_LEARNT_STEPS // 96 + 1)]
    whole_day = {"start": "2024-04-15T00:00:00", "duration_h": 24, "step_min": 15}
    common = {"forecast": dict.fromkeys(names, 0.5), "product": whole_day, "assumptions": "real"}
    rows = [{"id": name, "p_kw": 10, "profile": name} for name in names]
    case = load_case(write_case(tmp_path / "generators", generators=rows, **common))
    with pytest.raises(InputError, match="Let devices share profiles"):
        assess(case, **QUICK)
    loads = load_case(write_case(tmp_path / "loads", generators=PV, loads=rows, **common))
    assert (loads.job_faults, len(loads.learnt.errors)) == ((), 2)


def test_stale_history_is_not_bid_on(tmp_path):
    table = series(120)
    table.loc[table.time > CUT_OFF - pd.Timedelta(days=60), "pv_actual"] = None
    case = real_case(tmp_path, table, generators=PV)
    assert (sources(case), case.unfit_for_bid) == ({"pv": "solar"}, ())
    assert "ends 60 days before the cut-off" in case.warnings[0]
    assert (
        "another season" in load_case(tmp_path, {"uncertainty.errors": "history"}).unfit_for_bid[0]
    )


def test_a_dull_day_after_a_gap_is_not_taken_for_a_clear_one(tmp_path):
    """The sun's height drifts, and only a sky that is forecast clear comes as forecast."""
    table, rng = series(150), np.random.default_rng(0)
    clear = np.repeat(rng.uniform(size=155) < 0.5, 24) & (table.time < DAY)
    height = np.interp(table.index, [0, 24 * 100], [0.3, 0.9]) * (table.pv > 0)
    table["pv"] = (height * np.where(clear, 1, 0.5)).round(4)
    lost = np.where(clear, 0.05, 0.8) * np.repeat(rng.uniform(size=155), 24)
    table["pv_actual"] = (table.pv * (1 - lost * rng.uniform(0.9, 1, len(table)))).round(4)
    table.loc[table.time > CUT_OFF - pd.Timedelta(days=30), "pv_actual"] = None
    true_kw = 45 * (1 - 0.9 * 0.8)
    assert lowest_kw([real_case(tmp_path, table, generators=PV)], 0.1) < 1.3 * true_kw
    control = load_case(tmp_path, PAPER | {"uncertainty.errors": "history"})
    assert lowest_kw([control], 0.1) > 1.3 * true_kw


def test_actual_values_in_another_unit_forbid_a_bid_unless_they_are_confirmed(tmp_path):
    table = series(40).assign(pv=lambda rows: rows.pv / 2.5)
    assert "same unit" in real_case(tmp_path, table, generators=PV).unfit_for_bid[0]
    for spelling in ("pv_actual", "PV (actual)"):  # as for any other column
        assert not load_case(tmp_path, {"tables.confirm": spelling}).warnings


def test_actual_values_that_were_copied_from_the_forecast_are_gaps(tmp_path):
    folder = copy_fault("actuals-copied-from-forecast", tmp_path)
    with pytest.raises(InputError, match="equals the forecast"):
        load_case(folder)
    assert sources(load_case(folder, {"uncertainty.errors": "auto"})) == {"pv": "solar"}
    copied, real = (
        load_case(folder, {"forecast.file": f"{name}.csv"})
        for name in ("last-30-days-copied", "real")
    )
    assert "equals the forecast" in copied.warnings[0]
    assert not real.warnings
    assert lowest_kw([copied], 0.01) < 1.1 * lowest_kw([real], 0.01)
    control = load_case(folder, PAPER | {"forecast.file": "last-30-days-copied.csv"})
    assert lowest_kw([control], 0.01) > 1.4 * lowest_kw([real], 0.01)
    assert "Empty those cells" in control.unfit_for_bid[0]


def test_a_stuck_meter_is_a_gap(tmp_path):
    folder = copy_fault("stuck-meter", tmp_path)
    stuck, emptied = load_case(folder), load_case(folder, {"forecast.file": "emptied.csv"})
    assert np.array_equal(stuck.learnt.errors[0].values, emptied.learnt.errors[0].values)
    assert (len(stuck.warnings), stuck.unfit_for_bid, emptied.warnings) == (1, (), ())
    assert "stands still" in stuck.warnings[0]


def test_a_spell_that_only_later_rows_betray_changes_no_promise(tmp_path):
    table, hour = series(40), pd.Timedelta(hours=1)
    table.loc[table.time.between(CUT_OFF - 4 * hour, CUT_OFF - hour), "pv_actual"] = 0.4
    before = real_case(tmp_path, table, generators=PV)
    table.loc[table.time.between(CUT_OFF, CUT_OFF + 60 * hour), "pv_actual"] = 0.4
    after = real_case(tmp_path, table, generators=PV)
    assert fingerprint(Pool((after,)), {}) == fingerprint(Pool((before,)), {})
    assert not after.warnings
    (member,) = prepare_backtest(tmp_path, DAY, "2024-04-19", tmp_path / "out").replay.members
    first_day = member.past.series.within(member.whole.edges_s)
    assert np.isnan(first_day.columns["pv_actual"]).all()
    assert "stands still" in member.whole.warnings[0]


def test_histories_without_common_days_gain_nothing_by_pooling(tmp_path):
    folder = copy_fault("pool-histories-without-overlap", tmp_path)

    def gain(overrides):
        cases = [load_case(folder / f"{name}.toml", overrides) for name in "ab"]
        return lowest_kw(cases, 0.01) / sum(lowest_kw([case], 0.01) for case in cases) - 1

    assert gain({}) < 0.02 < 0.08 < gain(PAPER)


def test_typical_errors_come_with_each_other_and_with_learnt_ones(tmp_path):
    own = real_case(tmp_path / "own", series(60), generators=PV)
    typical = real_case(tmp_path / "typical", series(1), generators=PV)
    alone_kw = [lowest_kw([case], 0.1) for case in (own, typical)]
    assert lowest_kw([typical, typical], 0.1) == pytest.approx(2 * alone_kw[1])
    assert lowest_kw([own, typical], 0.1) == pytest.approx(sum(alone_kw), rel=0.03)
    two = [*PV, {"id": "west", "p_kw": 100, "profile": "pv_west"}]
    both = real_case(tmp_path / "both", series(1).eval("pv_west = pv"), generators=two)
    assert lowest_kw([both], 0.1) == pytest.approx(2 * alone_kw[1])


def test_a_generator_keeps_its_lowest_row_wherever_the_case_goes(tmp_path):
    folder = copy_fault("hourly-step", tmp_path) / "case"
    case = load_case(folder, {"product.reliability": 0.9})
    assert load_case(folder, PAPER).per_step("pv") == pytest.approx([0.175])
    run = assess(case, tmp_path / "run", **QUICK)
    stored = read_run(tmp_path / "run")
    for moved in (case.with_baseline(np.ones(1)), end_to_end([case]), stored.case):
        assert moved.per_step("pv") == pytest.approx([0.1])
    assert Pool((case, case)).overview.per_step("case #2: pv") == pytest.approx([0.1])
    assert fingerprint(stored.pool, {}) == fingerprint(Pool((case,)), {})
    assert run.summary.forecast_kw == pytest.approx(100)
    assert (stored.summary.history, sources(stored.case)) == (None, {"pv": "solar"})
    assert "typical" in stored.summary.assumed[0]


def test_errors_are_learnt_of_the_lowest_row(tmp_path):
    """A cloud takes half of the sun for one quarter of each hour."""
    table = series(40).set_index("time").resample("15min").ffill()
    table.loc[table.index.minute == 30, "pv_actual"] /= 2
    lowest = real_case(tmp_path, table.reset_index(), generators=PV)
    mean = load_case(tmp_path, PAPER | {"uncertainty.errors": "history"})
    assert lowest.expected("pv") == pytest.approx(mean.expected("pv") * 0.5 / 0.875, rel=0.01)


def test_the_network_leaves_room_for_a_loads_highest_row(tmp_path):
    """Behind 100 kVA, a battery can charge with what the load's peak of 80 kW leaves."""
    battery = [{"id": "b", "bus": 1, "p_kw": 200, "e_kwh": 2000, "availability": 1}]
    loads = [{"id": "l", "bus": 1, "p_kw": 100, "q_kvar": 0, "profile": "works"}]
    product = {"direction": "down", "baseline": "given", "endurance_min": 60}
    tables = {"batteries": battery, "loads": loads, "net": one_line(100)}
    write_case(tmp_path, product=product, assumptions="real", **tables)
    time = pd.date_range("2024-04-15 12:00", periods=4, freq="15min")
    rows = {"time": time, "works": [0.2, 0.8, 0.2, 0.4], "baseline_kw": -40}
    pd.DataFrame(rows).to_csv(tmp_path / "forecast.csv", index=False)
    options = QUICK | {"overrides": {"format": 2, "uncertainty.load_sd": 0, "network.ac": "warn"}}
    assert assess(tmp_path, **options).summary.q_safe_kw == pytest.approx(20, abs=0.1)
    options["overrides"] |= PAPER
    assert assess(tmp_path, **options).summary.q_safe_kw == pytest.approx(60, abs=0.1)


def test_loads_with_or_without_a_profile_share_the_typical_error(tmp_path):
    """At 99% they draw 1.524 times their forecast, and the line brings 100 kW."""
    engine = [{"id": "engine", "bus": 1, "p_kw": 200, "availability": 1}]
    loads = [
        {"id": "flat", "bus": 1, "p_kw": 100, "q_kvar": 0, "profile": None},
        {"id": "home", "bus": 1, "p_kw": 160, "q_kvar": 0, "profile": "pv"},
    ]
    tables = {"generators": engine, "loads": loads, "net": one_line(100)}
    product = {"direction": "down", "reliability": 0.99}
    write_case(tmp_path, product=product, assumptions="real", **tables)
    summary = assess(tmp_path, overrides={"format": 2, "network.ac": "warn"}, **QUICK).summary
    assert summary.q_max_kw == pytest.approx(300 - 180 * 1.524, abs=3)
