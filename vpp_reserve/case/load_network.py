"""The case's network, checked against the rows of its tables."""

from collections.abc import Mapping
from pathlib import Path

from vpp_reserve.case.faults import Findings
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.pandapower_json import read_pandapower_json
from vpp_reserve.case.read_devices import Row
from vpp_reserve.case.read_network import devices_in_file, to_feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.errors import Fault


def load_network(
    folder: Path, settings: NetworkSettings, tables: Mapping[str, list[Row]], findings: Findings
) -> tuple[Feeder, str]:
    path = folder / settings.file
    net, network_json = read_pandapower_json(path)
    feeder = to_feeder(net, path, findings)
    supplied, known = feeder.buses, set(net.bus.index)
    for row in (row for rows in tables.values() for row in rows):
        bus = row.values.get("bus")
        if bus is not None and bus.is_integer() and bus not in supplied:
            cause = "is cut off from the external grid" if bus in known else "is not a bus"
            findings.faults.append(row.fault("bus", f"{cause} in {settings.file}"))

    used = {(table, row.values.get("bus")) for table, rows in tables.items() for row in rows}
    in_file = devices_in_file(net, path)
    left_out = [name for table, name, bus in in_file if (table, bus) not in used]
    if left_out:
        more = f" and {len(left_out) - 5} more" if len(left_out) > 5 else ""
        cause = (
            "only the case's tables are modelled, and they have nothing at the buses of "
            f"this file's {', '.join(left_out[:5])}{more}"
        )
        findings.warnings.append(Fault(cause, str(path)))
    for root in feeder.roots:
        if not settings.v_min_pu <= root.vm_pu <= settings.v_max_pu:
            cause = f"the external grid's {root.vm_pu:g} pu lies outside the voltage limits"
            findings.warnings.append(Fault(cause, str(path)))
    return feeder, network_json
