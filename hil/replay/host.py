"""The process that owns a rig's links and clock, and guards it.

It is apart from pytest, so that judging and plotting cannot starve the loop, and so that the rig
is still made safe when pytest is killed or hangs. On hardware a second one, the guardian, stands by
in case this one is killed.
"""

from __future__ import annotations

import logging
import math
import os
import pickle
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO

from hil.errors import HilError, RigError
from hil.replay.channel import CLOSED, Channel
from hil.replay.log import LogWriter, logging_to
from hil.replay.loop import Loop
from hil.replay.process import start_host
from hil.replay.request import Request
from hil.replay.rescue import rescue
from hil.rig.affinity import sharing_a_core
from hil.rig.open_links import OpenLinks
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import Rig
from hil.virtual.control import BenchControl

_PROGRESS_PERIOD_S = 0.1
_IDLE_FAULT_PERIOD_S = 60.0
_ADVICE_PERIOD_S = 10.0
_SLOW_TICK_S = 3.0
# In lockstep steps may begin every few milliseconds, and a write for each would slow the loop.
_LOCKSTEP_LOG_PERIOD_S = 0.2
_PROCESS_NAMES = {"open": "rig", "guard": "guardian", "rescue": "rescuer"}
"""What the first message makes of this process, as the log calls it."""

# Not __name__, which here is "__main__".
_log = logging.getLogger("hil.replay.host")


class _IdleFaults:
    """Logs the faults between tests: one a minute, and how many others there were."""

    def __init__(self) -> None:
        self._logged_s, self._others = -math.inf, 0

    def add(self, error: HilError) -> None:
        if time.monotonic() - self._logged_s < _IDLE_FAULT_PERIOD_S:
            self._others += 1
            return
        self.end()
        self._logged_s = time.monotonic()
        _log.warning("a fault between tests: %s", error)

    def end(self) -> None:
        """Log the count so far. The next fault is logged at once."""
        if self._others:
            _log.warning("more ticks between tests had a fault: %d", self._others)
        self._logged_s, self._others = -math.inf, 0


