"""The checksum of an HDF5 file, tried before it is parsed, as HDF5 can spin for ever on damage.

It is a line in the file's user block, the first 512 bytes, which HDF5 itself passes over.
"""

import hashlib
import re
from io import BufferedReader
from pathlib import Path

from vpp_reserve.errors import Fault, InputError

USER_BLOCK_BYTES = 512

_LINE = re.compile(rb"vpp-reserve sha256 ([0-9a-f]{64}) bytes (\d+)\n\0*")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def seal(image: memoryview) -> None:
    """Write the checksum into the user block of a file in memory."""
    digest = hashlib.sha256(image[USER_BLOCK_BYTES:]).hexdigest()
    line = f"vpp-reserve sha256 {digest} bytes {len(image)}\n".encode()
    image[:USER_BLOCK_BYTES] = line.ljust(USER_BLOCK_BYTES, b"\0")


def damage_of(path: Path) -> str | None:
    """Say what is wrong with the file, or return None if it is whole, as far as we can tell."""
    try:
        with path.open("rb") as file:
            return _damage(file, path.stat().st_size)
    except FileNotFoundError:
        return "it is missing"


def require_whole(path: Path) -> None:
    if damage := damage_of(path):
        cause = f"cannot be read as a run, as it is damaged: {damage}. "
        cause += "Restore a copy, or repeat the run with --force and without --resume"
        raise InputError(Fault(cause, str(path)))


def _damage(file: BufferedReader, size: int) -> str | None:
    head = file.read(USER_BLOCK_BYTES)
    if line := _LINE.fullmatch(head):
        if size < int(line[2]):
            return f"it is cut short, at {size:,} of {int(line[2]):,} bytes"
        digest = hashlib.file_digest(file, "sha256").hexdigest().encode()
        is_whole = (digest, size) == (line[1], int(line[2]))
        return None if is_whole else "its checksum does not match, so it changed after the run"
    if head.startswith(_HDF5_SIGNATURE):  # the first release wrote no checksum
        return None
    return "it begins with neither a checksum nor HDF5's signature"
