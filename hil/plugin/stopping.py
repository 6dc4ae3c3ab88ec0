"""Every way to stop pytest becomes one interrupt, in xdist's workers too, so that it tears down."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Generator
from contextlib import ExitStack, suppress
from typing import Any

import pytest

from hil.stop_signals import on_stop_signals

_WORKERS_END_WITHIN_S = 120.0


class Stopping:
    """Turns stop signals into an interrupt. A worker also stops when its controller does."""

    def __init__(self, config: pytest.Config) -> None:
        self._worker: dict[str, Any] = getattr(config, "workerinput", {})
        self._is_stopping = False
        self._handles_signals = threading.current_thread() is threading.main_thread()
        self.interrupt: KeyboardInterrupt | None = None
        self.workers: list[Any] = []
        handling = ExitStack()
        config.add_cleanup(handling.close)
        handling.enter_context(on_stop_signals(self._on_signal))
        if "hil_stop_channel" in self._worker:
            self._worker["hil_stop_channel"].setcallback(lambda _: self.stop(), endmarker=None)

    def stop(self) -> None:
        """Interrupt the run from any thread, unless it is ending already."""
        if self._is_stopping or not self._handles_signals:
            return
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGTERM)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def _on_signal(self, number: int, _: object) -> None:
        # Ctrl-C reaches a worker twice: from the terminal, and from the controller.
        if not (self._is_stopping and self._worker):
            self._is_stopping, self.interrupt = True, KeyboardInterrupt(signal.Signals(number).name)
            raise self.interrupt

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_stop_channel"] = node.gateway.newchannel()
        self.workers.append(node)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self) -> Generator[None, object, object]:
        """Raise the interrupt again, in case a test or its teardown has swallowed it."""
        result = yield
        if self.interrupt:
            raise self.interrupt
        return result

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self) -> Generator[None]:
        """Stop the workers and wait for them. xdist would not hear how their rigs were left."""
        self._is_stopping = True
        running = self._stop_workers()
        deadline_s = time.monotonic() + _WORKERS_END_WITHIN_S
        # A second Ctrl-C ends the wait. execnet raises whatever ended a worker.
        with suppress(KeyboardInterrupt):
            for node in running:
                with suppress(Exception):
                    node.channel.waitclose(max(deadline_s - time.monotonic(), 0.0))
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_keyboard_interrupt(self) -> None:
        """Stop the workers, before pytest takes its time over the interrupt's traceback."""
        # pytest catches nothing from here on, so an interrupt would skip the teardown.
        self._is_stopping = True
        self._stop_workers()

    def _stop_workers(self) -> list[Any]:
        running = [node for node in self.workers if not hasattr(node, "workeroutput")]
        for node in running:
            with suppress(OSError):
                node.workerinput["hil_stop_channel"].send("stop")
        return running
