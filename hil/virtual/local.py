"""A virtual bench inside the rig's own process, on python-can's in-process bus.

A user's firmware has a process of its own already. With one process fewer taking turns, a tick
costs a third less.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import can
from can.interfaces.virtual import VirtualBus

from hil.links.can.frames import Frame
from hil.links.kinds import LinkConfig
from hil.virtual.bench import Bench
from hil.virtual.can.server import CanServer
from hil.virtual.control import BenchControl
from hil.virtual.requests import obey
from hil.virtual.spec import BenchSpec


class LocalBench(BenchControl):
    """A bench in lockstep whose links are all CAN. A Modbus client would wait for it for ever."""

    def __init__(self, spec: BenchSpec, on_wait: Callable[[str], None]) -> None:
        super().__init__(real_time=False)
        self._buses: list[_InProcessBus] = []
        with ExitStack() as resources:

            def serve(_: LinkConfig) -> _InProcessBus:
                self._buses.append(server := _InProcessBus())
                resources.callback(server.close)
                return server

            self._bench = Bench(spec, serve, on_wait)
            resources.callback(self._bench.board.close)
            self._resources = resources.pop_all()
        self.pid = os.getpid()
        servers = self._bench.servers
        self.links = {name: LinkConfig.model_validate(servers[name].reached_by) for name in servers}

    def stop(self) -> None:
        self._resources.close()

    def _exchange(self, request: Mapping[str, Any]) -> dict[str, Any]:
        for bus in self._buses:
            bus.take_in()
        return obey(self._bench, request)


class _InProcessBus(CanServer):
    def __init__(self) -> None:
        super().__init__()
        channel = uuid.uuid4().hex
        self._bus = VirtualBus(channel, preserve_timestamps=True)
        self.reached_by = {"can": {"interface": "virtual", "channel": channel}}

    def take_in(self) -> None:
        while not self._bus.queue.empty():
            message = self._bus.queue.get()
            self.deliver((message.arbitration_id, message.is_extended_id), bytes(message.data))

    def emit(self, frames: Sequence[Frame], time_ns: int) -> None:
        for frame in frames:
            identifier, is_extended = frame.message.key
            message = can.Message(
                time_ns / 1e9,
                identifier,
                is_extended,
                data=frame.payload,
                is_fd=frame.message.is_fd,
            )
            self._bus.send(message)

    def close(self) -> None:
        self._bus.shutdown()
