"""Writes a new case: a packaged or generated example, or one around a user's network."""

import logging
import os
import re
from importlib import import_module
from pathlib import Path

from vpp_reserve.atomic import obstacle_to_writing, write_file
from vpp_reserve.errors import Fault, InputError, did_you_mean

log = logging.getLogger(__name__)

DEFAULT_EXAMPLE = "feeder"
FLEET_EXAMPLE = "ev-fleet"  # no case, but generated input for `fcrd`
STUDY_EXAMPLE = "study"
PARK_EXAMPLE = "battery-park"
POOL_EXAMPLE = "pool"
HISTORY_EXAMPLE = "history"
TRADING_EXAMPLE = "trading"

_GENERATORS = {
    FLEET_EXAMPLE: "generated_fleet",
    STUDY_EXAMPLE: "generated_study",
    HISTORY_EXAMPLE: "generated_history",
    TRADING_EXAMPLE: "generated_trading",
}
_PACKAGE = Path(__file__).parents[2]
_BORROWED_FILE = re.compile(r'"(\.\./[^"]+)"')  # one that several examples share


def example_names() -> list[str]:
    cases = (file.parent.name for file in _root().glob("scenarios/*/case.toml"))
    return sorted({*cases, *_GENERATORS})


def init_case(
    folder: str | os.PathLike[str],
    *,
    example: str | None = None,
    network: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a case that runs into `folder`, and return the path of its case.toml.

    The case is an `example`, or is built around a `network`: a file, a Swiss-PDGs folder,
    `pandapower:NAME` or `simbench:CODE`. What was taken from the network, assumed and left out
    is logged, and heads the case.toml. The example `ev-fleet` is generated input for `fcrd`
    instead of a case, and the path returned is that of its sessions.csv.
    """
    folder = Path(folder)
    if network is None:
        settings_file = write_case(folder, _example_files(example or DEFAULT_EXAMPLE))
        return folder / "sessions.csv" if example == FLEET_EXAMPLE else settings_file
    if example is not None:
        raise InputError("give either an example or a network, not both")
    if not os.fspath(network):
        raise InputError(Fault("a value is required", column="network"))
    from vpp_reserve.inputs.examples.from_network import case_files

    files, account = case_files(os.fspath(network), folder.resolve().name)
    settings_file = write_case(folder, files)
    for line in account:
        log.info("%s", line)
    return settings_file


def write_case(folder: Path, files: dict[str, bytes]) -> Path:
    faults = [
        Fault("exists already, and is left as it is; choose another folder", str(folder / name))
        for name in files
        if os.path.lexists(folder / name)
    ]
    if obstacle := obstacle_to_writing(folder):
        faults.append(Fault(f"cannot hold a case: {obstacle}", str(folder)))
    if faults:
        raise InputError(faults)
    folder.mkdir(parents=True, exist_ok=True)
    for name in sorted(files, key=lambda name: name == "case.toml"):
        write_file(folder / name, files[name])
    return folder / "case.toml"


def _example_files(name: str) -> dict[str, bytes]:
    if name not in (names := example_names()):
        cause = f"is not one of {', '.join(names)}" + did_you_mean(name, names)
        raise InputError(Fault(cause, column="example", value=name))
    files = {} if name == FLEET_EXAMPLE else _packaged_files(name)
    if name in _GENERATORS:  # imported late, as they need pandas
        files |= import_module(f"{__package__}.{_GENERATORS[name]}").example_files()
    return files


def _packaged_files(name: str) -> dict[str, bytes]:
    files = {file.name: file.read_bytes() for file in (_root() / "scenarios" / name).iterdir()}
    files.pop("expected.toml", None)  # the tests' known answers, void once the case is edited
    settings = files["case.toml"].decode()
    for path in _BORROWED_FILE.findall(settings):
        own_name = "network.json" if "networks/" in path else Path(path).name
        files[own_name] = (_root() / "scenarios" / name / path).read_bytes()
        settings = settings.replace(path, own_name)
    return files | {"case.toml": settings.encode()}


def _root() -> Path:
    """Return the examples' folder: inside the package in a wheel, and beside it in a checkout."""
    return _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent
