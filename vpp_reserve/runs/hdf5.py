"""Writing and reading results.h5. docs/results.md gives its layout."""

import io
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pydantic import TypeAdapter

from vpp_reserve.case.case import Case
from vpp_reserve.case.correction import Correction
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.product_rules import as_stored
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.estimate.response import Draws
from vpp_reserve.estimate.sample import Level, Sample, Strata
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.checksum import USER_BLOCK_BYTES, require_whole, seal
from vpp_reserve.runs.curve import PricedDraws
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.learnt_group import read_learnt, write_learnt
from vpp_reserve.runs.plan import PLAN_FORMAT, Plan, PlanSummary
from vpp_reserve.runs.record import require_known_format
from vpp_reserve.runs.run import RUN_FORMAT, Run, Summary
from vpp_reserve.uncertainty.realisation import Uncertainty
from vpp_reserve.warning_codes import Warnings, with_codes

Group = Any  # h5py has no types

_CORRECTION = TypeAdapter(Correction)
_DRAWS = {"z": "z", "reserve_kw": "value", "bound_kw": "bound", "feasible": "feasible"}
_LEVEL_ARRAYS = ("tie", "chain", "ancestor", "seeds")
_LEVEL_FIGURES = {
    "probability": "probability",
    "threshold_kw": "threshold",
    "proposal_width": "proposal_width",
    "acceptance": "acceptance",
}


def write_window(run: Run, path: Path) -> None:
    with _writing(path, "window") as file:
        _write_run(file, run)


def write_whole_day(day: Day, path: Path) -> None:
    with _writing(path, "day") as file:
        file["summary"] = day.summary.model_dump_json()
        for number, run in enumerate(day.runs):
            _write_run(file.create_group(f"windows/{number}"), run)


def write_plan(plan: Plan, path: Path) -> None:
    with _writing(path, "plan") as file:
        file["summary"] = plan.summary.model_dump_json()
        for place, member in enumerate(plan.cases):
            _write_case(file.create_group(f"inputs/members/{place}"), member)


def write_text(text: str, path: Path, kind: str) -> None:
    """Write a window's result that has no draws, for a checkpoint."""
    with _writing(path, kind) as file:
        file["text"] = text


def read_text(path: Path, kind: str) -> bytes:
    with _reading(path, kind) as file:
        return bytes(file["text"][()])


def read_window(path: Path) -> Run:
    with _reading(path, "window") as file:
        return _read_run(file)


def read_whole_day(path: Path) -> Day:
    with _reading(path, "day") as file:
        return _read_day(file)


def read_stored_plan(path: Path) -> Plan:
    with _reading(path, "plan") as file:
        return _read_plan(file, path)


def read_any_run(path: Path) -> Run | Day | Plan:
    with _reading(path) as file:
        if file.attrs["kind"] == "plan":
            return _read_plan(file, path)
        return _read_day(file) if file.attrs["kind"] == "day" else _read_run(file)


@contextmanager
def _writing(path: Path, kind: str) -> Iterator[Group]:
    # In memory, because HDF5 can crash when a write fails, and locks files badly on NFS.
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=USER_BLOCK_BYTES) as file:
        file.attrs["format"], file.attrs["kind"] = RUN_FORMAT, kind
        yield file
    seal(image.getbuffer())
    path.write_bytes(image.getbuffer())


@contextmanager
def _reading(path: Path, kind: str | None = None) -> Iterator[Group]:
    try:
        require_whole(path)
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            require_known_format(path, int(file.attrs["format"]), RUN_FORMAT)
            if kind and file.attrs["kind"] != kind:
                raise InputError(Fault(f"holds a {file.attrs['kind']}, not a {kind}", str(path)))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(Fault(f"cannot be read as a run: {error}", str(path))) from None


def _write_run(group: Group, run: Run) -> None:
    group["summary"] = run.summary.model_dump_json()
    for place, member in enumerate(run.cases):
        name = "inputs" if len(run.cases) == 1 else f"inputs/members/{place}"
        _write_case(group.create_group(name), member)
    _write_names(group, "coordinates", Uncertainty.of(run.pool).coordinates)
    for number, level in enumerate(run.sample.levels):
        _write_level(group.create_group(f"levels/{number}"), level)
    if run.sample.strata is not None:
        for field in fields(Strata):
            group[f"strata/{field.name}"] = getattr(run.sample.strata, field.name)
    if run.priced is not None:
        for name, array in vars(run.priced).items():
            if array is not None:
                group[f"curve/{name}"] = array


