import threading

from support.places import case_folder
from vpp_reserve import check_case, heartbeat
from vpp_reserve.runs.progress import Progress


def test_the_innermost_activity_reports_itself_while_nothing_advances(monkeypatch, caplog):
    monkeypatch.setattr(heartbeat, "PERIOD_S", 0.01)
    said = threading.Event()
    monkeypatch.setattr(caplog.handler, "flush", said.set)

    def next_line():
        for _ in range(2):  # the first may have been under way
            said.clear()
            assert said.wait(60)
        return caplog.messages[-1]

    with caplog.at_level("INFO"), heartbeat.doing("outer"):
        with Progress().stage("inner", 5) as advance:
            assert next_line().startswith("inner: 0 of 5 after")
            advance(2)
            assert next_line().startswith("inner: 2 of 5 after")
        assert next_line().startswith("outer: ")


def test_check_warns_of_a_run_of_hours():
    for samples, warns in ((200, False), (100_000, True)):
        overrides = {"supply_curve.samples": samples, "product.duration_h": 6}
        found = check_case(case_folder("feeder97"), overrides=overrides, solver="highs")
        assert any("hours of one core" in text for text in found.warnings) == warns
