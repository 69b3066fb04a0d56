"""What a promise rests on: defaults in place of the user's facts, and notes on its uncertainty."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.forecast import ACTUAL
from vpp_reserve.case.learnt import LearntError
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS, UncertaintySettings
from vpp_reserve.errors import listed
from vpp_reserve.model.devices.batteries import net_charge_kwh
from vpp_reserve.runs.history import SIZE_KEYS
from vpp_reserve.runs.rounding import percent
from vpp_reserve.uncertainty.realisation import learnt_in_use, stated_in_use

PAPERS_ERRORS = (
    "the stated errors are the paper's defaults, which were far too small on real PV data. "
    'Put in your own, or set uncertainty.errors = "auto" for your history or a typical site'
)
_WORDS = {
    "generation_sd": "error of generation without actual values is",
    "temperature_sd_k": "error of the temperature is",
    "load_sd": "error of loads without actual values is",
    "soc_sd": "error of a state of charge without actual values is",
    "ev_disruption_max": "absences of listed cars are",
}


def assumed_in(windows: Sequence[Pool]) -> tuple[str, ...]:
    """List the defaults on which the promises of these windows rest, each with its key."""
    cases = [case for pool in windows for case in pool.members]
    lines = [*_errors(cases), *_devices(cases), *_network(cases), *_product(cases)]
    return tuple(dict.fromkeys(lines))


def _is_defaulted(key: str, cases: Sequence[Case]) -> bool:
    return any(key in case.settings.defaulted for case in cases)


def _errors(cases: Sequence[Case]) -> Iterator[str]:
    if typical := {"loads" if e.kind == "load" else e.column for e in _typical_in(cases)}:
        yield f"a typical site's forecast errors, for want of history: {listed(sorted(typical), 4)}"
    if banded := {e.column for case in cases for e in learnt_in_use(case) if e.has_band}:
        yield f"the vendor's band is a little too narrow, as most are: {listed(sorted(banded), 4)}"
    in_use = {key for case in cases for key in stated_in_use(case)}
    sizes = cases[0].settings.uncertainty
    words = {
        "generation_sd": f"{percent(sizes.generation_sd)} in generation",
        "load_sd": f"{percent(sizes.load_sd)} in load",
        "temperature_sd_k": f"{sizes.temperature_sd_k:g} K in temperature",
        "soc_sd": f"{sizes.soc_sd:g} in the home batteries' state of charge",
    }
    keys = [key for key in words if key in in_use and _is_defaulted(f"uncertainty.{key}", cases)]
    if keys:
        yield f"a forecast error of {', '.join(words[key] for key in keys)} ({', '.join(keys)})"
    if in_use & words.keys() - {*keys} and _is_defaulted("uncertainty.autocorrelation", cases):
        yield (
            f"stated errors an hour apart have a correlation of {sizes.autocorrelation:g} "
            "(autocorrelation)"
        )
    if "ev_disruption_max" in in_use and _is_defaulted("uncertainty.ev_disruption_max", cases):
        chance = percent(sizes.ev_disruption_max)
        yield f"a car stays away with a chance of up to {chance} (ev_disruption_max)"


def _devices(cases: Sequence[Case]) -> Iterator[str]:
    def tables(column: str) -> list[str]:
        return [table for table in KINDS if _is_defaulted(f"{table}.{column}", cases)]

    if can_fail := tables("availability"):
        chance = cases[0].settings.defaults.availability
        how = f"each work on {percent(chance)} of days" if chance < 1 else "never fail"
        names = {"generators": "firm generators", "batteries": "batteries"}
        if chance < cases[0].settings.product.reliability:
            how += ", so the promise must hold without the largest"
        yield f"{' and '.join(names[table] for table in can_fail)} {how} (availability)"
    out = (
        x.id
        for case in cases
        for x in chain(*case.devices.values())
        if getattr(x, "in_service", None) and not case.in_service(x.in_service).all()
    )
    if names_out := list(dict.fromkeys(out)):
        yield f"these are out of service for some of the time: {listed(names_out, 4)} (in_service)"
    if any(net_charge_kwh(case, x) for case in cases for x in case.fleet.batteries):
        yield "batteries reach soc_end within this window; in a `day` they have until midnight"
    if tables("cost_per_mwh"):
        yield "firm generators run at no cost (cost_per_mwh)"
    if any(case.sessions_in_window for case in cases):
        yield "cars may be charged beyond energy_kwh, until they are full (e_kwh)"
    defaults = {name: field.default for name, field in KINDS["batteries"].row.model_fields.items()}
    guesses = {
        "soc_start": f"start {percent(defaults['soc_start'])} full",
        "eta_charge": f"are {percent(defaults['eta_charge'])} efficient each way",
        "eta_discharge": f"are {percent(defaults['eta_discharge'])} efficient each way",
        "wear_per_mwh": "wear at no cost",
    }
    if columns := [column for column in guesses if tables(column)]:
        words = dict.fromkeys(guesses[column] for column in columns)
        yield f"batteries {', '.join(words)} ({', '.join(columns)})"


def _network(cases: Sequence[Case]) -> Iterator[str]:
    networks = [case.settings.network for case in cases if case.settings.network]
    if gaps := sorted({gap for network in networks for gap in network.accept}):
        yield f"these gaps in the grid's model do no harm: {', '.join(gaps)} (accept)"


def _product(cases: Sequence[Case]) -> Iterator[str]:
    settings = cases[0].settings
    has_stores = any(kind.has_level for case in cases for kind in case.kinds)
    if has_stores and _is_defaulted("product.endurance_min", cases):
        yield "a call can last the whole window (market, or endurance_min)"
    if has_stores and settings.product.endurance_min is not None:
        yield "the energy of one call is bought back before the next"
    share = settings.supply_curve.activation_share
    if share and _is_defaulted("supply_curve.activation_share", cases):
        yield f"the reserve is called {percent(share)} of the time (activation_share)"
    if settings.product.baseline == "adaptive":
        yield (
            "you can still change your schedule once the outcome is known, so the bids may have "
            "no nomination (baseline)"
        )


def notes_on(pools: Sequence[Pool]) -> tuple[str, ...]:
    """Say what the uncertainty of these windows rests on."""
    cases = [case for pool in pools for case in pool.members]
    days = [case.learnt.days for case in cases if case.learnt.days]
    notes = [days_note(min(days), min(days))] if days else []
    errors = (error for case in cases for error in case.learnt.errors if error.kind != "charging")
    told = sorted({x.column for x in errors if x.foretold is not None and x.foretold.any()})
    if told and (until := cases[0].settings.uncertainty.known_until):
        clock = local_text(until, cases[0].settings.zone)
        notes.append(f"the errors of {listed(told, 4)} are drawn given those up to {clock}")
    return (*notes, *stated_notes(cases))


def stated_notes(cases: Sequence[Case]) -> tuple[str, ...]:
    """Say which errors are typical, which are stated beside learnt ones, or are the paper's."""
    keys = {key for case in cases for key in stated_in_use(case)}
    if not any(case.learnt.days for case in cases):
        keys = set()
    notes = [f"the {_WORDS[key]} as stated, and not learnt" for key in _WORDS if key in keys]
    if any(map(_has_papers_errors, cases)):
        notes.append(PAPERS_ERRORS)
    notes += [
        f"{key} is not used, as history or a band takes its place; "
        'uncertainty.errors = "stated" uses it'
        for key in dict.fromkeys(key for case in cases for key in _overruled(case))
    ]
    return (*_typical_notes(cases), *notes)


