import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS, cars
from support.commands import COMMAND, execute, mpiexec
from support.facts import printed_facts
from support.studies import (
    assert_same_tables,
    run_study,
    study_words,
    sunny_case,
    write_activation,
    write_sun,
)
from vpp_reserve import (
    InputError,
    Interrupted,
    assess,
    init_case,
    read_study,
    run_status,
    study_duration,
    write_report,
)
from vpp_reserve.cli.main import app
from vpp_reserve.solve.driver import Driver
from vpp_reserve.studies.duration.objectives import pareto
from vpp_reserve.studies.duration.results import DurationStudy

BATTERY = [{"id": "battery", "p_kw": 10, "e_kwh": 40, "soc_start": 0.8}]

pytestmark = pytest.mark.usefixtures("_no_pictures")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return sunny_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def serial(case, tmp_path_factory):
    run_study(case, out := tmp_path_factory.mktemp("study"))
    return out


def on_paper(folder, days, pv, need, **options):
    """Without errors, PV alone holds the least output of its window."""
    case = write_case(folder / "case", generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}])
    write_sun(case, sorted(set(days.values())), pv)
    write_activation(case / "activation.csv", *need)
    return run_study(case, folder / "out", days, overrides=CERTAIN, **FEW_DRAWS | options)


def test_equations_4_to_7(tmp_path):
    """From noon on, PV gives 80 kW in summer and 40 in winter; before, half of that.

    As shares of 80 kW, the mornings and afternoons of winter and summer are 1/4, 1/2, 1/2, 1 for
    12 h, and 1/4, 1/4, 1/2, 1/2 for 24 h. The need up is 1, 1/2, 1/2, 1/2, and down 0, 0, 1/2, 1.
    """
    winter = "2024-01-10", lambda time: 20 if time.hour < 12 else 10, lambda _: 0
    summer = "2024-07-10", lambda _: 10, lambda time: 15 if time.hour < 12 else 30
    study = on_paper(
        tmp_path,
        {"summer": "2024-07-15", "winter": "2024-01-15"},
        lambda time: 0.2 * (1 + (time.month == 7)) * (1 + (time.hour >= 12)),
        [winter, summer],
        durations_h=[24, 12],
    )
    table = pd.read_csv(tmp_path / "out/objectives.csv")
    assert list(table)[:5] == ["direction", "duration_h", "availability_kw", "alignment", "pareto"]
    assert table.iloc[:, :2].to_numpy().tolist() == [
        [d, h] for d in ("up", "down") for h in (12, 24)
    ]
    assert table.availability_kw.tolist() == [45, 30, 45, 30]
    squares = [9 + 0 + 0 + 4, 9 + 1 + 0 + 0, 1 + 4 + 0 + 0, 1 + 1 + 0 + 4]  # in sixteenths
    assert table.alignment.tolist() == [-sixteenths / 64 for sixteenths in squares]
    assert table.pareto.tolist() == [True, True, True, False]
    scores = [(1 + 10 / 13) / 2, (2 / 3 + 1) / 2, 1, (2 / 3 + 5 / 6) / 2]
    assert table.score.tolist() == pytest.approx(scores, abs=1e-6)
    up, down, both = study.summary.choices
    assert (up.duration_h, down.duration_h, both.duration_h) == (12, 12, 12)
    assert up.by_weight == ((0, 0.4, 24), (0.41, 1, 12))  # they tie at 9/22
    demand, supply = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("demand", "supply"))
    assert list(demand) == ["direction", "season", "hour", "mw"]
    assert list(supply)[:5] == ["direction", "duration_h", "season", "hour", "q_kw"]
    assert demand.iloc[-1].tolist() == ["down", "summer", 23, 30]
    assert supply.iloc[-1].tolist()[:5] == ["down", 24, "summer", 23, 40]


