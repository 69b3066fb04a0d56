"""The tolerance spares solves, and gives away no more than it says."""

import pytest

from support.certain import SERIAL
from support.places import case_folder
from vpp_reserve import InputError, assess

PRICE_ERRORS = {"uncertainty.price_sd_per_mwh": 60}


@pytest.fixture(scope="module")
def thorough():
    return assess(case_folder("pv-only"), tolerance=0, **SERIAL)


def test_the_default_needs_few_solves_and_stays_within_its_gap(thorough):
    run = assess(case_folder("pv-only"), **SERIAL)
    found, true_kw = run.summary, 37.407
    assert found.solves < thorough.summary.solves / 3
    assert (found.tolerance, thorough.summary.tolerance) == (0.005, 0)
    assert 0.995 * thorough.summary.q_safe_kw <= found.q_safe_kw <= true_kw
    assert found.gap_share == pytest.approx(1 - found.q_safe_kw / found.q_max_kw, abs=1e-6)
    assert (len(run.priced.z), len(thorough.priced.z)) == (24, 200)
    assert list(run.curve.price_per_mw_h) == pytest.approx(list(thorough.curve.price_per_mw_h))


def test_stated_samples_are_all_taken():
    run = assess(
        case_folder("pv-only"), samples=150, overrides={"supply_curve.samples": 200}, **SERIAL
    )
    assert (run.summary.samples, len(run.priced.z)) == (150, 200)


def test_prices_that_scatter_get_more_draws():
    assert len(assess(case_folder("pv-only"), overrides=PRICE_ERRORS, **SERIAL).priced.z) > 48


def test_a_far_risk_quantile_gets_the_draws_that_can_show_it():
    run = assess(case_folder("pv-only"), overrides={"supply_curve.risk_quantile": 0.99}, **SERIAL)
    assert len(run.priced.z) == 200


@pytest.mark.parametrize("tolerance", [-0.01, 0.5, float("nan"), "0.5%", True])
def test_a_tolerance_that_is_no_small_share_is_refused(tolerance):
    with pytest.raises(InputError, match=r"such as 0\.005 for 0\.5%"):
        assess(case_folder("pv-only"), tolerance=tolerance, **SERIAL)


@pytest.mark.parametrize(
    "change", [{"tolerance": 0}, {"samples": 256}, {"overrides": {"supply_curve.samples": 200}}]
)
def test_a_run_resumes_only_with_its_own_effort(tmp_path, change):
    assess(case_folder("pv-only"), tmp_path, curve=False, **SERIAL)
    with pytest.raises(InputError, match="tolerance"):
        assess(case_folder("pv-only"), tmp_path, curve=False, resume=True, **change, **SERIAL)
