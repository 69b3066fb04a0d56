"""The frame of a study's report: its title and its closing sections."""

from vpp_reserve.outputs.report import inputs
from vpp_reserve.outputs.report.page import Facts, Notice, Page, Section
from vpp_reserve.outputs.report.pages import footer
from vpp_reserve.studies.results import StudySummary


def notices(summary: StudySummary) -> list[Notice]:
    others = [text for text in summary.warnings if text not in summary.unfit_for_bid]
    return [Notice("Not for a bid", summary.unfit_for_bid), Notice("Warnings", others)]


def study_page(
    summary: StudySummary, subtitle: str, sections: list[Section], direction: str = ""
) -> Page:
    settings, windows = summary.settings, summary.windows
    members = summary.members or (settings,)
    given = inputs.settings_facts(members, direction, summary.activation_rule)
    if summary.study == "sweep":
        given.insert(0, ("Window", f"{windows[0].start:%Y-%m-%d %H:%M} to {windows[0].end:%H:%M}"))
    gaps = [window.tail_gap for window in windows]
    made = [
        ("Method", f"{summary.method}, with seed {summary.seed} and {summary.solver}"),
        ("Effort", f"{summary.solves:,} solves in {len(windows):,} windows"),
        ("Integer gap", f"{sum(gaps) / len(gaps):.2%} on average, and {max(gaps):.2%} at most"),
    ]
    product = settings.product
    if summary.lasts_each_window:
        product = product.model_copy(update={"endurance_min": None})
    closing = [
        Section("How the estimates were made", [Facts(made)]),
        Section("The inputs" + " of the first row" * (summary.study == "sweep"), [Facts(given)]),
        Section(
            "What the model leaves out",
            inputs.model_limits(product, [member.network for member in members]),
        ),
    ]
    return Page(summary.name, subtitle, [*sections, *closing], footer(summary.versions))
