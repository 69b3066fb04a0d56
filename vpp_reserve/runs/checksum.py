"""The checksum of an HDF5 file, tried before it is parsed, as HDF5 can spin for ever on damage.

It is a line in the file's user block, the first 512 bytes, which HDF5 itself passes over.
"""

import hashlib
import re
import struct
from io import BufferedReader
from pathlib import Path

from vpp_reserve.errors import Fault, InputError

USER_BLOCK_BYTES = 512

_LINE = re.compile(rb"vpp-reserve sha256 ([0-9a-f]{64}) bytes (\d+)\n\0*")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUPERBLOCK = struct.Struct("<8sB31xQ")  # signature, version, and in version 0 the file's length
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # index and size; a heap's own header is as long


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
            return _cut_short(size, int(line[2]))
        digest = hashlib.file_digest(file, "sha256").hexdigest().encode()
        is_whole = (digest, size) == (line[1], int(line[2]))
        return None if is_whole else "its checksum does not match, so it changed after the run"
    if not head.startswith(_HDF5_SIGNATURE) or len(head) < _SUPERBLOCK.size:
        return "it begins with neither a checksum nor HDF5's signature"
    # The first release wrote no checksum. Look for the damage that HDF5 copes with worst.
    _, version, length = _SUPERBLOCK.unpack_from(head)
    if version == 0 and size < length:
        return _cut_short(size, length)
    data = head + file.read()
    for heap in re.finditer(_HEAP_SIGNATURE, data):
        if not _heap_is_whole(data, heap.start()):
            return f"its texts from byte {heap.start():,} are broken"
    return None


def _cut_short(size: int, length: int) -> str:
    return f"it is cut short, at {size:,} of {length:,} bytes"


def _heap_is_whole(data: bytes, start: int) -> bool:
    """Walk one of HDF5's global heaps. HDF5's own walk never gets past an entry of size 0."""
    header = _HEAP_ENTRY.size
    if start + header > len(data):
        return False
    end, place = start + _HEAP_ENTRY.unpack_from(data, start)[1], start + header
    if end > len(data):
        return False
    while place + header <= end:
        index, size = _HEAP_ENTRY.unpack_from(data, place)
        if index == 0:  # the free space, which comes last
            return bool(place + size == end)
        place += header + (size + 7) // 8 * 8
    return bool(place <= end)
