"""A pool in the studies, against the one case that holds all its devices."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS, cars
from support.networks import one_line
from support.studies import study_words, sunny_case, write_sun
from vpp_reserve import InputError, assess, read_study, study_duration, study_sweep, write_report
from vpp_reserve.cli.main import app

pytestmark = pytest.mark.usefixtures("_no_pictures")

BATTERY = {"id": "battery", "p_kw": 10, "e_kwh": 40, "soc_start": 0.8}
QUICK = FEW_DRAWS | {"overrides": CERTAIN | {"product.recovery": "after-window"}}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """The whole, and its two halves. The sun changes only at noon, where windows meet."""
    folder = tmp_path_factory.mktemp("cases")
    whole = sunny_case(folder / "whole", batteries=[BATTERY])
    store = write_case(folder / "store", batteries=[BATTERY], product={"reliability": 0.9})
    write_sun(store, ["2024-04-15"], lambda _: 0)
    return whole, [sunny_case(folder / "sun"), store]


def test_the_durations_of_two_halves_are_those_of_the_whole(cases, tmp_path):
    def study(case, name):
        days, need = ["spring=2024-04-15"], cases[0] / "activation.csv"
        return study_duration(case, days, need, tmp_path / name, durations_h=[12], **QUICK)

    whole, pool, half = study(cases[0], "whole"), study(cases[1], "pool"), study(cases[1][0], "sun")
    pd.testing.assert_frame_equal(pool.supply, whole.supply, rtol=1e-4)
    assert (half.supply.q_kw < whole.supply.q_kw - 8 / 12).all()  # 8 kWh of room, for 12 h


def test_a_sweep_of_two_halves_is_that_of_the_whole(cases, tmp_path):
    vary = {"fleet.batteries_scale": [1, 2], "product.direction": ["up", "down"]}
    whole = study_sweep(cases[0], vary, tmp_path / "whole", curve=False, **QUICK).table
    pool = study_sweep(cases[1], vary, tmp_path / "pool", curve=False, **QUICK).table
    assert pool.q_max_kw.tolist() == pytest.approx(whole.q_max_kw.tolist(), rel=1e-4)
    assert (pool.q_max_kw[2:].to_numpy() > pool.q_max_kw[:2].to_numpy() + 1).all()


def test_a_row_is_the_pools_own_run_also_in_parts(cases, tmp_path):
    options = FEW_DRAWS | {"method": "lhs", "samples": 40}
    few = {"supply_curve.samples": 2, "supply_curve.steps": 2}
    vary = {"uncertainty.generation_sd": [0.1, 0.2]}
    for step in ({"part": (2, 2)}, {"part": (1, 2)}, {"gather": True}):
        sweep = study_sweep(cases[1], vary, tmp_path, overrides=few, **options, **step)
    run = assess(cases[1], overrides=few | {"uncertainty.generation_sd": 0.2}, **options)
    assert sweep.table.q_max_kw[1] == run.summary.q_max_kw
    assert sweep.table.average_price_per_mw_h[1] == run.curve.average_price_per_mw_h.iloc[-1]


def test_a_sweep_can_fix_the_baseline_of_a_pool(cases, tmp_path):
    """Where nothing is uncertain, fixing it costs nothing."""
    vary = {"product.baseline": ["adaptive", "fixed"]}
    adaptive_kw, fixed_kw = study_sweep(
        cases[1], vary, tmp_path, curve=False, **QUICK
    ).table.q_max_kw
    assert fixed_kw == pytest.approx(adaptive_kw, rel=2e-3)
    assert fixed_kw > 60


def test_a_case_without_a_network_skips_its_keys(cases, tmp_path):
    """The line takes 40 kW of the sun's 50, less its margin, and the other case has 60."""
    generators = [{"id": "pv", "p_kw": 100, "profile": "pv", "bus": 1}]
    tied = write_case(tmp_path / "tied", net=one_line(40), generators=generators)
    vary, options = {"network.rating_margin": [0, 0.5]}, QUICK | {"curve": False}
    alone = study_sweep(tied, vary, tmp_path / "alone", **options).table
    pool = study_sweep([cases[1][0], tied], vary, tmp_path / "pool", **options).table
    assert alone.q_max_kw.tolist() == pytest.approx([40, 20], rel=0.05)
    assert pool.q_max_kw.tolist() == pytest.approx((alone.q_max_kw + 60).tolist())
    assert "LinDistFlow" in write_report(tmp_path / "pool").read_text()
    with pytest.raises(InputError, match=r"network\.file"):
        study_sweep(cases[1], vary, tmp_path / "none", **options)


def test_a_table_is_looked_for_in_each_cases_folder(cases, tmp_path):
    with pytest.raises(InputError, match=r"sun.batteries\.csv"):
        study_sweep(cases[1], ["fleet.batteries=batteries.csv"], tmp_path, **QUICK)


def test_cases_of_different_products_are_refused(cases, tmp_path):
    other = write_case(tmp_path / "other", ev_sessions=cars(1))
    pool, need = [cases[0], other], cases[0] / "activation.csv"
    with pytest.raises(InputError, match=r"reliability = 0\.999: must be the same"):
        study_duration(pool, ["spring=2024-04-15"], need, tmp_path / "out")
    with pytest.raises(InputError, match=r"reliability = 0\.999: must be the same"):
        study_sweep(pool, ["product.ramp_min=1,2"], tmp_path / "out")


def test_the_commands_tell_cases_from_values(cases, tmp_path):
    sun, store = cases[1]
    sweep = ["study", "sweep", sun, "--vary", "product.ramp_min=5", "fleet.scale=1", store]
    sweep += ["--no-curve", "--method=lhs", "--samples=40", "--out", tmp_path / "sweep"]
    duration = [*study_words(sun, tmp_path / "duration"), store / "case.toml", "--durations=24"]
    for words in (sweep, duration):
        done = CliRunner().invoke(app, [*map(str, words), "--workers=1", "--no-branching"])
        assert done.exit_code == 0, done.exception
        assert len(read_study(tmp_path / words[1]).summary.members) == 2
