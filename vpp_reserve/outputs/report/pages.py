"""The sections of a run's report, which follow its facts."""

from vpp_reserve.outputs.facts.run import run_facts, window_labels
from vpp_reserve.outputs.report import (
    diagnostics,
    draws,
    gains,
    history,
    inputs,
    pool,
    profile,
    supply,
)
from vpp_reserve.outputs.report.page import Block, Page, Section, page_with
from vpp_reserve.outputs.report.plan import plan_page
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run


def page_of(result: Run | Day | Plan) -> Page:
    if isinstance(result, Plan):
        return plan_page(result, footer(result.summary.versions))
    runs = result.runs
    windows, settings = [run.summary for run in runs], runs[0].case.settings
    # The draws of a window without reserve are mostly zeros, and the answer has its reason.
    weakest = min(runs, key=lambda run: (run.summary.q_max_kw == 0, run.summary.q_max_kw))

    def of_weakest(blocks: list[Block]) -> list[Block]:
        if len(runs) == 1:
            return blocks
        label = window_labels(windows)[runs.index(weakest)]
        which = "reserve above zero" if weakest.summary.q_max_kw else "reserve"
        return [f"For {label}, the window with the smallest {which}.", *blocks]

    curves = "The supply curve" if len(runs) == 1 else "The supply curves"
    networks = [case.settings.network for case in runs[0].cases]
    sections = [
        Section("The day’s profile", profile.quantities(windows)),
        Section("What pooling gains", pool.gains(windows)),
        Section(curves, [*profile.curves(runs), *of_weakest(supply.curve(weakest))]),
        Section("How the reserve varies", of_weakest(draws.distribution(weakest))),
        Section("What was learnt from history", history.learnt(runs)),
        Section("Who provides the reserve", profile.provision(windows)),
        Section("What the limits cost", gains.ranking(windows)),
        Section("The limits that bind", pool.limits(weakest, windows)),
        Section("What the bad draws have in common", of_weakest(draws.bad_draws(weakest))),
        Section("How the estimate was made", diagnostics.of_windows(runs)),
        Section("The inputs", inputs.of_case([run.case for run in runs])),
        Section("What the model leaves out", inputs.model_limits(settings.product, networks)),
    ]
    return page_with(run_facts(result), sections, footer(weakest.summary.versions))


def footer(versions: dict[str, str]) -> str:
    return "Computed with " + ", ".join(f"{name} {version}" for name, version in versions.items())
