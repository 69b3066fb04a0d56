"""A run keeps what it has learnt, and says so."""

import shutil

import pytest

from support.cases import write_case
from support.facts import printed_facts
from support.past import DAY, ERRORS, PV, SESSIONS, evenings, past_case, series
from vpp_reserve import (
    InputError,
    assess,
    assess_day,
    check_case,
    load_case,
    read_run,
    schedule,
    verify,
)
from vpp_reserve.case.learnt import MEDIAN
from vpp_reserve.cli.check import check
from vpp_reserve.runs.checkpoint import fingerprint

QUICK = {"method": "guided", "samples": 100, "solver": "highs", "workers": 1}
BOTH = ERRORS | SESSIONS | {"supply_curve.samples": 3, "supply_curve.steps": 2}
AFTERNOON = {"start": f"{DAY}T15:00:00", "duration_h": 1, "endurance_min": 60}


def depot(folder, seed=0):
    """The cars are there from 12:00."""
    sessions = evenings(40, seed, chargers=10)
    sessions[["arrival", "departure"]] -= (sessions.departure - sessions.arrival).iloc[0] / 2
    return past_case(folder, series(40, seed), sessions, AFTERNOON, generators=PV)


def test_a_pools_run_needs_no_case_to_be_verified_and_drawn(tmp_path):
    firm = [{"id": "diesel", "p_kw": 7}]
    plain = load_case(past_case(tmp_path / "c/plain", product=AFTERNOON, generators=firm), BOTH)
    cases = [*(load_case(depot(tmp_path / f"c/{n}", n), BOTH) for n in (0, 1)), plain]
    run = assess(cases, tmp_path / "run", **QUICK)
    shutil.rmtree(tmp_path / "c")
    stored = read_run(tmp_path / "run")
    assert fingerprint(stored.pool, {}) == fingerprint(run.pool, {})
    assert (run.summary.method, len(run.curve), stored.summary) == ("guided", 2, run.summary)
    assert run.summary.q_max_kw > run.summary.separate_kw > 7
    assert (
        "37 days of history, which cannot confirm a reliability beyond 92.2%"
        in run.summary.notes[0]
    )
    found = verify(tmp_path / "run", samples=1000, solver="highs", workers=1)
    assert found.shortfalls == pytest.approx(95, abs=30)
    page = (tmp_path / "run/report.html").read_text()
    for text in (
        "What was learnt from history",
        "as stated",
        "The attendance of",
        "Chargers in use",
    ):
        assert text in page


def test_a_day_is_scheduled_on_its_typical_day_and_resumes_on_its_own_history(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("vpp_reserve.reserve.day.draw_run", lambda _: b"")
    changes = BOTH | {"product.duration_h": 4, "product.step_min": 240}
    options = QUICK | {"method": "lhs", "samples": 40, "curve": False, "overrides": changes}
    case = depot(tmp_path / "case")
    day = assess_day(case, DAY, tmp_path / "run", **options)
    alone = assess(case, **options | {"overrides": changes | {"product.start": f"{DAY}T12:00:00"}})
    assert day.runs[3].summary.q_safe_kw == alone.summary.q_safe_kw > 0
    assert day.summary.feasible_share == 1
    table = schedule(day).table
    assert set(table.id[table.table == "ev_sessions"]) == {
        s.id for s in alone.case.fleet.ev_sessions
    }
    sun_kw = table.up_kw[table.id == "pv"].iloc[3]
    assert 0 < sun_kw <= 100 * alone.case.learnt.errors[0].values[0, MEDIAN] + 1e-6
    series(40, seed=1).assign(pv=series(40).pv).to_csv(case / "forecast.csv", index=False)
    with pytest.raises(InputError, match="have changed: the history"):
        assess_day(case, DAY, tmp_path / "run", resume=True, **options)


def test_a_window_may_draw_cars_that_its_typical_day_lacks(tmp_path):
    sessions = evenings(40, chargers=10)
    sessions = sessions[sessions.arrival.dt.dayofweek == 0]
    product = AFTERNOON | {"start": f"{DAY}T19:00:00", "reliability": 0.05}
    case = load_case(past_case(tmp_path, None, sessions, product), SESSIONS)
    assert not case.sessions_in_window
    assert assess(case, curve=False, **QUICK | {"method": "lhs"}).summary.q_max_kw >= 5


def test_check_shows_what_was_learnt_beside_what_was_stated(tmp_path, capsys):
    table = series(40)
    table["pv_actual"] = table.pv * (0.7 + 0.2 * (table.index % 2))
    past_case(tmp_path, table, evenings(40, chargers=3), generators=PV)
    (error,) = check_case(tmp_path, overrides=ERRORS, solver="highs").history.errors
    assert (error.days, error.bias, error.spread) == (40, -0.2, 0.1)
    assert (error.tails, error.stated_spread) == ((-0.3, -0.3, -0.1, -0.1), 0.0815)
    check(
        tmp_path,
        "highs",
        overrides=[*(f"{k}={v}" for k, v in BOTH.items()), "product.duration_h=12"],
    )
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[-2].startswith("pv 40 -20.0% 10.0% -30.0% -30.0% -10.0% -10.0%")
    assert lines[-1] == "as stated 0.0% 8.2% -25.2% -19.0% +19.0% +25.2%"
    assert any(line.startswith("Sessions each of 3 chargers") for line in lines)


@pytest.mark.parametrize(("changes", "times"), [({}, 1), ({"uncertainty.generation_sd": 0.25}, 0)])
def test_the_papers_errors_are_named_once(tmp_path, caplog, changes, times):
    case = write_case(tmp_path, generators=PV, product={"reliability": 0.9})
    run = assess(case, overrides=changes, curve=False, **QUICK | {"method": "lhs"})
    assert (printed_facts(run) + caplog.text).count("the paper's defaults") == times
