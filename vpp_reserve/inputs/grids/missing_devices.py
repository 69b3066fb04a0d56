"""What a network file holds and the case's tables do not. Only the tables are modelled."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from vpp_reserve.errors import Fault, listed
from vpp_reserve.inputs.grids.file_devices import FileDevice, devices_in_file
from vpp_reserve.inputs.grids.sources import Network
from vpp_reserve.inputs.tables.rows import Row

_ENOUGH = 0.8  # of the file's power at a bus; a table may round it, or hold a newer figure


def missing_devices(
    network: Network, supplied: frozenset[int], tables: Mapping[str, list[Row]]
) -> list[Fault]:
    found = devices_in_file(network.net, network.place)
    in_file: dict[tuple[str, int], list[FileDevice]] = defaultdict(list)
    for device in found.devices:
        if device.bus in supplied:
            in_file[device.table, device.bus].append(device)
    case_kw = _power_by_bus(tables)

    absent, short = [], []
    for (table, bus), devices in in_file.items():
        file_kw = sum(device.cells["p_kw"] for device in devices)
        if (table, bus) not in case_kw:
            absent += [device.label for device in devices]
        elif (kw := case_kw[table, bus]) < _ENOUGH * file_kw:
            short.append(f"bus {bus} ({table}: {kw:.4g} of {file_kw:.4g} kW)")
    cut_off = [f"{d.label} at bus {d.bus}" for d in found.devices if d.bus not in supplied]
    only = "only the case's tables are modelled, and they have"
    causes = {
        f"{only} nothing at the buses of this file's ": absent,
        f"{only} less power than this file at ": short,
        "these are cut off from the external grid, and left out: ": cut_off,
    }
    return [
        *(
            Fault(cause + listed(names, 5), network.place)
            for cause, names in causes.items()
            if names
        ),
        *(replace(f, cause=f"{f.cause}; not compared with the case") for f in found.faults[:5]),
    ]


def _power_by_bus(tables: Mapping[str, list[Row]]) -> dict[tuple[str, float], float]:
    """A file's load may include heat pumps and chargers, which the case lists apart."""
    power_kw: dict[tuple[str, float], float] = {}
    charger_kw: dict[float, float] = {}
    for table, rows in tables.items():
        for row in rows:
            bus = row.values.get("bus", -1)
            power_kw[table, bus] = power_kw.get((table, bus), 0) + row.values.get("p_kw", 0)
            charger_kw[bus] = max(charger_kw.get(bus, 0), row.values.get("charge_kw", 0))
    for table, bus in power_kw:
        if table == "loads":
            power_kw[table, bus] += power_kw.get(("heat_pumps", bus), 0) + charger_kw[bus]
    return power_kw
