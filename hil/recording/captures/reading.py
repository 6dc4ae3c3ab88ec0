"""Opening a capture. Its content decides the format, and its name does not."""

from __future__ import annotations

import io
import itertools
from pathlib import Path

from hil.errors import InputError
from hil.files.text import marked_encoding, read_bytes
from hil.recording.captures import binary, sizes
from hil.recording.captures.frames import Collector, Frames
from hil.recording.captures.lines import Asc, Candump, Trc
from hil.recording.captures.rtu import Exchanges, RtuText

Capture = Frames | Exchanges
_LineReader = Candump | Asc | Trc | RtuText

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
        _read_lines(reader, content, into)
        if isinstance(reader, RtuText):
            return reader.exchanges(path)
        format_name = reader.name
    if not len(into):
        cause = "; ".join([f"holds no CAN data frame, read as {format_name}", *into.all_notes()])
        raise InputError.at(path, cause)
    return into.frames(path, format_name)


def _lines(content: bytes) -> io.TextIOWrapper:
    # Frames are ASCII; comments and dates come in any code page.
    return io.TextIOWrapper(io.BytesIO(content), marked_encoding(content[:4]), errors="replace")


def _reader_for(path: Path, content: bytes, into: Collector) -> _LineReader:
    for line in itertools.islice(_lines(content), _LINES_TO_RECOGNISE):
        for kind in (Candump, Asc, Trc, RtuText):
            if kind.recognises(line.strip()):
                return kind(into)
    if not content.strip():
        raise InputError.at(path, "is empty")
    known = "candump, ASC, BLF, TRC, MF4 or the text of Modbus RTU pairs"
    first = next((line.strip() for line in _lines(content) if line.strip()), "")
    raise InputError.at(
        path,
        f"is not a capture in a known format: {known}. It begins {first[:40]!r}. If it is another "
        "CAN log, open it in SavvyCAN and save it as candump",
    )


def _read_lines(reader: _LineReader, content: bytes, into: Collector) -> None:
    unreadable = 0
    for number, line in enumerate(_lines(content), start=1):
        if not (text := line.strip()):
            continue
        is_open = not line.endswith("\n")
        try:
            reader.read(text, is_open)
        except (ValueError, LookupError):
            if is_open:
                into.notes.append(f"line {number}, the last, is cut and left out: {text[:60]!r}")
            elif (unreadable := unreadable + 1) <= _LINES_NAMED:
                into.notes.append(f"line {number} is unreadable and left out: {text[:60]!r}")
    if unreadable > _LINES_NAMED:
        into.notes.append(f"{unreadable} lines are unreadable in all")
