"""Reads the case's network, and checks the devices' tables against it."""

from collections.abc import Mapping
from pathlib import Path

from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.formats import read_network
from vpp_reserve.inputs.grids.missing_devices import missing_devices
from vpp_reserve.inputs.grids.radial import to_feeder
from vpp_reserve.inputs.tables.rows import Row


def read_case_network(
    folder: Path, settings: NetworkSettings, tables: Mapping[str, list[Row]], findings: Findings
) -> tuple[Feeder, str]:
    """Read the feeder. The network is also returned as pandapower JSON, with the same buses."""
    network = read_network(settings.file, folder)
    feeder = to_feeder(network, findings)
    supplied, known = feeder.buses, set(network.net.bus.index)
    for row in (row for rows in tables.values() for row in rows):
        bus = row.values.get("bus")
        if bus is not None and float(bus).is_integer() and bus not in supplied:
            cause = "is cut off from the external grid" if bus in known else "is not a bus"
            findings.faults.append(row.fault("bus", f"{cause} in {settings.file}"))

    findings.warnings += missing_devices(network, supplied, tables)
    for root in feeder.roots:
        if not settings.v_min_pu <= root.vm_pu <= settings.v_max_pu:
            cause = f"the external grid's {root.vm_pu:g} pu lies outside the voltage limits"
            findings.warnings.append(Fault(cause, network.place))
    return feeder, network.json
