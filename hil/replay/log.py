"""The log of what a rig did and when: one file for each session, shared by its processes.

Nothing here raises or waits for the disk while the rig is driven, since a log must never hold up
the safe state.
"""

from __future__ import annotations

import io
import itertools
import logging
import os
import queue
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from datetime import datetime
from pathlib import Path

from hil.errors import RigError
from hil.files.text import printable

ALREADY_LOGGED = b"\0"
"""Begins each line on the rig process's stderr that is in the log too."""
_LOG_LINE = "\nThe rig's log is "
_MOST_QUEUED = 10_000
_FLUSH_S = 1.0
_LONGEST_PRINT = 4096

_log = logging.getLogger(__name__)


class LogWriter(logging.Handler):
    """Appends records to a file from a thread of its own, and drops what cannot be written."""

    def __init__(self, path: Path | None, process: str) -> None:
        super().__init__()
        self.now_s: Callable[[], float] | None = None
        """The rig's clock, once there is one."""
        self.gather_s = 0.0
        """How long a line may wait for others, to be written with them."""
        self._process, self._is_awaited = process, threading.Event()
        self._queue: queue.SimpleQueue[str | threading.Event | None] = queue.SimpleQueue()
        self._is_open = False
        if path:
            with suppress(RuntimeError):
                threading.Thread(target=self._write_queued, args=(path,), daemon=True).start()
                self._is_open = True

    def handle(self, record: logging.LogRecord) -> bool:
        # In place of `emit`, which is called under a lock.
        if self._is_open and self._queue.qsize() < _MOST_QUEUED:
            with suppress(Exception):
                self._queue.put(self.format(record))
        return True

    def format(self, record: logging.LogRecord) -> str:
        wall = datetime.fromtimestamp(record.created).astimezone().isoformat(" ", "milliseconds")
        clock = f"{self.now_s():.3f}" if self.now_s else "-"
        head = f"{wall} {self._process:8} {clock:>10} {record.levelname:7} "
        lines = map(printable, record.getMessage().rstrip().split("\n"))
        return head + f"\n{head}| ".join(lines) + "\n"

    def flush(self) -> None:
        """Wait until all is written, but not for a disk that hangs."""
        if self._is_open:
            self._is_awaited.set()
            self._queue.put(written := threading.Event())
            written.wait(_FLUSH_S)

    def close(self) -> None:
        self.flush()
        self._is_open = False
        self._queue.put(None)
        super().close()

    def _write_queued(self, path: Path) -> None:
        gap = ""
        while True:
            entries = [self._queue.get()]
            self._is_awaited.wait(self.gather_s)
            entries += [self._queue.get() for _ in range(self._queue.qsize())]
            if text := "".join(entry for entry in entries if isinstance(entry, str)):
                try:
                    # Without O_CREAT, so that a log that was deleted does not come back.
                    with os.fdopen(os.open(path, os.O_WRONLY | os.O_APPEND), "ab") as file:
                        file.write((gap + text).encode())
                    gap = ""
                except OSError:
                    gap = "\n(some lines could not be written)\n"
            for entry in entries:
                if isinstance(entry, threading.Event):
                    entry.set()
            if None in entries:
                return


class SessionLog:
    """Makes a session's file, writes pytest's own lines to it, and names it in faults.

    With no folder it is a temporary file, which is kept only if a fault named it.
    """

    def __init__(self, rig_name: str, folder: Path | None) -> None:
        self.path: Path | None = None
        with suppress(OSError):
            self.path = _new_file(re.sub(r"[^\w-]+", "-", rig_name), folder)
        self._is_kept = folder is not None
        self._writer = LogWriter(self.path, "session")

    def info(self, text: str) -> None:
        self._write(logging.INFO, text)

    def error(self, text: str) -> None:
        self._write(logging.ERROR, text)

    @contextmanager
    def named_in_faults(self) -> Iterator[None]:
        """Log a rig fault that passes, and end its message with the log's path."""
        try:
            yield
        except RigError as error:
            self.error(f"{type(error).__name__}: {error}")
            self._writer.flush()
            if self._has_lines():
                self._is_kept = True
                error.args = (str(error).rstrip() + _LOG_LINE + printable(str(self.path)),)
            raise

    def close(self) -> None:
        self._writer.close()
        if self.path and not self._is_kept:
            with suppress(OSError):
                self.path.unlink()

    def _write(self, level: int, text: str) -> None:
        # Past the logger, which all the sessions in this process share.
        self._writer.handle(logging.LogRecord(_log.name, level, "", 0, text, None, None))

    def _has_lines(self) -> bool:
        with suppress(OSError):
            return self.path is not None and self.path.stat().st_size > 0
        return False


def without_log_line(message: str) -> str:
    """A fault's message for quoting, without the last line that names the log."""
    return message.rsplit(_LOG_LINE, 1)[0]


def _new_file(stem: str, folder: Path | None) -> Path:
    """Create an empty file that no other session has."""
    if folder is None:
        descriptor, name = tempfile.mkstemp(".log", "bms-hil-")
        os.close(descriptor)
        return Path(name)
    folder.mkdir(parents=True, exist_ok=True)
    path, numbers = folder.absolute() / f"{stem}.log", itertools.count(2)
    while True:
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            return path
        path = path.with_name(f"{stem}.{next(numbers)}.log")


class _PrintedLines(io.RawIOBase):
    """Logs each line that Python code prints, and copies it to the real stderr."""

    _unfinished = b""

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 2

    def write(self, data: bytes) -> int:  # type: ignore[override]
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if len(self._unfinished) > _LONGEST_PRINT:
            lines, self._unfinished = [*lines, self._unfinished], b""
        for line in filter(None, lines):
            _log.info("printed: %s", line.decode(errors="replace"))
            # A crash may leave the log's thread no time for the last words.
            with suppress(OSError):
                os.write(2, ALREADY_LOGGED + line + b"\n")
        return len(data)


@contextmanager
def logging_to(path: Path | None, process: str) -> Iterator[LogWriter]:
    """Send this whole process's "hil" loggers and prints to the file."""
    writer, logger = LogWriter(path, process), logging.getLogger("hil")
    logger.addHandler(writer)
    logger.setLevel(logging.INFO)
    # A handler that a driver gives the root logger would print each line, and so log it again.
    logger.propagate = False
    printed = io.TextIOWrapper(_PrintedLines(), "utf-8", "backslashreplace", write_through=True)  # type: ignore[type-var]
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            yield writer
    finally:
        # It ends a line that was left unfinished.
        with suppress(ValueError):
            printed.write("\n")
        writer.close()
