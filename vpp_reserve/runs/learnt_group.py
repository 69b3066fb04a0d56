"""Stores what a case has learnt in a group of results.h5, so that a run needs no history."""

import json
from dataclasses import fields, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.learnt import Learnt, LearntError, LearntSessions

Group = Any  # h5py has no types

_SESSIONS = TypeAdapter(tuple[EvSession, ...])


def parts_of(learnt: Learnt) -> dict[str, Any]:
    """Lay out all that is learnt as arrays and JSON texts, by their paths in the group."""
    records: dict[str, Any] = {f"errors/{n}": error for n, error in enumerate(learnt.errors)}
    records |= {"sessions": learnt.sessions} if learnt.sessions else {}
    records |= {"day_sessions": learnt.day_sessions} if learnt.day_sessions else {}
    parts = {}
    for path, record in records.items():
        for field in fields(record):
            if (value := getattr(record, field.name)) is None:
                continue
            if field.name == "sessions":
                value = _SESSIONS.dump_json(value, exclude_defaults=True).decode()
            elif not isinstance(value, np.ndarray):
                value = json.dumps(value)
            parts[f"{path}/{field.name}"] = value
    return parts


def deciding_parts(learnt: Learnt) -> list[Any]:
    """List the parts that a result depends on, which days too few to learn from are not."""
    errors = tuple(replace(error, days=0) if error.typical else error for error in learnt.errors)
    return list(parts_of(replace(learnt, errors=errors)).values())


def write_learnt(group: Group, learnt: Learnt) -> None:
    for path, value in parts_of(learnt).items():
        is_large = isinstance(value, np.ndarray) and value.size > 1000
        group.create_dataset(path, data=value, compression="gzip" if is_large else None)


def read_learnt(group: Group) -> Learnt:
    errors = group.get("errors", ())
    return Learnt(
        tuple(LearntError(**_fields(errors[str(n)])) for n in range(len(errors))),
        LearntSessions(**_fields(group["sessions"])) if "sessions" in group else None,
        LearntSessions(**_fields(group["day_sessions"])) if "day_sessions" in group else None,
    )


def _fields(group: Group) -> dict[str, Any]:
    found = {}
    for name, dataset in group.items():
        value = dataset[()]
        if name == "sessions":
            value = _SESSIONS.validate_json(value)
        elif isinstance(value, bytes):
            value = json.loads(value)
        found[name] = tuple(value) if isinstance(value, list) else value
    return found
