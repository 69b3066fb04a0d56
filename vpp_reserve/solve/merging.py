"""Merges many equal devices into a few larger ones, whose units move in step.

What a merged device does, its units can do too, so this never promises more. It loses nothing in
the LP. Stores can gain by charging against each other, and so they are kept in several groups.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Device, DeviceKind, Store

_MOST_KEPT_APART = 32
# Unequal, so that the groups can make up many ratios of charging to discharging units.
_GROUP_SHARES = np.array([9, 7, 5, 4, 3, 2, 1, 1]) / 32


def with_equal_devices_merged(case: Case) -> Case:
    """Return the case itself if it has few equal devices."""
    merged = {}
    for kind in case.kinds:
        devices = case.devices.get(kind.table, ())
        with suppress(ValidationError):  # a merged device can exceed the largest valid size
            if kind.growth is not None and len(fewer := _merged(kind, devices)) < len(devices):
                for device in fewer:
                    kind.resized(device, device.units)  # as the model will
                merged[kind.table] = fewer
    return replace(case, fleet=case.fleet.model_copy(update=merged)) if merged else case


def _merged(kind: DeviceKind, devices: tuple[Device, ...]) -> tuple[Device, ...]:
    equal = defaultdict(list)
    for device in devices:
        # A row whose units can fail has a coordinate of its own in z.
        cells = (cell for name, cell in device if name != "id" or device.working_chance < 1)
        equal[tuple(cells)].append(device)
    factors: dict[str, float] = {}
    for rows in equal.values():
        shares = _GROUP_SHARES if isinstance(rows[0], Store) else np.ones(1)
        sizes = np.diff(np.rint(len(rows) * shares.cumsum()), prepend=0)
        many = len(rows) > _MOST_KEPT_APART
        factors |= dict(
            zip((row.id for row in rows), sizes if many else [1] * len(rows), strict=False)
        )
    return tuple(kind.resized(d, float(factors[d.id])) for d in devices if factors.get(d.id))
