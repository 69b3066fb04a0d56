"""Every folder with a case.toml and an expected.toml is a test. A new one needs no code."""

import tomllib

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import chi2, norm

from support.engine import forecast_z, quantile_of, reserve_function
from support.places import ROOT, SHARED, as_paper, shared
from support.plain import plain_reserve_kw
from support.responses import Known
from vpp_reserve import assess, load_case, solve_forecast
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.methods import SUBSET_SAMPLES
from vpp_reserve.estimate.subset import subset_sample

PRICES = ("price_per_mw_h", "mean_price_per_mw_h", "average_price_per_mw_h", "explicit_per_mw_h")
KNOWN_KEYS = {
    "set",
    "forecast_kw",
    "relaxed_kw",
    "q_max_kw",
    "q_max_range_kw",
    "quantity_kw",
    *PRICES,
}
# Each statistical tolerance is one that a right estimator exceeds with this probability.
FALSE_ALARM = 1e-3
DEVIATIONS = norm.isf(FALSE_ALARM / 2)  # 3.29


# The root mean square error of the quantity that each method is allowed, as a share of it.
ERROR = {"subset": 0.0083, "guided": 0.0012}


def is_in_range(q_max_kw, range_kw, method):
    """The true quantile lies in the range, and one run is within its sampling error of that."""
    tolerance = DEVIATIONS * ERROR[method]
    return (1 - tolerance) * range_kw[0] <= q_max_kw <= (1 + tolerance) * range_kw[1]


def _contents(folder):
    """What decides the answers, so that our copy of a shared case is not run twice."""
    case = load_case(as_paper(folder))
    product = case.settings.product, case.settings.supply_curve, case.settings.uncertainty
    forecast = tuple(values.tobytes() for values in case.forecast.columns.values())
    return case.fleet, case.feeder, product, forecast, (folder / "expected.toml").read_text()


def _expectations():
    places = (ROOT / "tests/cases", ROOT / "scenarios", SHARED / "cases", SHARED / "market-cases")
    files = [file for place in places for file in sorted(place.glob("*/expected.toml"))]
    folders = {}
    for folder in (file.parent for file in files if file.with_name("case.toml").exists()):
        twin = folders.get(folder.name)
        folders[f"{folder.name}-shared" if twin else folder.name] = folder
    return [
        (name, folder, expected)
        for name, folder in folders.items()
        for expected in tomllib.loads((folder / "expected.toml").read_text())["expect"]
    ]


EXPECTATIONS = _expectations()


def having(*keys):
    return pytest.mark.parametrize(
        ("folder", "expected"),
        [
            pytest.param(as_paper(folder), expected, id="-".join([name, *expected.get("set", [])]))
            for name, folder, expected in EXPECTATIONS
            if expected.keys() & set(keys) and not name.endswith("-shared")
        ],
    )


def _run(folder, overrides, **options):
    return assess(
        folder, overrides=overrides, method="subset", solver="highs", workers=1, **options
    )


def test_shared_cases_are_found_and_our_copies_equal_them():
    shared("cases")
    folders = {name: folder for name, folder, _ in EXPECTATIONS}
    assert any(SHARED in folder.parents for folder in folders.values())
    for name, folder in folders.items():
        if name.endswith("-shared"):
            assert _contents(folder) == _contents(folders[folder.name]), name


def test_every_expected_key_is_checked():
    assert {key for _, _, expected in EXPECTATIONS for key in expected} <= KNOWN_KEYS


def assert_subset_finds(range_kw, q_max_kw, interval_kw, q_safe_kw):
    low_kw, high_kw = range_kw
    assert interval_kw[0] <= high_kw
    assert interval_kw[1] >= low_kw
    assert is_in_range(q_max_kw, range_kw, "subset")
    assert q_safe_kw <= high_kw


@having("forecast_kw")
def test_reserve_at_the_forecast(folder, expected):
    found = solve_forecast(folder, overrides=expected.get("set", ()), exact=True, solver="highs")
    assert found.reserve_kw == pytest.approx(expected["forecast_kw"], rel=1e-3, abs=1e-6)
    assert found.reserve_kw <= expected["forecast_kw"] + 0.0005 + 1e-4 * found.reserve_kw
    assert found.bound_kw >= expected["forecast_kw"] - 0.0005


