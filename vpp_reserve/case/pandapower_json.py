"""Opening a pandapower JSON file without letting it choose what gets imported."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vpp_reserve.case.files import decode, read_bytes
from vpp_reserve.errors import Fault, InputError

Net = Any  # pandapower's pandapowerNet, which has no usable types

_NET = ("pandapower.auxiliary", "pandapowerNet")
_FRAMES = [("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame")]
_FRAME_KEYS = {"_module", "_class", "_object", "orient", "dtype"}
_NUMBER_CLASSES = {"int32", "int64", "float32", "float64"}
# What pandapower itself saves beside the tables: controllers, shapes and the like.
_HARMLESS = {
    "builtins",
    "geojson",
    "geopandas",
    "networkx",
    "numpy",
    "pandapower",
    "pandas",
    "shapely",
}


def read_pandapower_json(path: Path) -> tuple[Net, str]:
    """The network, and the screened JSON that it was made from."""
    data = read_bytes(path)
    if data.startswith(b"\x80") or path.suffix in (".p", ".pkl", ".pickle"):
        cause = "is a pickle, which can run code; save the network with pandapower.to_json"
        raise InputError(Fault(cause, str(path)))
    text = decode(data, path)
    try:
        document = _screen(json.loads(text))
        if not isinstance(document, dict) or "bus" not in document.get("_object", document):
            raise ValueError("it has no table of buses")
        screened = json.dumps(document)
        with quiet_pandapower():
            import pandapower

            return pandapower.from_json_string(screened, convert=True), screened
    except Exception as error:  # pandapower raises whatever pandas does on a damaged table
        raise InputError(
            Fault(f"is not a usable pandapower JSON file: {error}", str(path))
        ) from None


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Its notes on old formats and missing plot libraries do not concern our users."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _screen(node: Any) -> Any:
    """Keep tables and plain values. No other object reaches pandapower's decoder."""
    if isinstance(node, list):
        return [_screen(item) for item in node]
    if isinstance(node, str) and node.lstrip().startswith(("{", "[")):
        try:
            inner = json.loads(node)
        except ValueError:
            return None
        return json.dumps(_screen(inner))
    if not isinstance(node, dict):
        return node
    if "_module" not in node:
        return {key: _screen(value) for key, value in node.items()}

    kind, content = (node["_module"], node.get("_class")), node.get("_object")
    if kind == _NET:
        content = json.loads(content) if isinstance(content, str) else content
        return {"_module": _NET[0], "_class": _NET[1], "_object": _screen(content)}
    if kind in _FRAMES:
        # Parsed here because pandapower would take any other text for the name of a file to open.
        table = json.dumps(_screen(json.loads(str(content))))
        return {key: _screen(node[key]) for key in node.keys() & _FRAME_KEYS - {"_object"}} | {
            "_object": table
        }
    if kind[0] == "numpy" and kind[1] in _NUMBER_CLASSES:
        return float(str(content)) if kind[1].startswith("float") else int(str(content))
    if str(kind[0]).partition(".")[0] not in _HARMLESS:
        raise ValueError(f"it asks to import the module {kind[0]!r}, which we do not allow")
    return None
