"""A user's firmware in a process of its own, as the bench sees it."""

from __future__ import annotations

import os
import pickle
import re
import secrets
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from hil.errors import InputError
from hil.firmware.channel import HOST, WorkerChannel
from hil.firmware.printed import Printed
from hil.firmware.protocol import Sensed
from hil.firmware.source import Source
from hil.firmware.tasks import TickResult

_LOAD_S, _EXIT_S, _WAKE_S = 60.0, 5.0, 0.1
_MOST_PRINTED_BYTES = 100_000_000
_PHASES = {"load": "as it was loaded", "power_on": "at power-on", "save": "as it saved its memory"}
_WINDOWS_CRASHES = {
    0xC0000005: "an access violation",
    0xC000001D: "an illegal instruction",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000409: "an abort",
}
# Python itself would be reported for leaks.
_ASAN_OPTIONS = "detect_leaks=0:abort_on_error=1:print_legend=0"

Result = TypeVar("Result")


class FirmwareDiedError(Exception):
    """The firmware crashed, raised or hung. The text completes "The firmware ..."."""

    def __init__(self, what: str, uptime_s: float | None = None) -> None:
        super().__init__(what)
        self.uptime_s = uptime_s
        """The time of the step in which it did, if it was in one."""


class FirmwareProcess:
    """Starts the process, and calls its `TaskRunner` under a time-out.

    `on_wait` is called while an answer takes long, with any advice for the user. It may raise.
    """

    def __init__(
        self, source: Source, scratch: Path, printed: Printed, on_wait: Callable[[str], None]
    ) -> None:
        self._source, self._printed, self._on_wait = source, printed, on_wait
        self._progress = scratch / "progress"
        with self._progress.open("r+b" if self._progress.exists() else "wb") as file:
            file.write(bytes(8))
        self._token, self._phase = secrets.token_bytes(16), "load"
        self._socket = socket.create_server((HOST, 0))
        self._channel: WorkerChannel | None = None
        self._pid: int | None = None
        try:
            self._process = subprocess.Popen(
                # -u leaves C's stdout unbuffered too, so that a crash loses no last words.
                [*source.run_under, sys.executable, "-P", "-u", "-m", "hil.firmware.worker"],
                stdin=subprocess.PIPE,
                stdout=printed.file,
                stderr=printed.file,
                cwd=source.folder,
                env={**os.environ, "PYTHONIOENCODING": "utf-8", **_for_sanitizer(source)},
            )
        except OSError as error:
            self._socket.close()
            program = (*source.run_under, sys.executable)[0]
            raise InputError(f"{program} cannot be started: {error.strerror}") from None
        assert self._process.stdin
        with suppress(OSError):
            pickle.dump(
                (source, scratch, self._socket.getsockname()[1], self._token), self._process.stdin
            )
            self._process.stdin.flush()

    def has_loaded(self, *, wait: bool) -> bool:
        """Whether it is ready to be powered on. Without `wait`, this never takes long."""
        while self._pid is None:
            is_quiet = not select.select([self._socket], [], [], 0)[0]
            if not wait and is_quiet and self._process.poll() is None:
                return False
            if self._channel is None:
                self._await(self._accept, _LOAD_S)
            else:
                self._pid = self._answer(_LOAD_S)
        return True

    def power_on(self, memory: bytes) -> None:
        self._call("power_on", memory)

    def run(self, sensed: Sensed) -> TickResult:
        result: TickResult = self._call("run", sensed)
        return result

    def save(self) -> bytes:
        memory: bytes = self._call("save")
        return memory

    def follow_affinity(self) -> None:
        """Run on the cores of this process, since the two only ever take turns."""
        if sys.platform == "linux" and self._pid:
            with suppress(OSError):
                os.sched_setaffinity(self._pid, os.sched_getaffinity(0))

    def close(self) -> None:
        """Let it exit in order, or else end it."""
        self._socket.close()
        try:
            self._process.wait(_EXIT_S if self._pid else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def _accept(self) -> None:
        self._socket.settimeout(_WAKE_S)
        connection, _ = self._socket.accept()
        connection.settimeout(_EXIT_S)
        # Any process on this PC could have connected, and what it sends would be unpickled.
        if connection.recv(len(self._token)) != self._token:
            return connection.close()
        self._socket.close()
        connection.settimeout(_WAKE_S)
        self._socket, self._channel = connection, WorkerChannel(connection)
        return None

    def _call(self, method: str, *arguments: object) -> Any:
        assert self._channel
        self._phase = method
        try:
            self._channel.send((method, arguments))
        except OSError:
            raise self._ended() from None
        return self._answer(self._source.timeout_s)

    def _answer(self, patience_s: float) -> Any:
        assert self._channel
        outcome, content = self._await(self._channel.receive, patience_s)
        if outcome == "bad input":
            raise InputError(content)
        if outcome == "raised":
            raise self._died(f"raised {content}")
        return content

    def _await(self, receive: Callable[[], Result], patience_s: float) -> Result:
        """Wait as long as it goes from step to step. A stall of the whole PC counts as one wake."""
        waited_s, step_s, is_debugged = 0.0, None, self._source.waits_for_debugger
        while True:
            try:
                return receive()
            except TimeoutError:
                if self._process.poll() is not None:
                    raise self._ended() from None
            except (OSError, pickle.UnpicklingError):
                raise self._ended() from None
            waited_s = _WAKE_S + (waited_s if step_s == (step_s := self._uptime_s()) else 0.0)
            is_flooding = self._printed.waiting_bytes > _MOST_PRINTED_BYTES and waited_s > _WAKE_S
            if is_flooding or (waited_s > patience_s and not is_debugged):
                self._interrupt()
                how_long = f"{waited_s:.1f} s" if is_flooding else f"{patience_s:g} s"
                hint = "" if is_flooding or self._phase == "load" else " (virtual_bms.timeout_s)"
                raise self._died(f"hung: it did not return in {how_long} of wall time{hint}")
            advice = f"the firmware waits for a debugger: gdb -p {self._pid}"
            try:
                self._on_wait(advice if is_debugged and self._phase == "power_on" else "")
            except BaseException:
                # Its answer would be taken for that of the next call.
                self._process.kill()
                raise

    def _interrupt(self) -> None:
        """End a process that hangs. On SIGABRT, Python prints where a class was."""
        if sys.platform != "win32" and self._pid:
            with suppress(OSError, subprocess.TimeoutExpired):
                os.kill(self._pid, signal.SIGABRT)
                self._process.wait(_EXIT_S)
        self._process.kill()

    def _ended(self) -> FirmwareDiedError:
        try:
            status = self._process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            return self._died("broke its connection to the bench")
        if status < 0:
            name = next((s.name for s in signal.Signals if s == -status), f"signal {-status}")
            return self._died(f"crashed with {name} ({signal.strsignal(-status)})")
        if status in _WINDOWS_CRASHES:
            return self._died(f"crashed with {_WINDOWS_CRASHES[status]} ({status:#X})")
        return self._died(f"exited with status {status}")

    def _died(self, what: str) -> FirmwareDiedError:
        if self._phase == "run":
            return FirmwareDiedError(what, self._uptime_s())
        return FirmwareDiedError(f"{what}, {_PHASES[self._phase]}")

    def _uptime_s(self) -> float:
        return int.from_bytes(self._progress.read_bytes(), sys.byteorder) / 1e9


def _for_sanitizer(source: Source) -> dict[str, str]:
    """The variables that a library built with GCC's AddressSanitizer needs, to load into Python."""
    if source.kind != "library" or source.path is None:
        return {}
    try:
        runtime = re.search(rb"\0(libasan\.so\.\d+)\0", source.path.read_bytes())
    except OSError:
        return {}
    if runtime is None:
        return {}
    return {
        "LD_PRELOAD": f"{runtime[1].decode()} {os.environ.get('LD_PRELOAD', '')}".strip(),
        "ASAN_OPTIONS": f"{_ASAN_OPTIONS}:{os.environ.get('ASAN_OPTIONS', '')}",
    }
