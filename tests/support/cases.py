"""Cases written for one test."""

import copy
import shutil

import pandas as pd

from support.places import ROOT, case_folder


def copy_case(name, folder):
    """A case without files outside its folder, to edit."""
    return shutil.copytree(case_folder(name), folder / name, copy_function=shutil.copyfile)


def copy_fault(name, folder):
    """One of the small cases in tests/defaults/faults, which state little, to run in."""
    return shutil.copytree(ROOT / "tests/defaults/faults" / name, folder / name)


def write_case(
    folder, *, net=None, forecast=None, settings="", product=None, assumptions="paper", **tables
):
    """`tables` are lists of rows. The default window is 2024-04-15 from 12:00 to 13:00, upward.

    The paper's assumptions are the default here, as their answers can be worked out by hand.
    """
    folder.mkdir(parents=True, exist_ok=True)
    tables = {name: rows for name, rows in tables.items() if rows}
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    columns = {"pv": 0.5, "temperature_c": 0, "price_per_mwh": 100} | (forecast or {})
    times = pd.date_range("2024-04-15", periods=24, freq="h")
    pd.DataFrame({"time": times} | columns).to_csv(folder / "forecast.csv", index=False)
    product = {
        "start": "2024-04-15T12:00:00",
        "duration_h": 1,
        "direction": "up",
        "reliability": 0.999,
    } | (product or {})
    lines = [
        'format = 1\nname = "test"\ntimezone = "Europe/Zurich"\ncurrency = "CHF"',
        f'assumptions = "{assumptions}"',
        'forecast.file = "forecast.csv"',
        *(f'fleet.{name} = "{name}.csv"' for name in tables),
        *(f"product.{key} = {value!r}" for key, value in product.items()),
        settings,
    ]
    if net is not None:
        import pandapower

        # Writing the sixty empty tables would take longer than most tests.
        used = copy.copy(net)
        for name, table in net.items():
            if isinstance(table, pd.DataFrame) and table.empty:
                del used[name]
        pandapower.to_json(used, str(folder / "network.json"))
        lines.append('network.file = "network.json"')
    (folder / "case.toml").write_text("\n".join(lines) + "\n")
    return folder
