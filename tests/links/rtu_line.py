"""A scripted Modbus RTU device, on a serial line and over TCP."""

import os
import select
import struct
import sys
import threading
from contextlib import ExitStack, suppress

import pytest

from hil.links.modbus.messages import with_crc

TWO_READS = "signals: {soc_pct: {register: 7}, soh_pct: {register: 9}}"
CURRENT = "setpoints: {current_a: {register: 7}}"
TIMEOUT_S = 0.2
no_ptys = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def agree(request):
    """Confirms a write, and reads each register as its own address."""
    unit, function, address, count = struct.unpack_from(">BBHH", request)
    if function not in (3, 4):
        return with_crc(request[:6])
    words = range(address, address + count)
    return with_crc(struct.pack(f">BBB{count}H", unit, function, 2 * count, *words))


def tcp_reply(request):
    """As `agree`, on Modbus TCP."""
    answer = agree(request[6:])[:-2]
    return request[:4] + len(answer).to_bytes(2) + answer


@pytest.fixture(params=["tcp", pytest.param("serial", marks=no_ptys)])
def line(request, serve, connect):
    """A link whose device answers each request in turn with `reply(request)`."""
    stop = threading.Event()

    def line(reply, timeout_s=TIMEOUT_S, **keys):
        requests = []

        def talk(receive, send):
            unread = b""
            while data := receive():
                unread += data
                while len(unread) >= 8:
                    length = 9 + unread[6] if unread[1] == 16 else 8
                    frame, unread = unread[:length], unread[length:]
                    requests.append(frame)
                    answer = reply(frame)
                    for part in [answer] if isinstance(answer, bytes) else answer:
                        send(part)

        if request.param == "tcp":
            port = serve(lambda peer: talk(lambda: peer.recv(300), peer.sendall))
            keys |= {"host": "127.0.0.1", "port": port, "framing": "rtu"}
        else:
            near, far = os.openpty()
            os.set_blocking(near, False)

            def receive():
                while not stop.is_set():
                    if select.select([near], [], [], 0.02)[0]:
                        return os.read(near, 300)
                return b""

            def send(data):
                with suppress(BlockingIOError):
                    os.write(near, data)

            thread = threading.Thread(target=talk, args=(receive, send), daemon=True)
            thread.start()
            for action, *arguments in ((os.close, near), (os.close, far), (thread.join, 5)):
                resources.callback(action, *arguments)
            keys["serial"] = os.ttyname(far)
        return connect(modbus={"timeout_s": timeout_s, **keys}), requests

    with ExitStack() as resources:
        yield line
        stop.set()
