"""How large a capture may be, and unpacking one within that."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError
from hil.files.text import MB

MAX_CAPTURE_BYTES = 8000 * MB
MAX_PACKING = 100
"""Unpacked size over packed size. It holds only past `ALWAYS_UNPACKED_BYTES`."""
ALWAYS_UNPACKED_BYTES = 250 * MB
GZIP_MARK = b"\x1f\x8b"

_GZIP, _ZLIB = 31, 15
_PIECE_BYTES = 16_384
_BLF_OBJECT = struct.Struct("<4s4xLLH14x")
_BLF_CONTAINER, _BLF_PACKED = 10, 2


def gunzipped(path: Path, packed: bytes, notes: list[str]) -> bytes:
    """Unpacks gzip, even a killed logger's, of which `gzip.decompress` would give nothing."""
    whole = io.BytesIO()
    try:
        # Measured before any of it is kept, so that a refusal needs no memory.
        _check(path, len(packed), _gzip_pieces(packed, []))
        whole.writelines(_gzip_pieces(packed, notes))
    except zlib.error as error:
        raise InputError.at(path, f"is a damaged gzip file: {error}") from None
    return whole.getvalue()


def check_blf(path: Path, content: bytes) -> None:
    """Refuses a BLF file that unpacks to too much.

    python-can unpacks a container of any size. Damage is left for it to report.
    """
    with suppress(zlib.error):
        _check(path, len(content), _blf_pieces(content))


def _check(path: Path, packed_bytes: int, pieces: Iterable[bytes]) -> None:
    most = min(MAX_CAPTURE_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * packed_bytes))
    size = 0
    for piece in pieces:
        if (size := size + len(piece)) > most:
            cause = f"unpacks to more than {most / MB:,.0f} MB, the limit for a capture of its size"
            raise InputError.at(path, cause)


def _gzip_pieces(packed: bytes, notes: list[str]) -> Iterator[bytes]:
    start: int | None = 0
    while start is not None and packed.startswith(GZIP_MARK, start):
        start = yield from _stream(packed, start, _GZIP)
    if start is None:
        notes.append("the gzip file is cut short; its end is missing")


def _blf_pieces(content: bytes) -> Iterator[bytes]:
    start = int.from_bytes(content[4:8], "little")
    while start + _BLF_OBJECT.size <= len(content):
        mark, size, kind, method = _BLF_OBJECT.unpack_from(content, start)
        if mark != b"LOBJ":
            return
        if (kind, method) == (_BLF_CONTAINER, _BLF_PACKED):
            yield from _stream(content, start + _BLF_OBJECT.size, _ZLIB)
        start += max(size + size % 4, 1)


def _stream(packed: bytes, start: int, wbits: int) -> Generator[bytes, None, int | None]:
    """Returns where the stream ends, or None if it is cut."""
    stream = zlib.decompressobj(wbits)
    for at in range(start, len(packed), _PIECE_BYTES):
        piece = packed[at : at + _PIECE_BYTES]
        yield stream.decompress(piece)
        if stream.eof:
            return at + len(piece) - len(stream.unused_data)
    return None
