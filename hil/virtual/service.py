"""The bench's process: one loop that serves the links and obeys the clock connection.

That connection carries a line of JSON each way. The bench ends when it closes, as it does when
the parent dies.
"""

from __future__ import annotations

import json
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import closing
from pkgutil import resolve_name
from typing import Any

from hil.errors import InputError
from hil.links.kinds import LINK_KINDS, LinkConfig
from hil.virtual.bench import Bench
from hil.virtual.mirror import Server
from hil.virtual.network import Network, Peer
from hil.virtual.requests import obey
from hil.virtual.spec import HOST, BenchSpec

_REAL_TIME_STEP_NS = 10_000_000
_LOST_FRAMES_S = 3.0
_MOST_ROUNDS_OF_CATCHING_UP = 1000


class _Clock(Peer):
    def __init__(self, network: Network, connection: socket.socket) -> None:
        super().__init__(network, connection)
        self.requests: deque[dict[str, Any]] = deque()

    def consume(self, data: bytes) -> bytes:
        *lines, rest = data.split(b"\n")
        self.requests.extend(json.loads(line) for line in lines)
        return rest

    def reply(self, message: Mapping[str, Any]) -> None:
        self.send(json.dumps(message).encode("ascii") + b"\n")


def serve(spec: BenchSpec, clock_port: int) -> None:
    with closing(Network()) as network:
        _serve_on(network, spec, clock_port)


def _serve_on(network: Network, spec: BenchSpec, clock_port: int) -> None:
    clock = _Clock(network, socket.create_connection((HOST, clock_port)))

    def on_wait(advice: str) -> None:
        """A firmware takes long. Tell the rig that the bench lives, and see that the rig does."""
        clock.reply({"waiting": advice})
        if not clock.is_open:
            raise SystemExit

    def serve_link(link: LinkConfig) -> Server:
        start = resolve_name(str(LINK_KINDS[link.kind].virtual_server))
        server: Server = start(
            network, link.settings, real_time=spec.real_time, own_port=spec.own_ports
        )
        return server

    try:
        bench = Bench(spec, serve_link, on_wait)
    except InputError as error:
        clock.reply({"input_error": str(error)})
        return
    with closing(bench.board):
        clock.reply({"links": {name: server.reached_by for name, server in bench.servers.items()}})
        while clock.is_open:
            _serve_once(network, clock, bench, real_time=spec.real_time)


def _serve_once(network: Network, clock: _Clock, bench: Bench, *, real_time: bool) -> None:
    wait_s = None
    if real_time:
        next_ns = (bench.now_ns // _REAL_TIME_STEP_NS + 1) * _REAL_TIME_STEP_NS
        now_ns = bench.wall_ns
        wait_s = max(next_ns - now_ns, 0) / 1e9
        if now_ns >= next_ns:
            # After a stall of its own, the bench must not take waiting frames for late ones.
            network.serve(0)
            bench.step(now_ns - bench.now_ns)
    if clock.is_open:
        network.serve(wait_s)
    while clock.requests:
        request = clock.requests.popleft()
        lost_on = _await_frames(network, bench, request["frames_sent"])
        if lost_on is None:
            clock.reply(obey(bench, request))
        else:
            clock.reply({"error": f"frames sent on link {lost_on!r} never reached it"})


def _await_frames(network: Network, bench: Bench, frames_sent: dict[str, int] | None) -> str | None:
    """Take in what was sent before the request. Returns the link whose frames do not come."""
    if frames_sent is None:
        for _ in range(_MOST_ROUNDS_OF_CATCHING_UP):
            if not network.serve(0):
                break
        return None
    deadline_s = time.monotonic() + _LOST_FRAMES_S
    for name, frames in frames_sent.items():
        server = bench.servers[name]
        while not server.has_received(frames):
            left_s = deadline_s - time.monotonic()
            if not network.serve(max(left_s, 0)) and left_s <= 0:
                return name
    return None
