import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.special import ndtri
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import SERIAL
from support.places import case_folder
from support.random_cases import random_case, seeds
from support.studies import assert_same_tables, broken_orders
from vpp_reserve import InputError, assess, read_study, study_sweep
from vpp_reserve.cli.main import app

FEW_PRICES = {"supply_curve.samples": 4, "supply_curve.steps": 2}
QUICK = SERIAL | {"method": "lhs", "samples": 100}

pytestmark = pytest.mark.usefixtures("_no_pictures")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """50 kW of sun, at 100 a MWh, which can change by 4 kW a minute."""
    generators = [{"id": "pv", "p_kw": 100, "profile": "pv", "ramp_kw_per_min": 4}]
    folder = tmp_path_factory.mktemp("case")
    (folder / "errors.csv").write_text("lead_time_h,generation_sd\n24,0.2\n0,0\n")
    return write_case(folder, generators=generators, product={"reliability": 0.9})


@pytest.mark.usefixtures("_pictures")
def test_every_combination_has_its_quantity_and_cost(case, tmp_path):
    words = ["--vary", "product.reliability=0.9,0.99", "product.ramp_min=5,15", "--workers=1"]
    words += [
        "--vary=product.direction=up,down",
        *(f"--set={k}={v}" for k, v in FEW_PRICES.items()),
    ]
    done = CliRunner().invoke(app, ["study", "sweep", str(case), *words, f"--out={tmp_path}"])
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table)[3:6] == ["q_max_kw", "q_safe_kw", "average_price_per_mw_h"]
    assert len(table) == 8
    for row in table.to_dict("records"):
        sun_kw = 50 * (1 - 0.0815 * ndtri(row["product.reliability"]))
        assert row["q_max_kw"] == pytest.approx(min(sun_kw, 4 * row["product.ramp_min"]), rel=3e-3)
        price = 100 if row["product.direction"] == "up" else 0
        assert row["average_price_per_mw_h"] == pytest.approx(price, abs=1e-3)
    assert (tmp_path / "report.html").read_text().count("<svg") == 3
    assert read_study(tmp_path).table.q_max_kw.tolist() == table.q_max_kw.tolist()


def test_a_row_is_that_cases_own_run_also_in_parts(case, tmp_path):
    vary = {"product.ramp_min": [15], "uncertainty.generation_sd": [0.1, 0.2]}
    options = QUICK | {"overrides": FEW_PRICES}
    row = study_sweep(case, vary, tmp_path / "whole", **options).table.iloc[1]
    own = FEW_PRICES | {"product.ramp_min": 15, "uncertainty.generation_sd": 0.2}
    run = assess(case, **QUICK, overrides=own)
    assert (row.q_max_kw, row.q_safe_kw) == (run.summary.q_max_kw, run.summary.q_safe_kw)
    assert row.average_price_per_mw_h == run.curve.average_price_per_mw_h.iloc[-1]
    for number in (2, 1):
        assert study_sweep(case, vary, tmp_path / "parts", part=(number, 2), **options) is None
    study_sweep(case, vary, tmp_path / "parts", gather=True, **options)
    assert_same_tables(tmp_path / "parts", tmp_path / "whole")


def test_a_longer_lead_time_costs_what_its_errors_say(case, tmp_path):
    fixed = {"uncertainty.by_lead_time": "errors.csv", "product.ramp_min": 60}
    vary = {"product.lead_time_h": [0, 6, 24]}
    table = study_sweep(case, vary, tmp_path, overrides=fixed, curve=False, **SERIAL).table
    expected_kw = [50 * (1 - sd * ndtri(0.9)) for sd in (0, 0.05, 0.2)]
    assert table.q_max_kw.tolist() == pytest.approx(expected_kw, rel=5e-3)
    assert (tmp_path / "sweep.csv").read_text().splitlines()[1].startswith("0,50.0,50.0,,")


ORDERED = {"product.ramp_min": [0.5, 5, 5.001], "product.reliability": [0.8, 0.801, 0.9]}


@given(seed=seeds)
@settings(max_examples=3)
def test_reliability_never_adds_and_ramp_time_never_takes(tmp_path_factory, seed):
    random_case(seed, folder := tmp_path_factory.mktemp("case"))
    options = SERIAL | {"method": "lhs", "samples": 40, "curve": False, "branching": False}
    windows = study_sweep(folder, ORDERED, folder / "out", **options).summary.windows
    assert not broken_orders(windows, *ORDERED)


def test_rows_with_draws_of_their_own_break_that_order(tmp_path):
    case, options = (
        case_folder("pv-only"),
        SERIAL | {"method": "lhs", "samples": 40, "curve": False},
    )
    together = study_sweep(case, ORDERED, tmp_path / "together", **options).summary.windows
    assert not broken_orders(together, *ORDERED)
    apart = [
        w.model_copy(
            update={
                "q_max_kw": assess(case, overrides=w.varied, seed=n, **options).summary.q_max_kw
            }
        )
        for n, w in enumerate(together)
    ]
    assert broken_orders(apart, *ORDERED)


@pytest.mark.usefixtures("_pictures")
def test_values_stay_text_and_keep_their_digits(case, tmp_path):
    vary = ['name="=1+1, <b>",plain', 'forecast.file=["forecast.csv"]', "fleet.scale=0.12345678,0"]
    (warning,) = study_sweep(case, vary, tmp_path, curve=False, **QUICK).summary.warnings
    assert warning.startswith("name changes no result")
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table.name.tolist() == ["'=1+1, <b>"] * 2 + ["plain"] * 2
    assert table["fleet.scale"].tolist() == [0.12345678, 0] * 2
    assert table.q_max_kw.tolist() == pytest.approx([20 * 0.12345678, 0] * 2, abs=1e-6)
    assert "<b>" not in (tmp_path / "report.html").read_text().split("<aside>")[0]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["product.ramp=1,2"], "did you mean product.ramp_min"),
        (["product.reliability=0.9,99"], r"\(--vary\), product.reliability = 99"),
        (["product.ramp_min"], "write section.key=a,b,c"),
        (["product.ramp_min=1,,2"], "write section.key=a,b,c"),
        (["product.ramp_min=1,1"], "same value twice"),
        (["product.ramp_min=1", "product.ramp_min=2"], "more than once"),
        (["product.step_min=30,60"], "more than once"),
        (["product.lead_time_h=1,2"], "uncertainty.by_lead_time"),
        (["product.reliability=0.9,0.999"], "too few"),
        ({"fleet.scale": range(40), "product.ramp_min": range(40)}, "1,600 combinations"),
        ([], "at least one setting"),
    ],
)
def test_bad_sweeps_are_refused(case, tmp_path, vary, message):
    with pytest.raises(InputError, match=message):
        study_sweep(case, vary, tmp_path / "out", overrides=["product.step_min=60"], **QUICK)
    assert not (tmp_path / "out").exists()


def test_a_study_under_the_real_defaults_opens_again(tmp_path):
    quick = {"method": "lhs", "samples": 40, "workers": 1, "curve": False}
    real = {"assumptions": "real", "product.reliability": 0.9}
    found = study_sweep(
        case_folder("pv-only"), {"fleet.scale": [1]}, tmp_path, overrides=real, **quick
    )
    assert found.summary.settings.defaulted
    assert read_study(tmp_path).summary == found.summary
