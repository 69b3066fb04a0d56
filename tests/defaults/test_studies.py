"""Under the real defaults, a study varies what it is asked to."""

import pytest

from support.cases import write_case
from support.certain import SERIAL, day_case
from support.facts import printed_facts
from support.past import PV, past_case
from vpp_reserve import study_duration, study_sweep

QUICK = SERIAL | {"method": "lhs", "samples": 100, "curve": False}
BATTERY = {"id": "b", "p_kw": 100, "e_kwh": 80, "eta_charge": 1, "eta_discharge": 1}
REAL = {"assumptions": "real", "product": {"reliability": 0.9}}


@pytest.fixture(scope="module", autouse=True)
def _no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vpp_reserve.studies.folder.draw_study", lambda _: b"")
        yield


@pytest.mark.parametrize("has_history", [False, True])
def test_a_varied_size_takes_the_place_of_typical_and_learnt_errors(tmp_path, has_history):
    write = past_case if has_history else write_case
    case = write(tmp_path / "case", generators=PV, **REAL)
    found = study_sweep(case, ["uncertainty.generation_sd=0,0.1"], tmp_path / "out", **QUICK)
    exact_kw, uncertain_kw = found.table.q_max_kw
    assert exact_kw == pytest.approx(60 if has_history else 50)
    assert 0.7 * exact_kw < uncertain_kw < 0.9 * exact_kw
    assert any("none is learnt" in text for text in found.summary.warnings) == has_history


def test_a_key_that_typical_errors_ignore_is_named_with_its_cure(tmp_path):
    case = write_case(tmp_path / "case", generators=PV, **REAL)
    found = study_sweep(case, ["uncertainty.autocorrelation=0.5,0.9"], tmp_path / "out", **QUICK)
    assert found.summary.warnings[0].endswith('set uncertainty.errors = "stated"')


def test_a_call_lasts_each_rows_own_window_unless_a_recovery_is_varied(tmp_path):
    case = write_case(tmp_path / "case", batteries=[BATTERY], **REAL)
    found = study_sweep(case, ["product.duration_h=1,4"], tmp_path / "length", **QUICK)
    assert found.table.q_max_kw.tolist() == pytest.approx([40, 10])
    rules = ["product.recovery=within-window,after-window"]
    found = study_sweep(case, rules, tmp_path / "rule", **QUICK)
    assert found.table.q_max_kw.tolist() == pytest.approx([0, 40])


def test_each_duration_has_its_own_endurance(tmp_path):
    case = day_case(tmp_path / "case", batteries=[BATTERY | {"limit_kw": 5}], **REAL)
    rows = [f"2024-04-15 {hour:02}:00,{1 + hour},2" for hour in range(24)]
    (need := tmp_path / "need.csv").write_text("\n".join(["time,up_mw,down_mw", *rows]))
    found = study_duration(
        case, ["spring=2024-04-15"], need, tmp_path / "out", durations_h=[12, 24], **QUICK
    )
    assert found.objectives.availability_kw.tolist() == pytest.approx([40 / 12, 40 / 24] * 2, 1e-4)
    text = printed_facts(found)
    assert "an endurance of the whole window" in text
    assert "Not for a bid" in text


def test_a_sweep_says_that_its_case_is_unfit_for_a_bid(tmp_path):
    case = write_case(tmp_path / "case", batteries=[BATTERY | {"limit_kw": 5}], **REAL)
    found = study_sweep(case, ["product.direction=up,down"], tmp_path / "out", **QUICK)
    assert ["limit_kw" in text for text in found.summary.unfit_for_bid] == [True]
    assert "Not for a bid" in printed_facts(found)
