"""LinDistFlow against pandapower's AC power flow, on the cases that `init --network` writes.

Run from the project's root: PYTHONPATH=tests python tests/benchmarks/voltage_errors.py
Loads and generators are at the file's power, generators at unity power factor, and storage idles.
"""

import math
import random
import tempfile
from collections import defaultdict
from pathlib import Path

import pandapower
import pandapower.networks

from support.places import SHARED
from vpp_reserve import init_case, load_case
from vpp_reserve.inputs.grids.net import quiet_pandapower

FILES = [
    "case33bw-pandapower-1.6.json",
    "case69.m",
    "swiss-pdgs",
    "pylovo-dorfnetz.xlsx",
    "infrarisk.json",
]
BUILDERS = [
    "case33bw",
    "create_cigre_network_lv",
    "create_kerber_landnetz_freileitung_1",
    "create_kerber_landnetz_freileitung_2",
    "create_kerber_landnetz_kabel_1",
    "create_kerber_landnetz_kabel_2",
    "create_kerber_dorfnetz",
    "create_kerber_vorstadtnetz_kabel_1",
    "create_kerber_vorstadtnetz_kabel_2",
    "mv_oberrhein",
]
EXTREME = [name for name in dir(pandapower.networks) if name.startswith("kb_extrem")]
SIMBENCH = [
    f"1-LV-{n}--0-sw" for n in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
]


def linear_pu(case, *, generation=True):
    """Each bus's voltage by the equation of `Branch`."""
    demand = defaultdict(complex)
    for load in case.fleet.loads:
        demand[load.bus] += complex(load.p_kw, load.q_kvar)
    for generator in case.fleet.generators if generation else ():
        demand[generator.bus] -= generator.p_kw
    for branch in reversed(case.feeder.branches):
        demand[branch.parent] += demand[branch.child]
    v2 = {root.bus: root.vm_pu**2 for root in case.feeder.roots}
    for b in case.feeder.branches:
        drop = b.r_pu_per_kw * demand[b.child].real + b.x_pu_per_kvar * demand[b.child].imag
        v2[b.child] = b.v2_ratio * v2[b.parent] - 2 * drop
    return {bus: math.sqrt(value) for bus, value in v2.items()}


def ac_pu(net):
    net.storage["in_service"] = False
    net.sgen["q_mvar"] = 0.0
    with quiet_pandapower():
        pandapower.runpp(net, numba=False)
    return net.res_bus.vm_pu.dropna().to_dict()


def original_net(source, case):
    """As pandapower itself opens the source, where it can."""
    library, _, name = source.partition(":")
    with quiet_pandapower():
        if library == "pandapower":
            random.seed(0)
            return getattr(pandapower.networks, name)()
        if library == "simbench":
            import simbench

            return simbench.get_simbench_net(name)
        if source.endswith(".xlsx"):
            return pandapower.from_excel(source)
        if source.endswith(".json"):
            return pandapower.from_json(source)
        return pandapower.from_json_string(case.network_json)


def compare(source, folder):
    """The lowest AC voltage, the error in the lowest voltage, and the largest error at any bus."""
    case = load_case(init_case(folder, network=source))
    net = original_net(source, case)
    linear, ac = linear_pu(case, generation=len(net.sgen) > 0), ac_pu(net)
    assert linear.keys() == ac.keys()
    lowest = min(ac.values())
    return lowest, min(linear.values()) - lowest, max(abs(linear[bus] - ac[bus]) for bus in ac)


def main():
    files = [SHARED / "data/networks" / name for name in FILES]
    sources = [str(file) for file in files if file.exists()]
    sources += [f"pandapower:{name}" for name in BUILDERS + EXTREME]
    sources += [f"simbench:{code}" for code in SIMBENCH]
    print(
        "| Grid | Lowest AC voltage | Error in it | Largest error at any bus |\n|---|---|---|---|"
    )
    for source in sources:
        with tempfile.TemporaryDirectory() as folder:
            lowest, error, largest = compare(source, folder)
        print(
            f"| `{Path(source).name}` | {lowest:.4f} | {error:+.4f} | {largest:.4f} |", flush=True
        )


if __name__ == "__main__":
    main()
