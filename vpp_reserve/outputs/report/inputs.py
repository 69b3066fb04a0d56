"""The report's sections on the case's inputs, and on what the model leaves out."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import NetworkSettings, Product, Settings
from vpp_reserve.outputs.facts.sheet import Fact, Table
from vpp_reserve.outputs.report.page import Block, Bullets
from vpp_reserve.runs.rounding import percent

_MOST_COLUMNS = 12


def of_case(cases: Sequence[Case]) -> list[Block]:
    """Describe the settings, fleet and forecast of a case. `cases` are its windows."""
    return [
        *settings_facts([case.settings for case in Pool.of(cases[0]).members]),
        _fleet(cases),
        *_forecast(cases),
    ]


def model_limits(product: Product, networks: Sequence[NetworkSettings | None]) -> list[Block]:
    grid = "Without a network, no line rating, voltage limit or loss is counted."
    if modes := {network.ac for network in networks if network}:
        grid = "The network model (LinDistFlow) leaves out losses and phase unbalance."
    if modes == {"correct"}:
        grid = (
            "The network model (LinDistFlow) is corrected by AC power flows of a few dozen draws, "
            "and verify --ac tries many more. Phase unbalance is left out."
        )
    lasts = "lasts the whole window."
    if product.endurance_min is not None:
        lasts = (
            f"lasts up to {product.endurance_min:g} minutes, from any time in the window. The "
            "energy that one activation uses must be bought back before the next."
        )
    dispatch = (
        "The dispatch is chosen knowing the outcome. A baseline that is fixed the day before can "
        "give much less reserve."
    )
    if product.baseline != "adaptive":
        dispatch = (
            "The net export must equal the baseline in every step, and an outcome that cannot keep "
            "it gives no reserve. The devices still adapt around it, knowing the outcome."
        )
    items = [
        dispatch,
        "The reliability holds only under the errors above. Each is shared by all the devices that "
        "follow it. Only units with an availability fail, each by itself; lines never do.",
        "Each window starts from the devices’ reference state, so neighbouring windows can count "
        "on the same stored energy. A day’s feasible share allows for that, at the forecast unless "
        "it is the reliable share. Each window is activated from the dispatch, not after another "
        "activation.",
        f"Activation is full and {lasts} Partial activation is not modelled.",
        "Separate up and down runs cannot both be bid: they count on the same devices and energy. "
        "The direction symmetric holds both at once.",
        grid,
    ]
    return [Bullets(items)]


def _size(members: Sequence[Settings], kind: Literal["generation", "load"]) -> str:
    if any(member.is_typical(kind) for member in members):
        return "those of a typical site"
    return f"a standard deviation of {percent(getattr(members[0].uncertainty, f'{kind}_sd'))}"


def settings_facts(members: Sequence[Settings], direction: str = "", rule: str = "") -> list[Fact]:
    """Describe the settings of a pool's members."""
    settings = members[0]
    product, errors = settings.product, settings.uncertainty
    ratio = f" with down_ratio {product.down_ratio:g}" if product.direction == "symmetric" else ""
    lead = "" if product.lead_time_h is None else f", lead time {product.lead_time_h:g} h"
    market = f"{product.market}: " if product.market else ""
    most = percent(errors.ev_disruption_max)
    absences = {
        "independent": f"each EV absent with a probability of up to {most}",
        "exact": f"a share of up to {most} of the EVs absent",
    }
    learns_errors = any(member.uncertainty.errors in ("auto", "history") for member in members)
    others = "learnt for each column that has enough actual values. For the others, "
    sizes = (
        f"{_size(members, 'generation')} in generation, {_size(members, 'load')} in load and "
        f"a standard deviation of {errors.temperature_sd_k:g} K in temperature"
    )
    if all(member.uncertainty.sessions == "history" for member in members):
        absences = dict.fromkeys(absences, "the EVs’ sessions are drawn from past days")
    has_cars = any(dict(member.fleet)["ev_sessions"] for member in members)
    cars = f"; {absences[errors.ev_disruption_rule]}" if has_cars else ""
    rows = [
        (
            "Product",
            f"{market}{direction or product.direction}{ratio}, "
            f"{percent(product.reliability)} reliability, "
            f"steps of {product.step_min:g} min, full activation in {product.ramp_min:g} min, "
            f"{rule or product.activation_rule}{lead}",
        ),
        (
            "Forecast errors",
            f"{others if learns_errors else ''}{sizes}{cars}",
        ),
        (
            "Stated errors over time" if errors.errors != "stated" else "Errors over time",
            f"a correlation of {errors.autocorrelation:g} between errors an hour apart"
            if errors.autocorrelation < 1
            else "the same in every step of a window",
        ),
        (
            "Price error",
            f"a standard deviation of {errors.price_sd_per_mwh:g} {settings.currency.upper()}/MWh"
            if errors.price_sd_per_mwh
            else "",
        ),
        ("Expected activation", f"{percent(settings.supply_curve.activation_share)} of the time"),
    ]
    for network in filter(None, (member.network for member in members)):
        band = f"{network.v_min_pu:g} to {network.v_max_pu:g} pu"
        margins = f"{network.v_margin_pu:g} pu and {percent(network.rating_margin)} of each rating"
        corrected = ", and corrected for AC" if network.ac == "correct" else ""
        rows.append(("Network", f"voltages of {band}, with margins of {margins}{corrected}"))
    return [Fact(label, text) for label, text in dict.fromkeys(rows)]


def title_of(table: str) -> str:
    """Name a kind of device for a heading. An unknown kind keeps its table's name."""
    label = KINDS[table].label if table in KINDS else table
    return label[0].upper() + label[1:]


def _fleet(cases: Sequence[Case]) -> Table:
    rows = []
    for table, kind in KINDS.items():
        if devices := {d.id: d for case in cases for d in case.devices.get(table, ())}.values():
            power_kw = sum(d.units * getattr(d, kind.power_column) for d in devices)
            stored_kwh = sum(d.units * getattr(d, "e_kwh", 0) for d in devices)
            storage = f"{stored_kwh:,.1f} kWh" if stored_kwh else "–"
            number = f"{sum(d.units for d in devices):,}"
            if can_fail := sum(d.units for d in devices if d.working_chance < 1):
                number += f", of which {can_fail:,} can fail"
            rows.append((title_of(table), number, f"{power_kw:,.1f} kW", storage))
    return Table(("Fleet", "Number", "Rated power", "Storage"), rows)


def _forecast(cases: Sequence[Case]) -> list[Block]:
    columns, rows = list(cases[0].forecast.columns), []
    for column in columns[:_MOST_COLUMNS]:
        values = np.concatenate([case.per_step(column) for case in cases])
        if len(known := values[np.isfinite(values)]):
            rows.append((column, *(f"{x:.4g}" for x in (known.min(), known.mean(), known.max()))))
    more = len(columns) - _MOST_COLUMNS
    rest = f"{more:,} more columns of the forecast are in results.h5." if more > 0 else ""
    return [Table(("Forecast", "Lowest", "Mean", "Highest"), rows), rest]
