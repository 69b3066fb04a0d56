"""Copies of feeder97 under one root."""

import pandapower as pp
import pandas as pd

from vpp_reserve import init_case


def copies_of_feeder97(folder, copies):
    settings = init_case(folder, example="feeder97")
    settings.write_text(settings.read_text().replace('ac = "correct"', 'ac = "warn"'))
    net = pp.from_json(str(folder / "network.json"))
    root, stride = int(net.ext_grid.bus.iloc[0]), 10_000

    def repeated(table, *columns):
        parts = [
            table.assign(**{name: table[name] + n * stride for name in columns})
            for n in range(copies)
        ]
        return pd.concat([part.set_axis(table.index + n * stride) for n, part in enumerate(parts)])

    net.bus = repeated(net.bus)
    net.line = repeated(net.line, "from_bus", "to_bus")
    net.trafo = repeated(net.trafo, "hv_bus", "lv_bus")
    net.switch = repeated(net.switch, "bus", "element")
    for n in range(1, copies):
        pp.create_switch(net, root, root + n * stride, "b")
    pp.to_json(net, str(folder / "network.json"))
    for file in folder.glob("*.csv"):
        if "bus" in (table := pd.read_csv(file)):
            table = repeated(table, "bus")
            table["id"] += "-" + (table.index // stride).astype(str)
            table.to_csv(file, index=False)
    return folder