def test_days_of_23_and_25_hours(tmp_path):
    """PV gives 40 kW, but 80 and then 20 in the hour that is repeated. The need is constant.

    So hour 2 is missing in spring, and in autumn it has 50 kW for 1 h: the maximum. For 4 h, the
    first four hours of autumn have 20 kW. Both means run over 47 hours.
    """

    def pv(time):
        return (0.8 if time.dst() else 0.2) if time.hour == 2 else 0.4

    days = {"spring": "2024-03-31", "autumn": "2024-10-27"}
    need = [(day, lambda _: 5, lambda _: 5) for day in ("2024-04-01", "2024-10-01")]
    study = on_paper(tmp_path, days, pv, need, durations_h=[1, 4])
    assert len(study.summary.windows) == 23 + 25 + 6 + 6
    supply = study.supply.set_index(["direction", "duration_h", "season", "hour"]).q_kw.sort_index()
    assert 2 not in supply["up", 1, "spring"].index
    assert supply["up", 1, "autumn"].tolist() == [40, 40, 50] + [40] * 21
    up = study.objectives[:2]
    assert up.availability_kw.tolist() == pytest.approx([1890 / 47, (43 * 40 + 4 * 20) / 47])
    assert up.alignment.tolist() == pytest.approx([-46 * 0.04 / 47, -(43 * 0.04 + 4 * 0.36) / 47])


def test_the_pareto_set_keeps_ties_and_drops_what_is_only_as_good_in_one():
    found = pareto(np.array([3, 3, 3, 2, 1.0]), np.array([-2, -2, -3, -1, -1.0]))
    assert found.tolist() == [True, True, False, True, False]


def test_a_shared_day_and_both_directions_are_solved_once(tmp_path):
    case = sunny_case(tmp_path / "case", batteries=BATTERY, ev_sessions=cars(2))
    need = [(day, lambda _: 5, lambda _: 5) for day in ("2024-04-01", "2024-10-01")]
    write_activation(case / "activation.csv", *need)
    days, options = ["spring,autumn=2024-04-15"], {"durations_h": [12], "samples": 30}
    once = run_study(case, tmp_path / "once", days, **options)
    assert len(once.summary.windows) == 2
    assert len(once.supply) == 2 * 2 * 24

    def solved_kw(**more):
        solved = run_study(case, tmp_path / "both", days, force=True, **options, **more)
        return [w.q_max_kw for w in solved.summary.windows]

    # Prices differ, so with a curve each direction is solved, and shows that the shortcut is right.
    few = {"supply_curve.samples": 2, "supply_curve.steps": 2}
    twice = [window.q_max_kw for window in once.summary.windows for _ in ("up", "down")]
    assert solved_kw(curve=True, overrides=few) == pytest.approx(twice, rel=2e-4)
    assert set(pd.read_csv(tmp_path / "both/supply_curve.csv").direction) == {"up", "down"}
    up_kw, down_kw, *_ = solved_kw(overrides={"product.recovery": "after-window"})
    assert up_kw != pytest.approx(down_kw, rel=0.01)


def test_a_baseline_makes_up_and_down_differ(tmp_path):
    """The sun gives 20 kW and then 60, of which 5 are sold."""
    case = sunny_case(tmp_path / "case")
    forecast = pd.read_csv(case / "forecast.csv").assign(baseline_kw=5)
    forecast.to_csv(case / "forecast.csv", index=False)
    given = CERTAIN | {"product.baseline": "given"}
    study = run_study(case, tmp_path / "out", durations_h=[12], overrides=given, **FEW_DRAWS)
    assert study.objectives.availability_kw.tolist() == pytest.approx([35, 5])


@pytest.mark.parametrize("method", ["lhs", "mc", "subset", "guided"])
def test_durations_share_their_draws_though_their_sessions_differ(tmp_path, method):
    """The cars give nothing, but each takes a coordinate of z in the morning."""
    parked = [
        car | {"charge_kw": 0, "energy_kwh": 0} for car in cars(3, departure="2024-04-15 10:00")
    ]
    case = sunny_case(tmp_path / "case", ev_sessions=parked)
    write_sun(case, ["2024-04-15"], lambda _: 0.5)
    study = run_study(case, tmp_path / "out", durations_h=[12, 24], method=method, samples=100)
    found_kw = [window.q_max_kw for window in study.summary.windows]
    assert found_kw == pytest.approx([found_kw[0]] * 3, rel=5e-4 if method == "guided" else 0)
    assert found_kw[0] == pytest.approx(50 * (1 - 0.0815 * 1.2816), rel=0.05)
    if method == "mc":  # the control: by itself, the afternoon draws other numbers
        afternoon = {"product.duration_h": 12}
        alone = assess(case, overrides=afternoon, method="mc", samples=100, workers=1, curve=False)
        assert alone.summary.q_max_kw != found_kw[0]


