"""Fills in what a case leaves unsaid, from the table of defaults that it has picked."""

from collections.abc import Iterator, Mapping
from typing import Any

from vpp_reserve.case.assumptions import Defaults
from vpp_reserve.case.devices import KINDS, Battery, Device, Generator
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.settings import Product, Settings
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.tables.rows import Row

FIRM = "firm"  # as a generator's profile: it can always give its rating

_SLOW_PRODUCT_MIN = 5  # an engine that is running reaches its rating within this time
# Columns whose defaults are guesses at the user's devices, and not limits that are absent.
_GUESSED = (
    "availability",
    "cost_per_mwh",
    "eta_charge",
    "eta_discharge",
    "soc_start",
    "wear_per_mwh",
)
_WITH_AVAILABILITY = ("generators", "batteries")
_SIZES = ("generation_sd", "temperature_sd_k", "load_sd", "soc_sd", "ev_disruption_max")


def with_defaults(settings: Settings) -> Settings:
    """Give the keys that the case does not state their defaults, and list them in `defaulted`."""
    defaults, product = settings.defaults, settings.product
    values: dict[str, dict[str, Any]] = {
        "uncertainty": {"errors": defaults.errors, "autocorrelation": defaults.autocorrelation},
        "supply_curve": {
            "activation_share": defaults.activation_share.get(product.market, 0.0),
            "samples": settings.supply_curve.samples,
        },
        "network": {"ac": defaults.ac} if settings.network else {},
    }
    has_rule = product.endurance_min is not None or "recovery" in product.model_fields_set
    if defaults.lasts_whole_window and not has_rule:
        values["product"] = {"endurance_min": 60 * product.duration_h}
    sections, defaulted = {}, []
    for name, own in values.items():
        section = getattr(settings, name)
        if unsaid := {key: own[key] for key in own if key not in section.model_fields_set}:
            sections[name] = section.model_copy(update=unsaid)
            defaulted += [f"{name}.{key}" for key in unsaid]
    defaulted += [
        f"uncertainty.{key}" for key in _SIZES if key not in settings.uncertainty.model_fields_set
    ]
    return settings.model_copy(update={**sections, "defaulted": tuple(defaulted)})


def with_availability(fleet: Fleet, rows: Mapping[str, list[Row]], defaults: Defaults) -> Fleet:
    """Give the default availability to the batteries and firm generators that state none."""
    tables = {}
    for table in _WITH_AVAILABILITY:
        stated = {row.values.get("id") for row in rows[table] if "availability" in row.values}
        tables[table] = tuple(
            device.model_copy(update={"availability": float(defaults.availability)})
            if _is_firm_unit(device) and device.id not in stated
            else device
            for device in getattr(fleet, table)
        )
    return fleet.model_copy(update=tables)


def with_firm_generators(fleet: Fleet) -> Fleet:
    """Take the word `firm` out of the generators' profiles."""
    generators = tuple(
        one.model_copy(update={"profile": None}) if is_firm(one.profile) else one
        for one in fleet.generators
    )
    return fleet.model_copy(update={"generators": generators})


def is_firm(profile: str | None) -> bool:
    return profile is not None and profile.casefold() == FIRM


def defaulted_columns(fleet: Fleet, rows: Mapping[str, list[Row]]) -> Iterator[str]:
    """Name the guessed columns that some device leaves to their default, as `table.column`."""
    for table in _WITH_AVAILABILITY:
        values = {row.values.get("id"): row.values for row in rows[table]}
        for column in (name for name in _GUESSED if name in KINDS[table].row.model_fields):
            firm = (device for device in getattr(fleet, table) if _is_firm_unit(device))
            devices = (x for x in firm if column != "soc_start" or not x.soc_profile)
            if any(column not in values[device.id] for device in devices):
                yield f"{table}.{column}"


def minimum_load_faults(fleet: Fleet, rows: list[Row]) -> Iterator[Fault]:
    weather = {one.id for one in fleet.generators if one.profile and one.p_min_kw}
    cause = "is only for a firm generator, and this one has a profile"
    return (row.fault("p_min_kw", cause) for row in rows if row.values.get("id") in weather)


def generator_faults(
    fleet: Fleet, rows: list[Row], product: Product, defaults: Defaults
) -> Iterator[Fault]:
    """Find the generators of which no default is safe. They stop a job, but the case opens."""
    firm = {one.id for one in fleet.generators if one.profile is None and one.p_kw}
    has_profiles = any(one.profile for one in fleet.generators)
    for row in (row for row in rows if row.values.get("id") in firm):
        if defaults.needs_profile and has_profiles and "profile" not in row.values:
            cause = (
                "is empty, though other generators have one. Name its column of the forecast, or "
                f"write {FIRM} if it can always give p_kw"
            )
            yield row.fault("profile", cause)
        is_fast = product.ramp_min < _SLOW_PRODUCT_MIN
        if defaults.needs_ramp and is_fast and "ramp_kw_per_min" not in row.values:
            cause = (
                "a value is required of a firm generator, because the product must be fully "
                f"activated in {60 * product.ramp_min:g} s"
            )
            yield row.fault("ramp_kw_per_min", cause)


def _is_firm_unit(device: Device) -> bool:
    """Whether it is no PV or wind, which burn no fuel and whose errors cover their outages."""
    return isinstance(device, Battery) or (isinstance(device, Generator) and device.profile is None)
