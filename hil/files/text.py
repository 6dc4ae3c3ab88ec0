"""Reads text from any editor, and writes files whole or not at all."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from hil.errors import InputError, storage_error
from hil.files.encoding import decode

MB = 1_000_000
MAX_TEXT_BYTES = 4 * MB


def read_bytes(path: Path, most_bytes: int) -> bytes:
    whole = io.BytesIO()
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # In pieces, since a pipe or a device states no size.
            while size <= most_bytes and (piece := file.read(MB)):
                whole.write(piece)
                size = max(size, whole.tell())
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}") from None
    if size > most_bytes:
        limit = f"{most_bytes / MB:,g} MB"
        raise InputError.at(path, f"is larger than {limit}, the limit for this kind of file")
    return whole.getvalue()


def read_text(path: Path) -> str:
    """Reads UTF-8, UTF-16, cp1252 or cp949, with every line end as a line feed."""
    raw = read_bytes(path, MAX_TEXT_BYTES)
    try:
        text, guess = decode(raw)
    except ValueError:
        raise InputError.at(path, "is not text in UTF-8, UTF-16, cp1252 or cp949") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if guess and "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError.at(path, "mixes UTF-8 with another encoding; type the line again", line)
    if guess:
        _warn_once(
            f"{path} is not UTF-8 and is read as {guess}; if names look wrong, save as UTF-8"
        )
    return text


@cache
def _warn_once(text: str) -> None:
    logging.getLogger("hil").warning(printable(text))


def printable(text: str) -> str:
    """The text with a space for each control character, so that it stays one inert line."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


@contextmanager
def replacing(path: Path, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block ends well."""
    try:
        # First, since a path such as new/../log.csv leads nowhere until its folder is made.
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            if not path.is_file():
                kind = "folder" if path.is_dir() else "device or a pipe"
                raise InputError.at(path, f"is a {kind}; name a file to write")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError.at(path, "is also an input; choose another output file")
        # The suffix stays last, because writers choose their format by it.
        scratch = path.with_name(f".{os.getpid()}.{path.name}")
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise storage_error(path, error) from None