@having("relaxed_kw")
def test_plain_relaxation(folder, expected):
    case = load_case(folder, expected.get("set", ()))
    relaxed_kw = plain_reserve_kw(case, forecast_z(case), relaxed=True)
    assert relaxed_kw == pytest.approx(expected["relaxed_kw"], abs=0.001)


@having("q_max_kw")
def test_quantile_known_exactly(folder, expected):
    """A true 95% interval misses in more than two of five runs once in a thousand times.

    Three runs that are near and that cover decide both checks, whatever the other two would give.
    """
    true_kw, overrides = expected["q_max_kw"], tuple(expected.get("set", ()))
    # The median, as one run may land a whole car off. That of five scatters 0.536 times as much.
    near_kw = pytest.approx(true_kw, rel=DEVIATIONS * 0.536 * ERROR["subset"])
    found_kw, covering, run = [], 0, None
    for seed in range(5):
        if run is None or np.ptp(run.sample.value) > 0:  # else g is constant, and no seed matters
            run = _run(folder, overrides, curve=False, seed=seed)
        low_kw, high_kw = run.summary.q_max_ci_kw
        covering += low_kw <= true_kw + 0.0005 and true_kw - 0.0005 <= high_kw
        found_kw.append(run.summary.q_max_kw)
        if covering >= 3 and found_kw.count(near_kw) >= 3:
            break
    assert np.median(found_kw) == near_kw
    assert covering >= 3


@pytest.mark.parametrize(("samples", "passes"), [(SUBSET_SAMPLES, True), (100, False)])
def test_subset_simulation_errs_as_advertised_and_more_with_fewer_samples(samples, passes):
    """A feeder is too slow for many seeds. The reserve of PV alone has about the same error."""
    pv = Known(4, lambda z: 50 * (1 + 0.0815 * z[0]), norm(50, 50 * 0.0815).ppf)
    seeds, risk = 20, 0.001
    found_kw = [
        subset_sample(pv.map, pv.space, risk, samples, seed, lambda _: None).quantile(risk)
        for seed in range(seeds)
    ]
    errors = np.array(found_kw) / pv.quantile(risk) - 1
    statistic = np.sum((errors / ERROR["subset"]) ** 2)
    assert (statistic <= chi2.isf(FALSE_ALARM, seeds)) == passes, errors


@having("q_max_range_kw")
def test_quantile_in_a_range(folder, expected):
    """Subset simulation takes thousands of solves, so it gets the guided method's cuts as its g."""
    case, range_kw = load_case(folder, expected.get("set", ())), expected["q_max_range_kw"]
    g, risk = reserve_function(case), 1 - case.settings.product.reliability
    guided, found = quantile_of(g, risk, method="guided")
    assert found.method == "guided"
    assert is_in_range(guided.value, range_kw, "guided")

    def predicted_kw(z):
        return max(0, g.predict(found.cuts, ndtr(z[None]))[0])

    cuts = Known(len(forecast_z(case)), predicted_kw, None)
    sample = subset_sample(cuts.map, cuts.space, risk, SUBSET_SAMPLES, 0, lambda _: None)
    subset = estimate_quantile(sample, risk)
    assert_subset_finds(range_kw, subset.value, subset.interval, subset.safe)


@having(*PRICES)
def test_prices_and_the_quantile_that_they_end_at(folder, expected):
    priced = [name for name in PRICES if name in expected]
    run = _run(folder, expected.get("set", ()))
    if "q_max_range_kw" in expected:
        found = run.summary
        assert_subset_finds(
            expected["q_max_range_kw"], found.q_max_kw, found.q_max_ci_kw, found.q_safe_kw
        )
    for name in priced:
        prices = run.curve[name].to_numpy()
        if "q_max_range_kw" in expected:
            prices = np.interp(expected["quantity_kw"], run.curve.quantity_kw, prices)
        elif "quantity_kw" in expected:
            assert run.curve.quantity_kw.tolist() == pytest.approx(expected["quantity_kw"])
        sampled = "q_max_range_kw" in expected  # then the expected prices are good to about 5%
        assert prices == pytest.approx(expected[name], rel=0.05 if sampled else 1e-3)
