"""The rig's own process, as pytest sees it."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from hil.errors import RigError
from hil.replay.channel import CLOSED, Channel
from hil.replay.log import ALREADY_LOGGED, SessionLog

_MOST_STDERR_BYTES = 200_000
_LAST_LINES = 10


def start_host(answers: IO[bytes] | int, stderr: IO[bytes] | None) -> subprocess.Popen[bytes]:
    """Start a process that its first message makes the rig's own, a guardian or a rescuer."""
    # In a group of its own, so that Ctrl-C reaches pytest alone and the safe state is finished.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "hil.replay.host"],
        stdin=subprocess.PIPE,
        stdout=answers,
        stderr=stderr,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


class RigProcess:
    """Starts the process, sends it requests and waits for its answers."""

    def __init__(self, name: str, patience_s: float, log: SessionLog) -> None:
        self.retries: list[str] = []
        self.safe_state_failures: list[str] | None = None
        """What of the safe state could not be done; None until the process has said."""
        self.is_busy = False
        self._name, self._patience_s, self._log = name, patience_s, log
        self._last_words: str | None = None
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self._process = start_host(subprocess.PIPE, self._stderr)
        assert self._process.stdout
        assert self._process.stdin
        self._channel = Channel(self._process.stdout, self._process.stdin)
        self.send = self._channel.send

    @property
    def has_ended(self) -> bool:
        return self.safe_state_failures is not None or self._process.poll() is not None

    def wait(self, on_progress: Callable[[float], None] = lambda _: None) -> None:
        """Wait until what was asked is done. Its error is raised here."""
        self.is_busy, said = True, ""
        while True:
            match self._next():
                case ("progress", fraction):
                    on_progress(fraction)
                    self.send("alive")
                case ("waiting", holder) if holder and holder != said:
                    print(f"{self._name}: {(said := holder)}", file=sys.__stderr__)
                case ("done", _):
                    self.is_busy = False
                    return
                case ("error", error):
                    self.is_busy = False
                    raise type(error)(f"{self._name}: {error}")
                case ("closed", _) | None as last:
                    self._end()
                    how = "has ended" if last else f"gave no answer for {self._patience_s:.0f} s"
                    raise RigError(f"{self._name}: its process {how}. {self._last_words}")

    def close(self) -> None:
        self.send("close")
        deadline_s = time.monotonic() + self._patience_s
        while time.monotonic() < deadline_s and self._next() not in (None, CLOSED):
            pass
        self._end()

    def _end(self) -> None:
        try:
            self._process.wait(3.0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._log.error("the process did not end, and was killed")
            self._process.wait()
            # Its guardian takes over, and answers on the same pipe.
            while self._next() not in (None, CLOSED):
                pass
        self.is_busy = False
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()
        if self._last_words is None:
            self._log_the_end()

    def _log_the_end(self) -> None:
        """Log its exit status, and what a crash or a compiled library wrote to its stderr."""
        written, status = b"", self._process.returncode
        with suppress(OSError), self._stderr as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _MOST_STDERR_BYTES, 0))
            written = file.read()
        self._last_words = written[-2000:].replace(ALREADY_LOGGED, b"").decode(errors="replace")
        lines = written.split(b"\n")
        if status:
            # It may have died before it had logged these.
            lines[-_LAST_LINES:] = [n.replace(ALREADY_LOGGED, b"") for n in lines[-_LAST_LINES:]]
        lines = [line.partition(ALREADY_LOGGED)[0] for line in lines]
        if others := b"\n".join(filter(None, lines)).decode(errors="replace"):
            self._log.info(f"process {self._process.pid} wrote to stderr:\n{others}")
        self._log.info(f"process {self._process.pid} has ended with exit status {status}")

    def _next(self) -> tuple[str, Any] | None:
        message = self._channel.receive(self._patience_s)
        if message and message[0] == "safe":
            self.safe_state_failures = message[1]
        elif message and message[0] == "retries":
            self.retries = message[1]
        return message