@dataclass
class _Host:
    """Opens the rig, and serves pytest's requests until it is told to stop or pytest is gone."""

    channel: Channel
    answers: IO[bytes]
    rig: Rig
    options: RunOptions
    log_path: Path | None
    stopping: bool = False
    _idle_faults: _IdleFaults = field(default_factory=_IdleFaults)
    _progress_sent_s: float = 0.0
    _advice: str = ""
    _advised_s: float = 0.0
    _held_up_since_s: float = math.inf
    _awaits_answer: bool = False
    _last_request_s: float = field(default_factory=time.monotonic)

    def serve(self, log: LogWriter) -> None:
        def run() -> None:
            # An error is told after the safe state, so that pytest hears of both together.
            with ExitStack() as stack:
                self._open_and_serve(stack, log)

        self._attempt(run, answer_when_done=False)

    def _start_guardian(self, stack: ExitStack) -> Callable[[], None]:
        """Start the guardian now, since a start takes seconds. Returns what arms it."""
        guardian = stack.enter_context(start_host(self.answers, None))
        stack.callback(guardian.kill)

        def arm() -> None:
            assert guardian.stdin
            with suppress(OSError):
                content = (self.rig, self.options, self.log_path)
                guardian.stdin.write(pickle.dumps(("guard", content)))
                guardian.stdin.flush()

        return arm

    def _open_and_serve(self, stack: ExitStack, log: LogWriter) -> None:
        rig, options = self.rig, self.options
        # A virtual bench ends with this process, and needs no guardian.
        arm_guardian = None if rig.virtual else self._start_guardian(stack)
        connection, bench = prepare(stack, rig, options, self._on_lock_wait, self._on_bench_wait)
        log.now_s = connection.clock.now_s
        real_time = not options.in_lockstep(rig)
        log.gather_s = 0.0 if real_time else _LOCKSTEP_LOG_PERIOD_S
        loop = Loop(connection, options)
        if arm_guardian:
            arm_guardian()
        connection.open(listen=real_time)
        stack.callback(self._idle_faults.end)
        stack.callback(connection.links.log_counts)
        stack.callback(lambda: self.channel.send("retries", connection.links.retries))
        stack.callback(lambda: self.channel.send("safe", connection.safe_state.reach()))
        loop.emulated.switch_on()
        _log.info("the rig is open")
        self.channel.send("done")
        self._last_request_s = time.monotonic()
        while not self.stopping:
            message = self.channel.receive(0.0 if real_time else 0.2)
            if message is None:
                if real_time:
                    self._idle(loop)
                continue
            self._last_request_s, self._held_up_since_s = time.monotonic(), math.inf
            if message[0] == "replay":
                self._attempt(partial(self._replay, loop, bench, connection.links, *message[1]))
                self._last_request_s = time.monotonic()
            elif message[0] not in ("abort", "alive"):
                _log.info("closing: %s", _cause_of(message))
                return
        _log.info("closing")

    def _idle(self, loop: Loop) -> None:
        if time.monotonic() - self._last_request_s > (most_s := self.rig.file.idle_timeout_s):
            raise RigError(
                f"no test used it for {most_s:g} s (idle_timeout_s), so it was made safe"
            )
        try:
            loop.emulated.idle()
        except HilError as error:
            # No test is running to be told. A fault that lasts breaks the next one.
            self._idle_faults.add(error)
            time.sleep(self.rig.tick_s)

    def _replay(
        self,
        loop: Loop,
        bench: BenchControl | None,
        links: OpenLinks,
        request: Request,
        folder: Path,
    ) -> None:
        self._awaits_answer = False
        self._idle_faults.end()
        _log.info("replay of %r %s, into %s", request.profile.name, request.conditions, folder)
        stepped = bench if self.options.in_lockstep(self.rig) else None
        try:
            with sharing_a_core(stepped.pid) if stepped else nullcontext():
                if stepped:
                    stepped.rewind(links.frames_sent)
                loop.replay(request, folder, self._on_tick)
        finally:
            links.log_counts()
        _log.info("the replay is complete")

    def _on_lock_wait(self, holder: str) -> None:
        if self.stopping or self.channel.has_message():
            raise RigError(holder)
        self.channel.send("waiting", holder)

    def _on_bench_wait(self, advice: str) -> None:
        """Tell pytest, now and then, that a slow or halted firmware is all that holds this up."""
        self._held_up_since_s = min(self._held_up_since_s, time.monotonic())
        is_stuck = time.monotonic() - self._held_up_since_s > _SLOW_TICK_S
        # This ends the firmware and the session, so a tick that is only slow is left to finish.
        if is_stuck or self.options.debugs_firmware:
            self._obey_messages(stops=True)
        if advice != self._advice or time.monotonic() - self._advised_s > _ADVICE_PERIOD_S:
            self._advice, self._advised_s = advice, time.monotonic()
            self.channel.send("waiting", advice)

    def _obey_messages(self, *, stops: bool = False) -> None:
        """Raise if pytest or a signal ends the replay. With `stops`, that ends the session too."""
        while self.channel.has_message() and (message := self.channel.receive(None)):
            if message[0] != "alive":
                _log.info("interrupting the replay: %s", _cause_of(message))
                self.stopping |= stops or message[0] != "abort"
                raise RigError("the replay was interrupted")
            self._awaits_answer = False
        if self.stopping:
            _log.info("interrupting the replay: this process got a signal")
            raise RigError("the replay was interrupted")

    def _on_tick(self, progress: float) -> None:
        now_s, self._held_up_since_s = time.monotonic(), math.inf
        self._obey_messages()
        # Progress waits for its answer, so that a pytest that has hung cannot fill the pipe.
        if not self._awaits_answer:
            if now_s - self._progress_sent_s > _PROGRESS_PERIOD_S:
                self._progress_sent_s, self._awaits_answer = now_s, True
                self.channel.send("progress", progress)
        elif now_s - self._progress_sent_s > (most_s := self.rig.file.hang_timeout_s):
            self.stopping = True
            raise RigError(f"pytest hung for {most_s:g} s (hang_timeout_s), so it was made safe")

    def _attempt(self, action: Callable[[], None], answer_when_done: bool = True) -> None:
        try:
            action()
        except HilError as error:
            self._send_error(error)
        except Exception:
            self._send_error(RigError(f"the loop crashed:\n{traceback.format_exc()}"))
        else:
            if answer_when_done:
                self.channel.send("done")

    def _send_error(self, error: HilError) -> None:
        _log.error("ended by: %s", error)
        self.channel.send("error", error)


def _cause_of(message: tuple[str, object]) -> str:
    return "pytest is gone" if message == CLOSED else f"pytest asks to {message[0]}"


def _import_links() -> None:
    """Import the links' slow libraries now, so that the guardian need not do so under load."""
    for kind in ("can", "modbus"):
        import_module(f"hil.links.{kind}.link")


def main() -> None:
    # Whatever a driver prints must not land among the messages.
    answers = os.fdopen(os.dup(1), "wb")
    channel = Channel(os.fdopen(os.dup(0), "rb"), answers)
    os.dup2(sys.stderr.fileno(), 1)
    message = channel.receive(None)
    if message is None or message[0] not in _PROCESS_NAMES:
        return
    host = _Host(channel, answers, *message[1])
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: setattr(host, "stopping", True))
    with logging_to(host.log_path, _PROCESS_NAMES[message[0]]) as log:
        _log.info("started as process %d", os.getpid())
        if message[0] == "guard":
            # The pipe closes when the rig's process dies. An orderly end kills this one first.
            _import_links()
            _log.info("standing by")
            channel.receive(None)
        if message[0] == "open":
            host.serve(log)
        else:
            channel.send("safe", rescue(host.rig, host.options))
    # All is closed. Taking the libraries apart is slow, and a driver's thread could outstay it.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
