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
from vpp_reserve.case.devices import KINDS, Device, DeviceKind, Store
from vpp_reserve.solve.operation import Operation, Values

_MOST_KEPT_APART = 32
# Unequal, so that the groups can make up many ratios of charging to discharging units.
_GROUP_SHARES = np.array([9, 7, 5, 4, 3, 2, 1, 1]) / 32


def with_equal_devices_merged(case: Case) -> Case:
    """Return the case itself if it has few equal devices."""
    merged = {}
    for kind in case.kinds:
        devices = case.devices.get(kind.table, ())
        with suppress(ValidationError):  # a merged device can exceed the largest valid size
            if kind.can_grow and len(fewer := _merged(kind, devices)) < len(devices):
                for device in fewer:
                    kind.resized(device, device.units)  # as the model will
                merged[kind.table] = fewer
    return replace(case, fleet=case.fleet.model_copy(update=merged)) if merged else case


def merged_tables(case: Case, merged: Case) -> tuple[str, ...]:
    return tuple(t for t, rows in case.devices.items() if len(merged.devices[t]) < len(rows))


def unmerged(case: Case, operation: Operation) -> Operation:
    """Give each of the case's devices its part of what its merged device does."""
    parts = defaultdict[tuple[str, str], list[str]](list)
    for table in merged_tables(case, with_equal_devices_merged(case)):
        for name, (host, _) in _hosts(KINDS[table], case.devices[table]).items():
            parts[table, host].append(name)

    def shared_out(values: Values) -> Values:
        return {
            (state, table, name, step): value / len(names)
            for (state, table, host, step), value in values.items()
            for names in [parts.get((table, host), [host])]
            for name in names
        }

    p_kw, q_kvar = map(shared_out, (operation.device_p_kw, operation.device_q_kvar))
    return replace(operation, device_p_kw=p_kw, device_q_kvar=q_kvar)


def _merged(kind: DeviceKind, devices: tuple[Device, ...]) -> tuple[Device, ...]:
    sizes = dict(_hosts(kind, devices).values())
    return tuple(kind.resized(d, float(sizes[d.id])) for d in devices if d.id in sizes)


def _hosts(kind: DeviceKind, devices: tuple[Device, ...]) -> dict[str, tuple[str, int]]:
    equal = defaultdict(list)
    for device in devices:
        # A row whose units can fail has a coordinate of its own in z.
        cells = (cell for name, cell in device if name != "id" or device.working_chance < 1)
        equal[tuple(cells)].append(device)
    hosts = {device.id: (device.id, 1) for device in devices}
    for rows in equal.values():
        if len(rows) > _MOST_KEPT_APART and kind.can_grow:
            shares = _GROUP_SHARES if isinstance(rows[0], Store) else np.ones(1)
            sizes = np.diff(np.rint(len(rows) * shares.cumsum()), prepend=0).astype(int).tolist()
            each = [(rows[n].id, size) for n, size in enumerate(sizes) for _ in range(size)]
            hosts |= zip((row.id for row in rows), each, strict=True)
    return hosts
