"""What a firmware prints, stamped with the simulated time and kept within bounds."""

from __future__ import annotations

import os
import re
import tempfile
from collections import deque

_FIRST_LINES, _LAST_LINES, _LONGEST_LINE = 500, 2000, 400
_MOST_READ_BYTES = 200_000
# The lines of Python's crash report that are not about the user's code.
_OF_THE_HARNESS = re.compile(
    rb'  File "(<frozen runpy>|.*\bhil.firmware.\w+\.py)", line \d+ in |Extension modules: '
)


class Printed:
    """Collects the output of a firmware's processes. Of a flood it keeps the start and the end."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives with the bench)
        """Their standard output and standard error."""
        self._first: list[tuple[float, str]] = []
        self._last: deque[tuple[float, str]] = deque(maxlen=_LAST_LINES)
        self._count, self._unfinished = 0, b""

    @property
    def waiting_bytes(self) -> int:
        return os.fstat(self.file.fileno()).st_size

    def collect(self, time_s: float, *, is_last: bool = False) -> None:
        """Take what has been printed. The firmware must be at rest, since the file is emptied."""
        if not ((size := self.waiting_bytes) or (is_last and self._unfinished)):
            return
        self.file.seek(skipped := max(size - _MOST_READ_BYTES, 0))
        data = self.file.read()
        self.file.seek(0)
        self.file.truncate()
        if skipped:
            data = f"({skipped:,} bytes are left out)\n".encode() + data
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if self._unfinished and (is_last or len(self._unfinished) > _LONGEST_LINE):
            lines, self._unfinished = [*lines, self._unfinished], b""
        lines = [line for line in lines if not _OF_THE_HARNESS.match(line)]
        for line in lines:
            kept = self._first if len(self._first) < _FIRST_LINES else self._last
            kept.append((time_s, line[:_LONGEST_LINE].decode(errors="replace").rstrip()))
        self._count += len(lines)

    def last(self, count: int) -> list[str]:
        return [text for _, text in [*self._first, *self._last][-count:]]

    def take(self) -> list[tuple[float, str]]:
        """The lines since the last call, each with the end of the tick in which it was printed."""
        left_out = self._count - len(self._first) - len(self._last)
        gap = [(self._last[0][0], f"({left_out:,} lines are left out)")] if left_out else []
        lines, self._first, self._count = [*self._first, *gap, *self._last], [], 0
        self._last.clear()
        return lines
