"""The sections of the report of a window, and of a day."""

from vpp_reserve.case.case import Case
from vpp_reserve.outputs.report import (
    answer,
    diagnostics,
    draws,
    gains,
    history,
    inputs,
    pool,
    profile,
    supply,
)
from vpp_reserve.outputs.report.biddable import Biddable
from vpp_reserve.outputs.report.page import Block, Page, Section
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.rounding import period
from vpp_reserve.runs.run import Run


def page_of(result: Run | Day) -> Page:
    return _day_page(result) if isinstance(result, Day) else _window_page(result)


def _window_page(run: Run) -> Page:
    summary = run.summary
    sections = [
        *_top(run, Biddable.of(run)),
        Section("What pooling gains", pool.gains([summary])),
        Section("The supply curve", supply.curve(run)),
        Section("How the reserve varies", draws.distribution(run)),
        Section("What was learnt from history", history.learnt([run])),
        Section("Who provides the reserve", profile.provision([summary])),
        Section("What the limits cost", gains.ranking([summary])),
        Section("The limits that bind", pool.limits(run, [summary])),
        Section("What the bad draws have in common", draws.bad_draws(run)),
        Section("How the estimate was made", diagnostics.of_window(run)),
    ]
    return _page(run, period(*run.case.window), sections)


def _day_page(day: Day) -> Page:
    summaries = [run.summary for run in day.runs]
    # The draws of a window without reserve are mostly zeros, and its reason is in the table.
    weakest = min(day.runs, key=lambda run: (run.summary.q_max_kw == 0, run.summary.q_max_kw))
    label = profile.window_labels(summaries)[day.runs.index(weakest)]

    def of_weakest(blocks: list[Block]) -> list[Block]:
        which = "the smallest reserve" + " above zero" * (weakest.summary.q_max_kw > 0)
        return [f"For {label}, the window with {which}.", *blocks] if blocks else []

    found = Biddable.of(day)
    sections = [
        *_top(day, found),
        Section("The day’s profile", profile.of_day(day, found.bid_kw)),
        Section("What pooling gains", pool.gains(summaries)),
        Section("The supply curves", [*profile.curves(day), *of_weakest(supply.curve(weakest))]),
        Section("How the reserve varies", of_weakest(draws.distribution(weakest))),
        Section("What was learnt from history", history.learnt(day.runs)),
        Section("Who provides the reserve", profile.provision(summaries)),
        Section("What the limits cost", gains.ranking(summaries)),
        Section("The limits that bind", pool.limits(weakest, summaries)),
        Section("What the bad draws have in common", of_weakest(draws.bad_draws(weakest))),
        Section("How the estimate was made", diagnostics.of_day(day)),
    ]
    return _page(weakest, str(day.summary.date), sections, [run.case for run in day.runs])


def _top(result: Run | Day, found: Biddable) -> list[Section]:
    return [
        Section("The answer", answer.first_screen(result, found)),
        Section(answer.BEFORE, answer.before_bidding(result, found)),
    ]


def _page(run: Run, when: str, sections: list[Section], cases: list[Case] | None = None) -> Page:
    summary = run.summary
    networks = [case.settings.network for case in run.cases]
    closing = [
        Section("The inputs", inputs.of_case(cases or [run.case])),
        Section(
            "What the model leaves out",
            inputs.model_limits(run.case.settings.product, networks),
        ),
    ]
    return Page(
        summary.name,
        f"{summary.direction.capitalize()} reserve, {when} ({run.case.settings.timezone})",
        [*sections, *closing],
        footer(summary.versions),
    )


def footer(versions: dict[str, str]) -> str:
    return "Computed with " + ", ".join(f"{name} {version}" for name, version in versions.items())
