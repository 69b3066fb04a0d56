"""Builds the networks that users name as `pandapower:NAME` or `simbench:CODE`."""

import inspect
import random

from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.inputs.grids.net import PARAMETERS, Contents, Net, electrical_tables


def from_pandapower(name: str) -> Contents:
    from pandapower import networks

    # The package also exports whatever its modules import, such as `from_json` and `runpp`.
    builders = {
        key: value
        for key, value in vars(networks).items()
        if inspect.isfunction(value)
        and value.__module__.startswith("pandapower.networks.")
        and not key.startswith("_")
        and all(
            argument.default is not argument.empty or argument.kind is argument.VAR_KEYWORD
            for argument in inspect.signature(value).parameters.values()
        )
    }
    if name not in builders:
        cause = "is not a network of pandapower.networks" + did_you_mean(name, builders)
        raise InputError(Fault(cause, f"pandapower:{name}"))
    state = random.getstate()
    random.seed(0)  # the Kerber grids draw the types of their house connections
    try:
        return _contents(builders[name]())
    finally:
        random.setstate(state)


def from_simbench(code: str) -> Contents:
    try:
        import simbench
    except ImportError:
        cause = "needs the package simbench; it comes with the extra 'simbench'"
        raise InputError(Fault(cause, f"simbench:{code}")) from None
    if code not in (codes := simbench.collect_all_simbench_codes()):
        cause = "is not a SimBench code, such as 1-LV-rural1--0-sw" + did_you_mean(code, codes)
        raise InputError(Fault(cause, f"simbench:{code}"))
    net = simbench.get_simbench_net(code)
    # SimBench orders its columns anew in each process, and a resumed run must see the same net.
    net.update({name: net[name].sort_index(axis="columns") for name in electrical_tables(net)})
    return _contents(net)


def _contents(net: Net) -> Contents:
    tables = {
        name: list(zip(net[name].index.tolist(), net[name].to_dict("records"), strict=True))
        for name in electrical_tables(net)
    }
    return Contents(tables, {name: net.get(name) for name in PARAMETERS})