def _read_plan(file: Group, path: Path) -> Plan:
    text, members = file["summary"][()], file["inputs/members"]
    require_known_format(path, int(json.loads(text)["format"]), PLAN_FORMAT)
    cases = tuple(_read_case(members[str(place)]) for place in range(len(members)))
    return Plan(PlanSummary.model_validate_json(text), cases)


def _read_day(file: Group) -> Day:
    runs = tuple(_read_run(file[f"windows/{n}"]) for n in range(len(file["windows"])))
    return Day(DaySummary.model_validate_json(file["summary"][()]), runs)


def _read_run(file: Group) -> Run:
    summary = Summary.model_validate_json(file["summary"][()])
    levels = tuple(_read_level(file[f"levels/{n}"]) for n in range(len(file["levels"])))
    priced = None
    if "curve" in file:
        priced = PricedDraws(**{name: array[()] for name, array in file["curve"].items()})
    strata = None
    if "strata" in file:
        strata = Strata(**{f.name: file["strata"][f.name][()] for f in fields(Strata)})
    sample = Sample(levels, summary.solves, summary.stop_reason, strata)
    members = file["inputs"].get("members", {"0": file["inputs"]})
    pool = Pool(tuple(_read_case(members[str(place)]) for place in range(len(members))))
    return Run(summary, pool.overview, sample, priced)


def _write_case(group: Group, case: Case) -> None:
    group["settings"] = case.settings.model_dump_json()
    group["fleet"] = case.fleet.model_dump_json()
    group.attrs["ends_as_it_began"] = case.ends_as_it_began
    if case.feeder is not None:
        group["feeder"] = case.feeder.model_dump_json()
    if case.network_json is not None:
        group["network"] = _stored_once(group.file, case.network_json)
    if case.correction:
        group["correction"] = _CORRECTION.dump_json(case.correction)
    if case.unfit_for_bid:
        _write_names(group, "unfit_for_bid", case.unfit_for_bid)
        _write_names(group, "unfit_codes", tuple(x.code for x in case.unfit_for_bid))
    if case.learnt:
        write_learnt(group.create_group("learnt"), case.learnt)
    forecast, table = case.forecast.within(case.edges_s), group.create_group("forecast")
    table["start_s"], table["end_s"] = forecast.start_s, forecast.end_s
    table["values"] = np.array(list(forecast.columns.values()))
    _write_names(table, "columns", tuple(forecast.columns))


def _stored_once(file: Group, text: str) -> Group:
    """Store a network once for the whole file, so that each window only links to it."""
    name = f"networks/{digest(text.encode())}"
    if name not in file:
        file[name] = text
    return file[name]


def _read_case(group: Group) -> Case:
    table = group["forecast"]
    columns = dict(zip(table["columns"].asstr()[()], table["values"][()], strict=True))
    unfit: Warnings = ()
    if "unfit_for_bid" in group:
        unfit = with_codes(group["unfit_for_bid"].asstr()[()], group["unfit_codes"].asstr()[()])
    return Case(
        as_stored(Settings.model_validate_json(group["settings"][()])),
        Fleet.model_validate_json(group["fleet"][()]),
        Forecast(table["start_s"][()], table["end_s"][()], columns),
        Feeder.model_validate_json(group["feeder"][()]) if "feeder" in group else None,
        group["network"].asstr()[()] if "network" in group else None,
        warnings=unfit,
        correction=_CORRECTION.validate_json(group["correction"][()])
        if "correction" in group
        else (),
        learnt=read_learnt(group.get("learnt", {})),
        ends_as_it_began=bool(group.attrs.get("ends_as_it_began")),
    )


def _write_level(group: Group, level: Level) -> None:
    for name, field in _DRAWS.items():
        group[name] = getattr(level.draws, field)
    for name in _LEVEL_ARRAYS:
        group[name] = getattr(level, name)
    for name, field in _LEVEL_FIGURES.items():
        group.attrs[name] = getattr(level, field)
    seeded = level.seeds.any()
    group.attrs["seed_share_cov"] = math.sqrt(level.squared_cov(level.seeds)) if seeded else np.nan
    group.attrs["chain_correlation"] = level.chain_correlation(level.seeds) if seeded else np.nan


def _read_level(group: Group) -> Level:
    draws = Draws(**{field: group[name][()] for name, field in _DRAWS.items()})
    parts = {name: group[name][()] for name in _LEVEL_ARRAYS}
    parts |= {field: float(group.attrs[name]) for name, field in _LEVEL_FIGURES.items()}
    return Level(draws, **parts)


def _write_names(group: Group, name: str, texts: tuple[str, ...]) -> None:
    storable = [text.replace("\0", "\ufffd") for text in texts]
    group.create_dataset(name, data=storable, shape=len(texts), dtype=h5py.string_dtype())
