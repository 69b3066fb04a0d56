"""Small networks of our own making, in each format."""

import copy
import json
import random
from functools import cache

import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs

from vpp_reserve import init_case, load_case
from vpp_reserve.case.assumptions import REAL
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.net import quiet_pandapower
from vpp_reserve.inputs.network import read_case_network

_BUILDERS = dict(vars(pandapower.networks))  # as they are before a test replaces one

MATPOWER = """\
function mpc = village
% it's 100% made up
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0   0 0 1 1 0 20 1 1.1 0.9;
  7 1 0.4 0.1 0 0 1 1 0 20 1 1.1 0.9;  % the school; east
  3 1 0.6 0.2 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 9 -9 1.02 10 1 9 0;
];
mpc.branch = [
  1 7 0.05 0.025 0 5 0 0 0 0 1 -360 360;
  7 3 0.10 0.050 0 0 0 0 0 0 1 -360 360;
  1 3 0.10 0.050 0 5 0 0 0 0 0 -360 360;
];
"""


def empty_net():
    """A copy, which takes a tenth of the time of making one."""
    return copy.deepcopy(_empty_net())


@cache
def _empty_net():
    return pp.create_empty_network(add_stdtypes=False)


def library_net(name):
    """A copy of a net of `pandapower.networks`, drawn as vpp-reserve draws it."""
    return copy.deepcopy(_library_net(name))


@cache
def _library_net(name):
    state = random.getstate()
    random.seed(0)
    with quiet_pandapower():
        net = _BUILDERS[name]()
    random.setstate(state)
    return net


def line(net, a, b, **more):
    values = {"length_km": 0.1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 0}
    return pp.create_line_from_parameters(net, a, b, **values | {"max_i_ka": 0.27} | more)


def transformer(net, hv, lv, **more):
    values = {"sn_mva": 0.25, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 4, "vkr_percent": 1}
    values |= {"pfe_kw": 0, "i0_percent": 0, "tap_side": "hv", "tap_neutral": 0, "tap_pos": 0}
    values |= {"tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    return pp.create_transformer_from_parameters(net, hv, lv, **values | more)


def village():
    """Grid - 40 - transformer - 7 - line 0 - 12 - line 1 - 3, with 20 kW at bus 3."""
    return copy.deepcopy(_village())


@cache
def _village():
    net = empty_net()
    for index, vn_kv in ((40, 20), (7, 0.4), (12, 0.4), (3, 0.4)):
        pp.create_bus(net, vn_kv, index=index)
    pp.create_ext_grid(net, 40)
    transformer(net, 40, 7)
    line(net, 7, 12, name="High Street")
    line(net, 3, 12)
    pp.create_load(net, 3, 0.02, 0.005)
    return net


def swiss_grid(folder, prefix="", suffix=".geojson", *, s_nom=0.2, voltage=None):
    """5 - 8 - 2, with 10 kW at node 2."""
    nodes = [
        {"osmid": 5, "el_dmd": 0.0, "source": True},
        {"osmid": "8", "el_dmd": 0.0, "source": "False"},
        {"osmid": 2, "el_dmd": 0.01, "source": False, "voltage": voltage},
    ]
    edge = {"length": 0.05, "r": 0.016, "x": 0.004, "b": 0, "s_nom": s_nom}
    edges = [{"u": "5", "v": "8"} | edge, {"u": 2, "v": "8"} | edge | {"length": 0}]
    folder.mkdir(exist_ok=True)
    for part, rows in (("nodes", nodes), ("edges", edges)):
        features = [{"type": "Feature", "properties": row} for row in rows]
        document = {"type": "FeatureCollection", "features": features}
        (folder / f"{prefix}{part}{suffix}").write_text(json.dumps(document, indent=1))
    return folder


def saved(source, folder):
    """A file for a net, a text or bytes. Its name says nothing of its format."""
    if not isinstance(source, str | bytes):
        source = pp.to_json(source)
    (folder / "grid").write_bytes(source.encode() if isinstance(source, str) else source)
    return folder / "grid"


def workbook(net, path):
    """As `to_excel` lays it out; that function needs a writer that we do not depend on."""
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)


def read(path):
    """The feeder, the stored JSON and the warnings, for a case without devices."""
    findings = Findings()
    settings = NetworkSettings(file=path.name)
    feeder, text, _ = read_case_network(path.parent, settings, REAL, {}, findings)
    return feeder, text, "\n".join(map(str, findings.warnings))


def branches(source, folder):
    return {branch.child: branch for branch in read(saved(source, folder))[0].branches}


def new_case(source, folder):
    return load_case(init_case(folder / "case", network=saved(source, folder)))


def one_line(rating_kva):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    max_i_ka = rating_kva / (400 * 3**0.5)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.1, 0.1, 0, max_i_ka, name="cable")
    return net
