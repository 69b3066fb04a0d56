"""The one list of what a promise assumes, in place of the user's facts."""

from collections.abc import Iterator, Sequence

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import listed
from vpp_reserve.runs.basis import typical_in
from vpp_reserve.runs.rounding import percent
from vpp_reserve.uncertainty.realisation import stated_in_use


def assumed_in(windows: Sequence[Pool]) -> tuple[str, ...]:
    """List the defaults on which the promises of these windows rest, each with its key."""
    cases = [case for pool in windows for case in pool.members]
    lines = [*_errors(cases), *_devices(cases), *_network(cases), *_product(cases)]
    return tuple(dict.fromkeys(lines))


def _is_defaulted(key: str, cases: Sequence[Case]) -> bool:
    return any(key in case.settings.defaulted for case in cases)


def _errors(cases: Sequence[Case]) -> Iterator[str]:
    if typical := {"loads" if e.kind == "load" else e.column for e in typical_in(cases)}:
        yield f"a typical site's forecast errors, for want of history: {listed(sorted(typical), 4)}"
    in_use = {key for case in cases for key in stated_in_use(case)}
    sizes = cases[0].settings.uncertainty
    words = {
        "generation_sd": f"{percent(sizes.generation_sd)} in generation",
        "load_sd": f"{percent(sizes.load_sd)} in load",
        "temperature_sd_k": f"{sizes.temperature_sd_k:g} K in temperature",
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
        yield f"up to {percent(sizes.ev_disruption_max)} of the cars stay away (ev_disruption_max)"


def _devices(cases: Sequence[Case]) -> Iterator[str]:
    def tables(column: str) -> list[str]:
        return [table for table in KINDS if _is_defaulted(f"{table}.{column}", cases)]

    if can_fail := tables("availability"):
        chance = cases[0].settings.defaults.availability
        how = f"each work on {percent(chance)} of days" if chance < 1 else "never fail"
        names = {"generators": "firm generators", "batteries": "batteries"}
        yield f"{' and '.join(names[table] for table in can_fail)} {how} (availability)"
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
