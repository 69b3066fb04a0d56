"""The facts of a check, a solve, a schedule and a quantile of a user's own function."""

from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.products import label_of
from vpp_reserve.outputs.facts.common import LIMITS, not_for_a_bid, warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Item, Table
from vpp_reserve.reserve.check import CaseCheck
from vpp_reserve.reserve.forecast import ForecastReserve
from vpp_reserve.reserve.own_function import QuantileEstimate
from vpp_reserve.reserve.schedule import Schedule
from vpp_reserve.runs.history import ERROR_HEADER
from vpp_reserve.runs.rounding import kw, percent
from vpp_reserve.solve.gains import limiting


def check_facts(found: CaseCheck) -> FactSheet:
    errors = found.history.errors if found.history else ()
    sessions = found.history.sessions if found.history else ()
    reserve = kw(found.reserve_kw) if found.feasible else "no operation is feasible"
    items: list[Item] = [
        Fact("Case", f"{found.name}: no faults, {len(found.warnings)} warnings"),
        not_for_a_bid(found.unfit_for_bid),
        Fact("Buses", str(found.buses)),
        Fact("Devices", _devices(found)),
        Fact("At the forecast", reserve),
        *_ac(found),
        Fact("Sessions", [str(own) for own in sessions]),
        Fact("Uncertainty", found.notes),
        warnings(found.warnings, found.unfit_for_bid),
        Table(ERROR_HEADER, [row for error in errors for row in error.rows], detail="past errors"),
    ]
    return FactSheet("", "", items)


def solve_facts(found: ForecastReserve) -> FactSheet:
    limits = [] if found.zero_reason else limiting(found.gains, found.limits)
    facts = [
        Fact("Reserve at the forecast", kw(found.reserve_kw, 3)),
        Fact("Proven upper bound", kw(found.bound_kw, 3, up=True)),
        Fact("AC power flow", str(found.ac_correction or "")),
        Fact("Why none", found.zero_reason),
        Fact("Limited by", limits, detail=LIMITS),
    ]
    return FactSheet("", "", facts)


def schedule_facts(found: Schedule) -> FactSheet:
    steps = found.table.drop_duplicates("start")
    labels = {f"held_{name}_kw": f"{label_of(name)}: " for name in PRODUCTS}
    labels = {x: label for x, label in labels.items() if x in steps and steps[x].any()}
    held = []
    for column, label in (labels or {"quantity_kw": ""}).items():
        changes = steps[steps[column].diff() != 0]
        each = (f"{kw(row[column])} from {row['start'][11:16]}" for _, row in changes.iterrows())
        held.append(label + ", ".join(each))
    cost = f"{found.cost:.2f} {found.currency} (energy bought, less energy sold, and running costs)"
    if found.cost_gap >= 0.005:
        cost += f"; a better solution could save up to {found.cost_gap:.2f}"
    facts = [
        Fact("Holds", held),
        Fact("Valid", _validity(found)),
        Fact("Cost", cost),
        warnings(found.warnings),
        Fact("Earlier file", [f"kept as {file}" for file in found.kept]),
    ]
    return FactSheet("", "", facts, data=found.table)


def quantile_facts(found: QuantileEstimate) -> FactSheet:
    facts = [
        Fact(f"Reached with {percent(found.reliability)}", f"{found.value:.4g}"),
        Fact("95% interval", "{:.4g} to {:.4g}".format(*found.interval)),
        Fact("Safe", f"{found.safe:.4g}"),
        Fact("Evaluations", f"{found.evaluations:,}"),
        warnings(found.warnings),
    ]
    return FactSheet("Quantile", "", facts, data=found.levels)


def _devices(found: CaseCheck) -> str:
    text = ", ".join(
        f"{count} {table if count > 1 else table.replace('ies', 'y').removesuffix('s')}"
        for table, count in found.devices.items()
        if count
    )
    if found.devices["ev_sessions"]:
        typical = ", on a typical past day" if found.history and found.history.sessions else ""
        text += f" ({found.sessions_in_window} in the window{typical})"
    return text


def _ac(found: CaseCheck) -> list[Fact]:
    if (ac := found.ac) is None:
        return [Fact("AC power flow", "none, as the case has no network")]
    if found.ac_correction and found.ac_correction.holds and found.reserve_kw > 0:
        return [Fact("AC power flow", str(found.ac_correction))]
    if found.feasible:
        facts = [Fact("AC correction", str(found.ac_correction or ""))]
    else:
        facts = [Fact("AC power flow", "of the operation that breaks the limits least")]
    facts += [
        Fact("Voltage error", f"up to {ac.max_voltage_error_pu:.5f} pu, against an AC power flow"),
        Fact(
            "Reserve error", f"{ac.reserve_error_kw:+.3f} kW ({ac.reserve_error_share:+.2%}) in AC"
        ),
        Fact("AC breaks", [str(violation) for violation in ac.violations] or "no limit"),
    ]
    if margins := ac.margins:
        cost = f"which costs {margins.reserve_lost_share:.2%} of the reserve"
        facts.append(Fact("Cure", [str(margins), cost]))
    return facts


def _validity(found: Schedule) -> str:
    if not found.reliability:
        return "at the forecast only; --nomination finds a net export that holds, or says why not"
    if not found.covers:
        return "at the forecast only, as no window holds reserve"
    spans = ", ".join(f"{start:%H:%M} to {end:%H:%M}" for start, end in found.covers)
    text = f"at {percent(found.reliability)} reliability"
    if all(found.quantities_kw):
        text += " in every window" if len(found.covers) > 1 else f", {spans}"
    else:
        text += f" only in the windows that were won, {spans}, and at the forecast in the others"
    return f"{text}; the devices' powers are the forecast's"
