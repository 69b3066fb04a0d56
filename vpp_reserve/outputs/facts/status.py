"""The facts of a run's progress."""

from vpp_reserve.outputs.facts.common import EACH_WINDOW
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.runs.status import TOGETHER, Status


def status_facts(found: Status) -> FactSheet:
    total = found.windows_done + len(found.windows_left.keys() - {TOGETHER})
    advice = "; repeat its command with --resume" if found.state == "stopped" else ""
    left = [f"{start}: {stage}" for start, stage in found.windows_left.items()]
    facts = [
        Fact("State", found.state + advice),
        Fact("Jobs", [f"{job} {state}" for job, state in found.jobs.items()]),
        Fact("Cluster", found.cluster),
        Fact("Done", f"{found.windows_done} of {total} windows" if total else "nothing yet"),
        Fact("Left", left, detail=EACH_WINDOW),
    ]
    return FactSheet("", "", facts)
