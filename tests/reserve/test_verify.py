import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import binom, binomtest
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS, SERIAL
from support.commands import COMMAND, execute, mpiexec
from support.places import case_folder
from vpp_reserve import InputError, Interrupted, assess, read_run, schedule, submit, verify
from vpp_reserve.cli.main import app
from vpp_reserve.runs.verification import (
    certified_kw,
    joint_verdict,
    reliability_interval,
    samples_to_decide,
    verdict_of,
)
from vpp_reserve.solve.sum import Sum
from vpp_reserve.stop import request_stop

TRUE_KW = 37.407
QUICK = SERIAL | {"method": "guided", "samples": 100, "curve": False}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Only results.h5 is left of it."""
    folder = tmp_path_factory.mktemp("verify")
    assess(case_folder("pv-only"), folder / "whole", **QUICK)
    (folder / "run").mkdir()
    shutil.copy(folder / "whole/results.h5", folder / "run")
    return folder / "run"


def test_a_tenth_under_the_true_quantile_holds_and_a_tenth_over_fails(run):
    under = verify(run, quantity_kw=0.9 * TRUE_KW, samples=5000, **SERIAL)
    assert (under.verdict, under.samples) == ("holds", 5000)
    assert 0.9 * TRUE_KW <= under.certified_kw <= TRUE_KW
    over = verify(run, quantity_kw=1.1 * TRUE_KW, samples=1000, **SERIAL)
    assert over.verdict == "fails"
    assert over.reliability_ci[0] < 0.9851 < over.reliability_ci[1]


def test_the_safe_quantity_is_the_default_and_too_few_draws_prove_nothing(run):
    words = ["verify", str(run), "--samples=100", "--workers=1", "--solver=highs"]
    found = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert found["quantity_kw"] == read_run(run).summary.q_safe_kw
    assert (found["verdict"], found["certified_kw"], found["shortfalls"]) == ("undecided", 0, 0)
    assert 2995 <= found["samples_to_decide"] <= 2995 * 1.006
    assert "draws would decide" in CliRunner().invoke(app, words).stdout


def test_a_fixed_baseline_holds_half_the_time(run):
    found = verify(run, samples=1000, fixed_baseline=True, **SERIAL)
    assert found.verdict == "fails"
    assert found.shortfalls / found.samples == pytest.approx(0.5, abs=0.05)
    beyond = verify(run, quantity_kw=51, fixed_baseline=True, **SERIAL)
    assert (beyond.verdict, beyond.samples, beyond.certified_kw) == ("fails", 0, 0)


def test_devices_adapt_around_a_fixed_baseline(tmp_path):
    """The firm generator makes up for the sun, so the pool keeps its baseline."""
    generators = [
        {"id": "pv", "p_kw": 100, "profile": "pv"},
        {"id": "firm", "p_kw": 40, "cost_per_mwh": 200},
    ]
    case = write_case(tmp_path / "case", generators=generators, product={"reliability": 0.9})
    assess([case, case], tmp_path / "run", **QUICK)
    found = verify(tmp_path / "run", quantity_kw=40, samples=100, fixed_baseline=True, **SERIAL)
    assert (found.verdict, found.shortfalls) == ("holds", 0)
    # Each gives 40 kW at the forecast, and 4.075 kW less for each standard deviation.
    assert 80 - 2 * 4.075 * 2.3 < found.certified_kw < 80 - 2 * 4.075


def test_a_bracket_around_the_quantity_is_settled_by_branch_and_bound(tmp_path):
    overrides = CERTAIN | {"product.duration_h": 2}
    battery = {"id": "b", "p_kw": 10, "e_kwh": 30}
    case = write_case(tmp_path / "case", batteries=[battery])
    run = assess(case, tmp_path / "run", overrides=overrides, branching=False, **FEW_DRAWS)
    assert run.sample.value.max() < 0.2 < run.sample.bound.min()
    found = verify(tmp_path / "run", quantity_kw=0.2, samples=6, **SERIAL)
    assert (found.verdict, found.shortfalls, found.unresolved) == ("fails", 6, 0)


def test_the_interval_is_exact_and_the_certified_quantity_errs_one_time_in_twenty():
    for samples, shortfalls in ((100, 0), (100, 100), (10_000, 7)):
        exact = binomtest(samples - shortfalls, samples).proportion_ci(0.9, "exact")
        assert reliability_interval(samples, shortfalls) == pytest.approx(tuple(exact))
    low, high = reliability_interval(100, 2, unresolved=3)
    assert (low, high) == (reliability_interval(100, 5)[0], reliability_interval(100, 2)[1])

    # With the values 0, 1, 2…, the quantity k has k shortfalls.
    most = int(certified_kw(np.arange(1000.0), 0.99))
    assert binom.cdf(most, 1000, 0.01) <= 0.05 < binom.cdf(most + 1, 1000, 0.01)
    verdicts = [verdict_of(reliability_interval(1000, k), 0.99) for k in (most, most + 1)]
    assert verdicts == ["holds", "undecided"]
    assert samples_to_decide(1000, 10, 0, 0.99) is None
    assert samples_to_decide(1000, 12, 0, 0.99) > 1000


def test_a_day_fails_only_beyond_what_chance_gives_one_of_its_windows(run):
    open_ = verify(run, samples=1, **SERIAL).windows[0]

    def failing(shortfalls):
        assert verdict_of(reliability_interval(10_000, shortfalls), 0.999) == "fails"
        update = {"verdict": "fails", "samples": 10_000, "shortfalls": shortfalls}
        return open_.model_copy(update=update)

    assert joint_verdict([failing(17)]) == "fails"
    assert joint_verdict([failing(17), *[open_] * 23]) == "undecided"
    assert joint_verdict([failing(25), *[open_] * 23]) == "fails"


def test_a_stop_loses_nothing_and_ranks_agree(run, monkeypatch):
    before, options = (run / "results.h5").read_bytes(), {"quantity_kw": 48, "samples": 90}
    whole = verify(run, **options, **SERIAL)
    calls, real = [], Sum.decide

    def tried(*arguments):
        calls.append(None)
        if len(calls) == 30:
            request_stop("a test")
        return real(*arguments)

    monkeypatch.setattr(Sum, "decide", tried)
    with pytest.raises(Interrupted, match="--resume"):
        verify(run, **options, **SERIAL)
    with pytest.raises(InputError, match="unfinished"):
        verify(run, **options, **SERIAL)
    assert verify(run, **options, resume=True, **SERIAL).windows == whole.windows
    assert len(calls) == 90 + 10  # only the chunk of 20 that was under way is begun again
    assert verify(run, **options, seed=1, **SERIAL).windows != whole.windows

    words = ["verify", run, "--quantity-kw=48", "--samples=90", "--solver=highs", "--json"]
    done = execute([*mpiexec(2), *COMMAND, *words])
    assert json.loads(done.stdout)["windows"] == whole.model_dump(mode="json")["windows"]
    assert "--resume" in submit(words, dry_run=True).scripts[0]
    assert (run / "results.h5").read_bytes() == before


def test_bad_requests_are_refused_together_and_no_run_is_written_over(run, tmp_path):
    with pytest.raises(InputError) as raised:
        verify(tmp_path / "none", quantity_kw=float("nan"), samples=0, **SERIAL)
    assert len(raised.value.faults) == 3
    with pytest.raises(InputError, match="holds a run"):
        verify(run, out=run, force=True, **SERIAL)
    with pytest.raises(InputError) as raised:
        schedule(run, tmp_path / "plan.h5", quantity_kw=-1)
    assert len(raised.value.faults) == 2
    with pytest.raises(InputError, match=r"83\.3% of it can be held"):
        schedule(run, tmp_path / "plan.csv", quantity_kw=60)
    assert not list(tmp_path.iterdir())


def test_the_schedule_is_the_cheapest_and_keeps_ids_as_text(tmp_path):
    generators = [
        {"id": "=1+1", "p_kw": 10, "cost_per_mwh": 20},
        {"id": "007", "p_kw": 10, "cost_per_mwh": 80},
    ]
    case = write_case(tmp_path / "case", generators=generators, loads=[{"id": "l", "p_kw": 4}])
    assess(case, tmp_path / "run", overrides=CERTAIN, curve=False, **FEW_DRAWS)
    words = ["schedule", str(tmp_path / "run"), "--quantity-kw=12", f"--out={tmp_path}/plan.csv"]
    assert "at the forecast only" in CliRunner().invoke(app, words).stdout
    table = pd.read_csv(tmp_path / "plan.csv", dtype={"id": str}, keep_default_na=False)
    assert table[["table", "id", "dispatch_kw", "up_kw"]].to_numpy().tolist() == [
        ["generators", "'=1+1", 8, 10],
        ["generators", "007", 0, 10],
        ["fixed", "", -4, -4],
        ["net_export", "", 4, 16],
    ]
    assert set(table.valid) == {"at the forecast only"}
    found = schedule(tmp_path / "run", tmp_path / "plan.xlsx", quantity_kw=12)
    assert found.cost == pytest.approx((8 * 20 - 4 * 100) / 1000)
    cells = openpyxl.load_workbook(tmp_path / "plan.xlsx")["schedule"]["E"][1:3]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("007", "s")]
