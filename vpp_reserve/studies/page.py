"""The frame of a study's report: its title and its closing sections."""

from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.outputs.report import inputs
from vpp_reserve.outputs.report.page import Page, Section, page_with
from vpp_reserve.outputs.report.pages import footer
from vpp_reserve.studies.results import StudySummary


def study_page(
    summary: StudySummary, sheet: FactSheet, sections: list[Section], direction: str = ""
) -> Page:
    settings, windows = summary.settings, summary.windows
    members = summary.members or (settings,)
    given = inputs.settings_facts(members, direction, summary.activation_rule)
    if summary.study == "sweep":
        given.insert(
            0, Fact("Window", f"{windows[0].start:%Y-%m-%d %H:%M} to {windows[0].end:%H:%M}")
        )
    gaps = [window.tail_gap for window in windows]
    gap = f"{sum(gaps) / len(gaps):.2%} on average, and {max(gaps):.2%} at most"
    product = settings.product
    if summary.lasts_each_window:
        product = product.model_copy(update={"endurance_min": None})
    closing = [
        Section("How the estimates were made", [Fact("Integer gap", gap)]),
        Section("The inputs of the first row" if summary.study == "sweep" else "The inputs", given),
        Section(
            "What the model leaves out",
            inputs.model_limits(product, [member.network for member in members]),
        ),
    ]
    return page_with(sheet, [*sections, *closing], footer(summary.versions))
