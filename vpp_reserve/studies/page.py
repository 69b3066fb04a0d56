"""The frame of the report of a study or a backtest: its facts, and its closing sections."""

from vpp_reserve.outputs.facts.sheet import Fact, FactSheet
from vpp_reserve.outputs.report import inputs
from vpp_reserve.outputs.report.page import Page, Section, page_with
from vpp_reserve.outputs.report.pages import footer
from vpp_reserve.studies.results import ManyWindows, StudySummary


def study_page(
    summary: ManyWindows,
    sheet: FactSheet,
    sections: list[Section],
    *,
    inputs_title: str = "The inputs",
    direction: str = "",
) -> Page:
    members, product = summary.members or (summary.settings,), summary.settings.product
    if summary.lasts_each_window:
        product = product.model_copy(update={"endurance_min": None})
    limits = inputs.model_limits(product, [member.network for member in members])
    closing = [
        Section(inputs_title, inputs.settings_facts(members, direction, summary.activation_rule)),
        Section("What the model leaves out", limits),
    ]
    return page_with(sheet, [*sections, *closing], footer(summary.versions))


def integer_gap(summary: StudySummary) -> Section:
    gaps = [window.tail_gap for window in summary.windows]
    text = f"{sum(gaps) / len(gaps):.2%} on average, and {max(gaps):.2%} at most"
    return Section("How the estimates were made", [Fact("Integer gap", text)])
