"""Names the network formats that we do not read, and says how to convert each."""

import io
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_size

_FORMATS = (
    "pandapower JSON or .xlsx, MATPOWER .m, Swiss-PDGs GeoJSON, pandapower:NAME, simbench:CODE"
)
_THEN_SAVE = "and save it with pandapower.to_json"
_REBUILD = f"build the feeder with pandapower's create functions, {_THEN_SAVE}"


@dataclass(frozen=True)
class _Format:
    name: str
    remedy: str
    files: str  # a pattern for the file's name, or for one in its folder or archive
    start: str = ""  # a pattern that is found near the start of the file


_FOREIGN = (
    _Format(
        "a CGMES (CIM) model",
        f"convert it with pandapower's converter from_cim, {_THEN_SAVE}",
        r".*[_-](eq|tp|ssh|sv)([_-].*)?\.(xml|zip)|.*\.(rdf|cim)",
        r"<rdf:RDF|iec\.ch/TC57",
    ),
    _Format(
        "a PowerFactory project",
        f"export it with pandapower's PowerFactory converter, {_THEN_SAVE}",
        r".*\.(pfdx?|dgs|dz)",
        r"\$\$(General|ElmTerm);",
    ),
    _Format("a PyPSA network", _REBUILD, r"buses\.csv|.*\.nc", r"\bv_nom\b|\bbus0\b"),
    _Format("an OpenDSS model", _REBUILD, r".*\.dss", r"(?im)^new\s+(object=)?circuit\."),
    _Format("a PSS/E case", "convert it with MATPOWER's psse2mpc and savecase", r".*\.(rawx?|sav)"),
    _Format(
        "a UCTE-DEF file",
        f"convert it with pandapower's converter from_ucte, {_THEN_SAVE}",
        r".*\.ucte?",
    ),
    _Format("a PSS SINCAL project", _REBUILD, r".*\.sin"),
    _Format("a GridLAB-D model", _REBUILD, r".*\.glm"),
    _Format(
        "a SimBench grid as CSV",
        f"name it as simbench:CODE, or read it with simbench.csv2pp {_THEN_SAVE}",
        r"externalnet\.csv",
    ),
)


def foreign_network(path: Path, names: Iterable[str] = (), data: bytes = b"") -> InputError:
    """Describe a network that no reader takes, from its first bytes and the `names` inside it."""
    names = [name.rpartition("/")[2].casefold() for name in (path.name, *names)]
    start = data[:5000].decode("latin-1")
    cause = f"is not a network in a format that we read: {_FORMATS}"
    for known in _FOREIGN:
        is_named = any(re.fullmatch(known.files, name) for name in names)
        if is_named or (known.start and re.search(known.start, start)):
            return InputError(Fault(f"{cause}. It is like {known.name}; {known.remedy}", str(path)))
    is_archive = data.startswith(b"PK\x03\x04")
    return InputError(Fault(cause + ". If it holds one, unpack it" * is_archive, str(path)))


def refuse_foreign_archive(data: bytes, path: Path) -> None:
    """Refuse a zip file that is no workbook, and the workbooks of PyPSA and PowerFactory."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(part.file_size for part in archive.infolist()), path)
        if "xl/workbook.xml" not in archive.namelist():
            raise foreign_network(path, archive.namelist(), data[:4])
        with archive.open("xl/workbook.xml") as book:
            sheets = set(re.findall(rb'<sheet [^>]*?name="([^"]*)"', book.read(100_000).lower()))
    except InputError:
        raise
    except Exception:  # the workbook's reader reports the damage
        return
    for sheet, like in ((b"buses", "buses.csv"), (b"elmterm", "grid.dgs")):
        if sheet in sheets and b"bus" not in sheets:
            raise foreign_network(path, [like])
