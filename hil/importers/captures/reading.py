"""Opening a capture. Its content decides the format, and its name does not."""

from __future__ import annotations

import io
import itertools
from pathlib import Path

from hil.errors import InputError
from hil.files.encoding import find_encoding, marked_encoding
from hil.files.text import read_bytes
from hil.importers.captures import binary, sizes
from hil.importers.captures.busmaster import Busmaster
from hil.importers.captures.frames import Collector, DamagedError, Frames
from hil.importers.captures.line_reader import LineReader, RefusedError
from hil.importers.captures.lines import Asc, Candump, Trc
from hil.importers.captures.rtu import Exchanges, RtuText
from hil.importers.captures.savvycan import SavvyCan

Capture = Frames | Exchanges

_TEXT_FORMATS: tuple[type[LineReader], ...] = (Candump, Asc, Trc, RtuText, SavvyCan, Busmaster)
_LINES_TO_RECOGNISE = 2000
_LINES_NAMED = 20


def read_capture(path: Path) -> Capture:
    into = Collector()
    content = read_bytes(path, sizes.MAX_CAPTURE_BYTES)
    if content.startswith(sizes.GZIP_MARK):
        content = sizes.gunzipped(path, content, into.notes)
    if content.startswith(binary.BLF_MARK):
        format_name = "BLF"
        sizes.check_blf(path, content)
        binary.read_blf(path, content, into)
    elif content.startswith(binary.MF4_MARKS):
        format_name = "MF4"
        binary.read_mf4(path, content, into)
    else:
        reader = _reader_for(path, content, into)
        _read_lines(path, reader, content, into)
        if isinstance(reader, RtuText):
            return reader.exchanges(path)
        format_name = reader.name
    if not len(into):
        cause = "; ".join([f"holds no CAN data frame, read as {format_name}", *into.all_notes()])
        raise InputError.at(path, cause)
    return into.frames(path, format_name)


def _lines(content: bytes) -> io.TextIOWrapper:
    # Frames are ASCII; comments and dates come in any code page. A run of zeros is no UTF-16.
    head = content[:400]
    is_wide = b"\0" in head and b"\0\0" not in head
    encoding = find_encoding(head)[0] if is_wide else marked_encoding(head)
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def _bare(line: str) -> str:
    """Without blanks, or the byte-order mark of a file that was joined on."""
    return line.removeprefix("\ufeff").strip()


def _reader_for(path: Path, content: bytes, into: Collector) -> LineReader:
    head = [_bare(line) for line in itertools.islice(_lines(content), _LINES_TO_RECOGNISE)]
    for line, kind in itertools.product(head, _TEXT_FORMATS):
        if kind.recognises(line):
            reader = kind(into)
            reader.preview(head)
            return reader
    if not content.strip():
        raise InputError.at(path, "is empty")
    known = "candump, ASC, BLF, TRC, MF4, SavvyCAN's CSV, BUSMASTER's log or Modbus RTU text"
    first = next((line.strip() for line in _lines(content) if line.strip()), "")
    raise InputError.at(
        path,
        f"is not a capture in a known format: {known}. It begins {first[:40]!r}. If it is another "
        "CAN log, open it in SavvyCAN and save it as candump",
    )


def _read_lines(path: Path, reader: LineReader, content: bytes, into: Collector) -> None:
    unreadable = 0
    for number, line in enumerate(_lines(content), start=1):
        if not (text := _bare(line)):
            continue
        is_open = not line.endswith("\n")
        try:
            reader.read(text, is_open)
        except RefusedError as refusal:
            raise InputError.at(path, str(refusal), number) from None
        except (ValueError, LookupError) as error:
            if is_open:
                into.notes.append(f"line {number}, the last, is cut and left out: {text[:60]!r}")
            elif (unreadable := unreadable + 1) <= _LINES_NAMED:
                cause = error if isinstance(error, DamagedError) else f"not {reader.name}'s form"
                note = f"line {number} is unreadable and left out: {text[:60]!r} ({cause})"
                into.notes.append(note)
    if unreadable > _LINES_NAMED:
        into.notes.append(f"{unreadable} lines are unreadable in all")
    try:
        reader.finish()
    except RefusedError as refusal:
        raise InputError.at(path, str(refusal)) from None
