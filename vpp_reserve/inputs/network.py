"""Reads the case's network, and checks the devices' tables against it."""

from collections.abc import Mapping
from pathlib import Path

from vpp_reserve.case.assumptions import Defaults
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.formats import read_network
from vpp_reserve.inputs.grids.gaps import Gap, unaccepted
from vpp_reserve.inputs.grids.missing_devices import missing_devices
from vpp_reserve.inputs.grids.radial import to_feeder
from vpp_reserve.inputs.grids.voltage_band import with_bus_limits
from vpp_reserve.inputs.tables.rows import Row
from vpp_reserve.warning_codes import Code


def read_case_network(
    folder: Path,
    settings: NetworkSettings,
    defaults: Defaults,
    tables: Mapping[str, list[Row]],
    findings: Findings,
) -> tuple[Feeder, str, NetworkSettings]:
    """Return the feeder, the network as pandapower JSON, and the settings with their defaults."""
    network = read_network(settings.file, folder)
    feeder, gaps = to_feeder(network, findings)
    supplied, known = feeder.buses, set(network.net.bus.index)
    for row in (row for rows in tables.values() for row in rows):
        bus = row.values.get("bus")
        if bus is not None and float(bus).is_integer() and bus not in supplied:
            cause = "is cut off from the external grid" if bus in known else "is not a bus"
            findings.faults.append(row.fault("bus", f"{cause} in {settings.file}"))

    if defaults.heeds_bus_limits:
        settings = with_bus_limits(settings, network.net, feeder)
    gaps += missing_devices(network, supplied, tables, findings)
    band = f"the voltage limits of {settings.v_min_pu:g} to {settings.v_max_pu:g} pu"
    gaps += [
        Gap("external-voltage", f"the external grid's {root.vm_pu:g} pu lies outside {band}")
        for root in feeder.roots
        if not settings.v_min_pu <= root.vm_pu <= settings.v_max_pu
    ]
    findings.warn(Code.NETWORK_GAP, *unaccepted(gaps, settings.accept, network.place))
    return feeder, network.json, settings
