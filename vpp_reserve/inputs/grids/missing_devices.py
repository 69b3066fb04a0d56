"""Finds the devices that are in the network file but not in the case's tables, so not modelled."""

import operator
from collections import defaultdict
from collections.abc import Mapping

from vpp_reserve.case.devices import KINDS
from vpp_reserve.errors import Fault, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.elements import NetworkTables
from vpp_reserve.inputs.grids.file_devices import FileDevice, devices_in_file
from vpp_reserve.inputs.grids.formats import Network
from vpp_reserve.inputs.grids.gaps import Gap
from vpp_reserve.inputs.tables.rows import Row
from vpp_reserve.warning_codes import Code

_ENOUGH = 0.8  # of the file's power at a bus; a table may round it, or hold a newer figure
_IN_NETWORK_FILES = ("loads", "generators", "batteries")


def missing_devices(
    network: Network, supplied: frozenset[int], tables: Mapping[str, list[Row]], findings: Findings
) -> list[Gap]:
    """Compare the file's devices with the case's `tables`. `supplied` are the feeder's buses."""
    file_tables = NetworkTables(network.net, network.place)
    found = devices_in_file(file_tables)
    in_file: dict[tuple[str, int], list[FileDevice]] = defaultdict(list)
    for device in found:
        if device.bus in supplied:
            in_file[device.table, device.bus].append(device)
    case_kw = _power_by_bus(tables)

    absent, short = [], []
    for (table, bus), devices in in_file.items():
        file_kw = sum(device.cells["p_kw"] for device in devices)
        if (table, bus) not in case_kw:
            absent += [d.label for d in devices if d.cells["p_kw"] or d.cells.get("q_kvar")]
        elif (kw := case_kw[table, bus]) < _ENOUGH * file_kw:
            short.append(f"bus {bus} ({table}: {kw:.4g} of {file_kw:.4g} kW)")
    if cut_off := [f"{d.label} at bus {d.bus}" for d in found if d.bus not in supplied]:
        cause = f"these are cut off from the external grid, and left out: {listed(cut_off, 5)}"
        findings.warn(Code.LEFT_OUT, Fault(cause, network.place))
    only = "only the case's tables are modelled, and they have"
    by_cause = {
        f"{only} nothing at the buses of this file's ": absent,
        f"{only} less power than this file at ": short,
    }
    causes = [cause + listed(names, 5) for cause, names in by_cause.items() if names]
    causes += [
        f"{fault.row} is not compared with the case, because of its {fault.column}: {fault.cause}"
        for fault in file_tables.faults[:5]
    ]
    return [Gap("missing-devices", cause) for cause in causes]


def _power_by_bus(tables: Mapping[str, list[Row]]) -> dict[tuple[str, float], float]:
    """Sum the case's power by table and bus. Kinds that network files lack also count as load."""
    power_kw: dict[tuple[str, float], float] = {}
    for table, rows in tables.items():
        kind = KINDS[table]
        combine = operator.add if kind.can_grow else max  # sessions take turns at a charger
        for row in rows:
            key = table, row.values.get("bus", -1)
            row_kw = row.values.get(kind.power_column, 0) * row.values.get("count", 1)
            power_kw[key] = combine(power_kw.get(key, 0), row_kw)
    for (table, bus), kw in power_kw.items():
        if table not in _IN_NETWORK_FILES and ("loads", bus) in power_kw:
            power_kw["loads", bus] += kw
    return power_kw
