"""Makes the files of a new case around a user's network."""

from collections import Counter, defaultdict
from pathlib import Path

from pydantic import ValidationError

from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.errors import Fault, listed
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.examples.starter import (
    FORECAST_FILE,
    NETWORK_FILE,
    starter_forecast,
    starter_settings,
)
from vpp_reserve.inputs.grids.elements import NetworkTables
from vpp_reserve.inputs.grids.file_devices import DEVICE_TABLES, FileDevice, devices_in_file
from vpp_reserve.inputs.grids.formats import SIMBENCH, SWISS_PDGS, Network, read_network
from vpp_reserve.inputs.grids.gaps import unaccepted
from vpp_reserve.inputs.grids.net import one_line
from vpp_reserve.inputs.grids.pandapower_json import net_to_json
from vpp_reserve.inputs.grids.radial import to_feeder
from vpp_reserve.inputs.grids.swiss_devices import allocated_devices
from vpp_reserve.inputs.grids.swiss_pdgs import find_grid
from vpp_reserve.inputs.grids.voltage_band import with_bus_limits
from vpp_reserve.inputs.starter_marks import MARK
from vpp_reserve.inputs.tables.writer import csv_bytes

_SIMBENCH_CREDIT = "The grid is from SimBench (https://simbench.de), under the ODbL 1.0."


def case_files(source: str, name: str) -> tuple[dict[str, bytes], list[str]]:
    """Return the files by name, and lines that say what was taken, assumed and left out."""
    network, findings = read_network(source, Path()), Findings()
    file_tables = NetworkTables(network.net, network.place)
    devices = devices_in_file(file_tables)
    findings.faults += file_tables.faults
    if swiss := network.kind == SWISS_PDGS:
        level = "LV" if network.net.bus.vn_kv.max() < 1 else "MV"
        devices += allocated_devices(find_grid(Path(source)), level, findings)
    with findings.collecting():
        feeder, gaps = to_feeder(network, findings)
        left_out = _left_out(devices, feeder, network)
        dropped = {device for labels in left_out.values() for device in labels}
        devices = [device for device in devices if device.label not in dropped]
        findings.faults += [fault for d in devices for fault in _faults(d, network.place)]
    findings.raise_faults()

    tables = {table: [d for d in devices if d.table == table] for table in KINDS}
    tables = {table: rows for table, rows in tables.items() if rows or table == "loads"}
    limits = with_bus_limits(NetworkSettings(file=NETWORK_FILE), network.net, feeder)
    band_pu = limits.v_min_pu, limits.v_max_pu
    left_out["out of service"] = [
        row.label
        for table in DEVICE_TABLES
        for row in file_tables.rows(table).values()
        if not row.in_service
    ]
    left_out["without supply"] = [
        f"bus {bus}" for bus in network.net.bus.index.difference(list(feeder.buses))
    ]
    account = [
        f"From {one_line(source)}, read as a {network.kind}.",
        *([_SIMBENCH_CREDIT] if network.kind == SIMBENCH else []),
        *(f"Took: {line}" for line in _taken(feeder, tables)),
        *(f"Assumed: {line}" for line in _assumed(network, devices, band_pu)),
        *(f"Left out, {why}: {listed(labels, 20)}" for why, labels in left_out.items() if labels),
        *(f"Note: {warning.fault.cause}" for warning in findings.warnings),
        *(f"Before you bid: {gap.cause}" for gap in unaccepted(gaps, (), network.place)),
    ]
    files = {f"{table}.csv": _table(table, rows) for table, rows in tables.items()}
    files[NETWORK_FILE] = net_to_json(network.net, network.notes).encode()
    files[FORECAST_FILE] = starter_forecast()
    files["case.toml"] = starter_settings(name, account, tables, band_pu, swiss=swiss)
    return files, account


def _left_out(devices: list[FileDevice], feeder: Feeder, network: Network) -> dict[str, list[str]]:
    supplied, known = feeder.buses, set(network.net.bus.index)
    labels: dict[str, list[str]] = defaultdict(list)
    for device in devices:
        if device.bus not in known:
            labels["at a bus that the grid does not have"].append(device.label)
        elif device.bus not in supplied:
            labels["cut off from the external grid"].append(device.label)
        elif device.table == "batteries" and not device.cells.get("e_kwh"):
            labels["for want of a capacity"].append(device.label)
    return labels


def _faults(device: FileDevice, place: str) -> list[Fault]:
    """Check a device as the case's reader will, so that the written case can be read."""
    try:
        KINDS[device.table].row.model_validate({"id": device.label} | device.cells)
    except ValidationError as failure:
        return [
            Fault(cause_of(e), place, None, device.label, str(e["loc"][0]), str(e["input"]))
            for e in failure.errors()
        ]
    return []


def _table(table: str, devices: list[FileDevice]) -> bytes:
    used = {key for d in devices for key, value in d.cells.items() if value is not None}
    columns = [key for key in KINDS[table].row.model_fields if key in used | {"p_kw"}]
    is_marked = any(map(_holds_reserve, devices))
    # The writer puts an apostrophe before a formula, so "=a" and "'=a" are the same id.
    ids = Counter(text.lstrip("'") for d in devices for text in {d.name, d.label})
    rows = [
        [
            d.name if d.name and ids[d.name.lstrip("'")] == 1 else d.label,
            d.bus,
            *(d.cells.get(column) for column in columns),
            *([_guesses(d)] if is_marked else []),
        ]
        for d in devices
    ]
    return csv_bytes(["id", "bus", *columns, *([MARK] if is_marked else [])], rows)


def _holds_reserve(device: FileDevice) -> bool:
    can_move = device.cells["p_kw"] and device.cells.get("ramp_kw_per_min") != 0
    return KINDS[device.table].is_controllable and bool(can_move)


def _guesses(device: FileDevice) -> str:
    guesses = ["is yours to control"] if _holds_reserve(device) else []
    return "; ".join(filter(None, [*guesses, device.remark]))


def _taken(feeder: Feeder, tables: dict[str, list[FileDevice]]) -> list[str]:
    roots = listed([root.bus for root in feeder.roots])
    return [
        f"{len(feeder.buses):,} buses, fed at bus {roots}",
        *(
            f"{table}.csv: {len(rows):,} with {sum(d.cells['p_kw'] for d in rows):,.1f} kW"
            for table, rows in tables.items()
        ),
    ]


def _assumed(
    network: Network, devices: list[FileDevice], band_pu: tuple[float, float]
) -> list[str]:
    lines = [
        f"what is marked `{MARK}` is made up, and forbids a bid until you replace it",
        "the product is an example",
        "loads are constant, at their power in the file",
        f"every bus stays within {band_pu[0]:g} to {band_pu[1]:g} pu",
    ]
    if any(map(_holds_reserve, devices)):
        lines.append(
            "every generator, battery and heat pump is yours to control, reactive power included; "
            "give ramp_kw_per_min = 0 to those that hold no reserve"
        )
    else:
        lines.append("nothing here can be controlled, so the reserve is 0 until you add devices")
    remarks: dict[str, list[str]] = defaultdict(list)
    for device in devices:
        remarks[device.remark].append(device.label)
    lines += [f"{remark}: {listed(labels, 3)}" for remark, labels in remarks.items() if remark]
    return lines
