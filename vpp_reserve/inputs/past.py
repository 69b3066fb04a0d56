"""Gathers what a case's tables say of its past, and checks that they fit its settings."""

from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.case import Case, step_edges_s
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.forecast import ACTUAL, CHANGE, TEMPERATURE, Forecast
from vpp_reserve.case.learnt import ErrorKind
from vpp_reserve.case.settings import Product
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.inputs.settings import SettingsFile
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.past import Past
from vpp_reserve.uncertainty.history.session_log import SessionLog
from vpp_reserve.uncertainty.history.spells import find_spells, without


def uncertain_columns(case: Case) -> dict[str, ErrorKind]:
    """List the forecast's columns that the devices follow, with the kind of error that each has."""
    kinds: dict[str, ErrorKind] = {x.profile: "load" for x in case.fleet.loads if x.profile}
    kinds |= {x.profile: "generation" for x in case.fleet.generators if x.profile}
    kinds |= {x.soc_profile: "charge" for x in case.fleet.batteries if x.soc_profile}
    if TEMPERATURE in case.forecast.columns:
        kinds[TEMPERATURE] = "temperature"
    return dict(sorted(kinds.items()))


def past_of(case: Case, series: Forecast, log: SessionLog | None, file: SettingsFile) -> Past:
    folder, fleet, columns = file.path.parent, dict(case.settings.fleet), uncertain_columns(case)
    series_file = ", ".join(str(folder / name) for name in case.settings.forecast.files)
    kinds = {name: kind for name, kind in columns.items() if name + ACTUAL in series.columns}
    if case.settings.uncertainty.errors == "history" and columns and not kinds:
        wanted = listed([name + ACTUAL for name in columns], 5)
        cause = (
            f"needs what came for the forecast, in at least one of the columns {wanted}, and "
            f"{series_file} has none; `vpp-reserve import` writes them"
        )
        raise InputError(file.fault("uncertainty.errors", "history", cause))
    columns |= {name + CHANGE: "charging" for name, kind in columns.items() if kind == "charge"}
    kinds |= {name + CHANGE: "charging" for name, kind in kinds.items() if kind == "charge"}
    log = log and log.scaled(fleet["scale"] * fleet["ev_sessions_scale"])
    log_file = str(folder / (fleet["ev_sessions"] or ""))
    spells = [one for name, kind in kinds.items() for one in find_spells(series, name, kind)]
    log = log if log and log.sessions else None
    measured = without(series, spells) if case.settings.defaults.mends_history else series
    return Past(series, measured, columns, log, series_file, log_file)


def far_sessions(fleet: Fleet, product: Product, zone: ZoneInfo, table: Path) -> Iterator[Fault]:
    """Warn of listed sessions that are all more than a day from the window."""
    start_s, end_s = step_edges_s(product)[[0, -1]]
    if not any(s.is_there_during(start_s - DAY_S, end_s + DAY_S) for s in fleet.ev_sessions):
        first = min(session.arrival for session in fleet.ev_sessions).astimezone(zone)
        last = max(session.departure for session in fleet.ev_sessions).astimezone(zone)
        cause = (
            f"none of its {len(fleet.ev_sessions):,} sessions is within a day of the window (they "
            f"run from {first:%Y-%m-%d} to {last:%Y-%m-%d}), so no car gives reserve. To draw "
            'sessions from past days, set uncertainty.sessions = "history"'
        )
        yield Fault(cause, str(table))
