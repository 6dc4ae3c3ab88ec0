"""Starting, clocking and stopping the virtual bench from the process that uses it."""

from __future__ import annotations

import json
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from hil.errors import InputError, RigError
from hil.links.kinds import LinkConfig
from hil.virtual.control import BenchControl
from hil.virtual.spec import HOST, BenchSpec

__all__ = ["BenchProcess", "BenchSpec"]

_START_S = 60.0
_REPLY_S = 10.0
# In an orderly end, a firmware may take its time to write its coverage.
_EXIT_S, _DYING_S = 8.0, 2.0
_LAST_LINES = 8


class BenchProcess(BenchControl):
    """A virtual bench in a process of its own, on sockets and ptys.

    `on_wait` is called while a firmware keeps the bench busy, with any advice for the user.
    """

    def __init__(self, spec: BenchSpec, on_wait: Callable[[str], None] = lambda _: None) -> None:
        super().__init__(spec.real_time)
        self._on_wait = on_wait
        self._unread = b""
        self._unanswered = 0
        self._failure: str | None = None
        with ExitStack() as resources, socket.create_server((HOST, 0)) as listener:
            self._stderr = resources.enter_context(tempfile.TemporaryFile())
            with tempfile.TemporaryFile() as stdin:
                pickle.dump((spec, listener.getsockname()[1]), stdin)
                stdin.seek(0)
                self._process = subprocess.Popen(
                    # -P: a lab's own files must not stand in for the package's imports.
                    [sys.executable, "-P", "-m", "hil.virtual"],
                    stdin=stdin,
                    stdout=subprocess.DEVNULL,
                    stderr=self._stderr,
                    env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                    # Ctrl-C must not reach the bench: the rig has yet to be made safe.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            resources.callback(self._end_process)
            self._clock = resources.enter_context(self._accept(listener))
            self._clock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clock.settimeout(_START_S)
            links = self._exchange(None)["links"]
            self._clock.settimeout(_REPLY_S)
            self._resources = resources.pop_all()
        self.links = {name: LinkConfig.model_validate(link) for name, link in links.items()}
        self.pid = self._process.pid

    def stop(self) -> None:
        self._failure = self._failure or "the virtual bench has been stopped"
        self._resources.close()

    def _accept(self, listener: socket.socket) -> socket.socket:
        listener.settimeout(0.1)
        deadline_s = time.monotonic() + _START_S
        while self._process.poll() is None and time.monotonic() < deadline_s:
            with suppress(TimeoutError):
                return listener.accept()[0]
        raise self._fail("did not start")

    def _exchange(self, request: Mapping[str, Any] | None) -> dict[str, Any]:
        if self._failure is not None:
            raise RigError(self._failure)
        try:
            if request is not None:
                self._clock.sendall(json.dumps(request).encode("ascii") + b"\n")
            self._unanswered += 1
            # More than one is due if Ctrl-C cut a request short.
            while self._unanswered:
                reply: dict[str, Any] = json.loads(self._read_line())
                if "waiting" in reply:
                    self._on_wait(reply["waiting"])
                    continue
                self._unanswered -= 1
        except TimeoutError:
            raise self._fail("does not answer") from None
        except OSError:
            raise self._fail("has died") from None
        if "input_error" in reply:
            raise InputError(reply["input_error"])
        if "error" in reply:
            raise RigError(f"the virtual bench: {reply['error']}")
        return reply

    def _read_line(self) -> bytes:
        while b"\n" not in self._unread:
            data = self._clock.recv(1 << 16)
            if not data:
                raise ConnectionError
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        return line

    def _fail(self, what: str) -> RigError:
        self._end_process(_DYING_S)
        self._stderr.seek(0)
        lines = self._stderr.read().decode("utf-8", "replace").splitlines()[-_LAST_LINES:]
        head = f"the virtual bench {what} (exit status {self._process.returncode})"
        self._failure = "\n".join([head, *lines])
        return RigError(self._failure)

    def _end_process(self, patience_s: float = _EXIT_S) -> None:
        try:
            self._process.wait(patience_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
