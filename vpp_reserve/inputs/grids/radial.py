"""Reduces a pandapower net to a radial feeder, and finds what the model leaves out."""

from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import GapKind
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.elements import NetworkTables
from vpp_reserve.inputs.grids.file_devices import DEVICE_TABLES
from vpp_reserve.inputs.grids.formats import Network
from vpp_reserve.inputs.grids.gaps import Gap
from vpp_reserve.inputs.grids.net import electrical_tables, one_line
from vpp_reserve.inputs.grids.pandapower_json import STORED_OPTION
from vpp_reserve.inputs.grids.swiss_pdgs import NO_TRANSFORMER
from vpp_reserve.inputs.grids.trees import grow_trees
from vpp_reserve.warning_codes import Code

# Shunts are in the AC power flow alone, which corrects or checks every promise.
_MODELLED = ("bus", "ext_grid", "line", "trafo", "switch", "shunt", "shunt_characteristic_table")
# An element with one of these columns joins two buses, so leaving it out would change where power
# can flow. Any other only changes how much flows, and the case's tables can stand in for it.
_SECOND_BUS = {"to_bus", "lv_bus", "bus_dc", "bus_dc_plus"}
# A converted file keeps its reader's notes as text, so their wording tells which are gaps.
_NOTED_GAPS: dict[str, GapKind] = {
    NO_TRANSFORMER: "no-transformer",
    STORED_OPTION: "missing-elements",
}


def to_feeder(network: Network, findings: Findings) -> tuple[Feeder, list[Gap]]:
    """Return the feeder and its gaps. Faults are raised, and warnings go to `findings`."""
    net, place = network.net, network.place
    tables = NetworkTables(net, place)
    roots = tables.roots()
    elements = tables.elements()
    gaps = [
        Gap(kind, note)
        for note in network.notes
        for key, kind in _NOTED_GAPS.items()
        if key in note
    ]
    notes = [note for note in network.notes if not any(key in note for key in _NOTED_GAPS)]
    for name in electrical_tables(net):
        if name in _MODELLED or name in DEVICE_TABLES or not (rows := tables.in_service(name)):
            continue
        if _SECOND_BUS & set(net[name]):
            cause = "this kind of element is not modelled; replace it, or take it out of service"
            tables.faults += [Fault(cause, place, row=row.label) for row in rows.values()]
        else:
            cause = f"not modelled, and left out: {one_line(name)} {listed(list(rows), 20)}"
            gaps.append(Gap("missing-elements", cause))
    if not roots and not tables.faults:
        tables.faults.append(Fault("has no external grid in service", place))
    if tables.faults:
        raise InputError(tables.faults)

    feeder = grow_trees(elements, roots, place)
    supplied = feeder.buses
    live = [e for e in elements if not e.is_switch and e.buses[0] in supplied]
    if unrated := [element.name for element in live if element.rating_kva is None]:
        cause = "these have no rating or a placeholder, so their flow has no limit"
        gaps.append(Gap("no-rating", f"{cause}: {listed(unrated, 5)}"))
    if circular := [element.name for element in live if element.buses[0] == element.buses[1]]:
        notes.append(f"these begin and end at one bus, and carry no flow: {listed(circular)}")
    if regulating := list(tables.in_service("gen")):
        cause = f"the voltage control of gen {listed(regulating)} is not modelled"
        gaps.append(Gap("missing-elements", cause))
    if taps := list(dict.fromkeys(tables.idle_taps)):
        cause = "as in pandapower, a tap without a type moves no voltage"
        gaps.append(Gap("idle-taps", f"{cause}: {listed(taps, 5)}"))
    findings.warn(Code.NETWORK_CONVERSION, *[Fault(note, place) for note in notes])
    return feeder, gaps