def test_sampling_error_leaves_a_close_choice_open(tmp_path):
    case = sunny_case(tmp_path / "case")
    clear = run_study(case, tmp_path / "clear", weight=1).summary.choices[-1]
    assert (clear.duration_h, clear.chance, clear.rivals_h) == (6, 1, ())
    write_sun(case, ["2024-04-15"], lambda time: 0.505 if time.hour >= 12 else 0.5)
    study = run_study(case, tmp_path / "close", weight=1)
    close = study.summary.choices[-1]
    assert (close.duration_h, close.rivals_h) == (6, (24,))
    assert "leaves this open: 24 h" in printed_facts(study)


def test_a_finished_study_takes_a_new_weight_without_solving(case, tmp_path, monkeypatch):
    assert run_study(case, tmp_path, weight=1).summary.choices[1].duration_h == 6
    monkeypatch.delattr(Driver, "_maximise")
    run_study(case, tmp_path, weight=0, resume=True, max_activation_mw=30)
    stored = read_study(tmp_path).summary
    assert (stored.weight, stored.need.outliers) == (0, 12)
    assert pd.read_csv(tmp_path / "objectives.csv").score.max() == 1
    with pytest.raises(InputError, match="have changed: the durations"):
        run_study(case, tmp_path, resume=True, durations_h=[6])


def test_ranks_and_workers_agree_with_one_process(case, serial, tmp_path):
    done = execute([*mpiexec(2), *COMMAND, *study_words(case, tmp_path / "mpi")])
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Best for both") == 1
    assert_same_tables(tmp_path / "mpi", serial)
    run_study(case, tmp_path / "workers", workers=2)
    assert_same_tables(tmp_path / "workers", serial)


def test_a_stopped_study_resumes_with_its_work(case, serial, tmp_path, monkeypatch):
    solve, solved = Driver.__call__, []

    def counted(g, z):
        solved.append(z)
        if len(solved) == 101:
            raise Interrupted("stopped")
        return solve(g, z)

    monkeypatch.setattr(Driver, "__call__", counted)
    with pytest.raises(Interrupted, match="--resume"):
        run_study(case, tmp_path)
    status = run_status(tmp_path)
    assert (status.windows_done, len(status.windows_left)) == (2, 3)
    assert "2024-04-15 00:00+02:00 for 24 h, up" in status.windows_left
    run_study(case, tmp_path, resume=True)
    assert len(solved) == 5 * 40 + 1
    assert_same_tables(tmp_path, serial)


@pytest.mark.usefixtures("_pictures")
def test_a_study_and_a_run_replace_each_other_whole_and_only_by_force(case, tmp_path):
    quick = {"method": "lhs", "samples": 40, "workers": 1, "force": True}
    (tmp_path / "demand.csv").write_text("mine")
    with pytest.raises(InputError, match=r"demand\.csv"):
        run_study(case, tmp_path)
    assess(case, tmp_path, curve=False, **quick)
    assert (tmp_path / "demand.csv").read_text() == "mine"
    run_study(case, tmp_path, force=True)
    assert not (tmp_path / "results.h5").exists()
    page = (tmp_path / "report.html").read_bytes()
    assert page.count(b"<svg") == 3
    assert write_report(tmp_path).read_bytes() == page
    assess(case, tmp_path, curve=False, **quick)
    assert not list(tmp_path.glob("*.csv"))


