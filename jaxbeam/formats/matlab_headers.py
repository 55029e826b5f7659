"""The sizes that a v5 .mat file declares, read without its data."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO

from jaxbeam.files import Declared

_V5_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_COMPRESSED, _COMPLEX = 15, 0x800
# Bytes an entry by class: cell, struct, object, text, and the numbers from double to uint64.
_ENTRY_BYTES = {1: 8, 2: 8, 3: 8, 4: 2} | dict(enumerate([8, 4, 1, 1, 2, 2, 4, 4, 8, 8], start=6))


def declared_v5(stream: IO[bytes]) -> Iterator[Declared]:
    """`scipy.io.whosmat` misses imaginary parts, and all that a cell or struct holds."""
    order = _V5_BYTE_ORDERS.get(stream.read(128)[124:])
    while order and len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(f"{order}2I", tag)
        end, start = stream.tell() + length, stream.read(min(length, 2048))
        head = zlib.decompressobj().decompress(start, 512) if kind == _COMPRESSED else tag + start
        if len(head) >= 48:
            stored, flags, axes_bytes = struct.unpack_from(f"{order}4xI8xI8xI", head)
            if entry := _ENTRY_BYTES.get(flags & 0xFF):
                shape = struct.unpack_from(f"{order}{axes_bytes // 4}i", head, 32)
                size = math.prod(shape) * entry * (2 if flags & _COMPLEX else 1)
                name = _v5_name(head[32 + 8 * math.ceil(axes_bytes / 8) :], order)
                yield Declared(name, shape, max(size, stored))
        stream.seek(end)


def _v5_name(element: bytes, order: str) -> str:
    """Up to four letters are packed into the tag itself."""
    kind, length = struct.unpack_from(f"{order}2I", element)
    text = element[4 : 4 + (kind >> 16)] if kind >> 16 else element[8 : 8 + length]
    return text.decode("latin1")
