"""What the readers of text captures have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

from hil.importers.captures.frames import Collector, DamagedError


class RefusedError(Exception):
    """The whole file cannot be read rightly. The text says why, and what to do."""


class LineReader(ABC):
    """Reads one format line by line into a collector."""

    name: ClassVar[str]

    def __init__(self, into: Collector) -> None:
        self._into = into

    @classmethod
    @abstractmethod
    def recognises(cls, line: str) -> bool:
        """Whether this line shows the file to be of this format."""

    def preview(self, lines: Sequence[str]) -> None:  # noqa: B027
        """Sees the file's first lines before any is read."""

    @abstractmethod
    def read(self, line: str, is_open: bool) -> None:
        """Takes one line. A ValueError or a LookupError leaves it out.

        `is_open` marks a last line with no line end, which is read only if it proves itself whole.
        """

    def finish(self) -> None:  # noqa: B027
        """Settles what only the whole file shows."""


def hex_bytes(words: Sequence[str], length: int) -> bytes:
    if len(words) != length:
        raise DamagedError(f"it has {len(words)} data bytes and says {length}")
    with suppress(ValueError):
        if len(data := bytes.fromhex(" ".join(words))) == length and all(words):
            return data
    raise DamagedError("a data byte is not two hex digits")