def test_a_study_of_a_later_format_is_refused(serial, tmp_path):
    stored = json.loads((serial / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(stored | {"format": 99}))
    with pytest.raises(InputError, match="format 99"):
        read_study(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": ["sprng=2024-04-15"]}, "did you mean spring"),
        ({"days": ["2024-04-15"]}, "SEASON=DATE"),
        ({"days": ["spring=2024-04-15", "spring=2024-04-16"]}, "has two days"),
        ({"days": ["spring=2024-04-16"]}, "no row covers"),
        ({"days": ["winter=2024-04-15"]}, "activation.csv: no reading of up or down is in winter"),
        ({"days": []}, "at least one day"),
        ({"durations_h": [5]}, "duration = 5: must divide"),
        ({"durations_h": [float("nan")]}, "must divide"),
        ({"durations_h": [0.5]}, "step_min = 60: does not divide a window of 0.5 h"),
        ({"weight": 2}, "weight = 2"),
        ({"max_activation_mw": 0}, "must be above 0"),
        ({"samples": 3}, "too few"),
    ],
)
def test_bad_studies_are_refused(case, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_study(case, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_one_flag_takes_several_days_and_files(case, tmp_path):
    more = write_activation(tmp_path / "more.csv", ("2023-10-01", lambda _: 7, lambda _: 7))
    words = study_words(case, tmp_path / "out")
    words.insert(words.index("--out"), str(more))
    words.insert(words.index("--day") + 2, "autumn=2024-04-15")
    done = CliRunner().invoke(app, [*words, "--workers=1"])
    assert done.exit_code == 0, done.output
    assert read_study(tmp_path / "out").demand.groupby("season").mw.max()["autumn"] == 7


def test_the_example_is_labelled_and_has_faults_to_find(tmp_path):
    assert "generated" in init_case(tmp_path, example="study").read_text()
    days = ["winter=2024-01-15", "spring,autumn=2024-04-15", "summer=2024-07-15"]
    quick = {"overrides": {"product.reliability": 0.5}, "durations_h": [12], "branching": False}
    study = study_duration(
        tmp_path, days, tmp_path / "activation.csv", tmp_path / "out", **quick, **FEW_DRAWS
    )
    assert study.summary.need.days == {"winter": 91, "spring": 92, "summer": 92, "autumn": 91}
    assert [outlier.mw for outlier in study.summary.need.removed] == [99999] * 2
    assert study.supply.q_kw.min() > 0


def test_doubtful_input_draws_warnings(tmp_path):
    case = sunny_case(
        tmp_path / "case", ev_sessions=cars(1, "2024-01-01 08:00", "2024-01-01 20:00")
    )
    sparse = [
        (f"2024-07-0{day}", lambda time: 9 if time.hour < 6 else None, lambda _: 0)
        for day in (1, 2)
    ]
    write_activation(case / "activation.csv", *sparse)
    changes = {"product.direction": "symmetric", "fleet.generators_scale": 0}
    summary = run_study(case, tmp_path / "out", ["summer=2024-04-15"], overrides=changes).summary
    for text in (
        "product.direction has no effect",
        "stands for summer, but lies in spring",
        "none of the case's EV sessions",
        "75% of the time",
        "nothing was activated down",
        "few days of activation: 2",
        "no activation is known for the hours 6, 7",
        "no window has any reserve",
    ):
        assert sum(text in warning for warning in summary.warnings) == 1, text
    assert "Best for up 6 h (ties with 24 h)" in printed_facts(DurationStudy(summary))


def test_a_direction_without_need_has_no_say(tmp_path):
    case = sunny_case(tmp_path / "case")
    up = "2024-04-15", lambda time: 30 if time.hour >= 12 else 10, lambda _: 0
    write_activation(case / "activation.csv", up)
    choices = run_study(case, tmp_path / "out").summary.choices
    assert choices[2].by_weight == choices[0].by_weight != choices[1].by_weight


def test_a_stray_word_is_named(case, tmp_path):
    done = CliRunner().invoke(app, [*study_words(case, tmp_path), "12"])
    assert str(done.exception).startswith("12: ")