def _overruled(case: Case) -> list[str]:
    """List the sizes that the case states in vain, without having asked for its history."""
    if case.settings.uncertainty.errors != "auto":
        return []
    kinds = (error.kind for error in learnt_in_use(case) if not error.typical or error.has_band)
    keys = [SIZE_KEYS[kind] for kind in kinds if kind in SIZE_KEYS]
    used_or_unsaid = {*stated_in_use(case), *(k.split(".")[1] for k in case.settings.defaulted)}
    return [key for key in keys if key not in used_or_unsaid]


def _typical_in(cases: Sequence[Case]) -> list[LearntError]:
    """List the typical errors on which these cases' promises rest, once for each column."""
    each = (error for case in cases for error in learnt_in_use(case) if error.kind != "charge")
    errors = {error.column: error for error in each if error.typical and not error.has_band}
    return [errors[column] for column in sorted(errors)]


def _typical_notes(cases: Sequence[Case]) -> Iterator[str]:
    if errors := [error for error in _typical_in(cases) if error.kind == "generation"]:
        first = errors[0]
        so_far = f" (it has {first.days})" if first.days else ""
        sites = listed([f"{error.column} ({error.typical})" for error in errors], 3)
        yield (
            f"a typical site's errors stand in for those of {sites}, and leave little to promise "
            f"beyond 99%. {FEWEST_HISTORY_DAYS} days of {first.column}{ACTUAL}{so_far} let it "
            "learn its own: real PV then promised up to twice as much at 90%, and six times at 99%"
        )


def _has_papers_errors(case: Case) -> bool:
    """Whether a case that learns no errors rests on a forecast error of the default size."""
    given, defaults = case.settings.uncertainty, UncertaintySettings()
    keys = set(stated_in_use(case)) & set(SIZE_KEYS.values()) - {"soc_sd"}
    return given.errors == "stated" and any(getattr(given, k) == getattr(defaults, k) for k in keys)


def days_note(fewest: int, most: int) -> str:
    # With no bad day among n, 95% confidence leaves a risk of 1 − 0.05^(1/n).
    confirmed = math.floor(1000 * 0.05 ** (1 / most)) / 10
    days = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return (
        f"the fit rests on {days} days of history, which cannot confirm a reliability beyond "
        f"{confirmed:g}%. Past the worst that was seen, its tails are an assumption"
    )
