"""Servers that are absent, mute, deaf or dying."""

import logging
import queue
import socket
import time

import numpy as np
import pytest

from hil.errors import InputError, LinkError
from hil.quantities.maps import load_map

SOH = "{dbc: acme.dbc, signals: {soh_pct: {signal: State.Soh}}}"


def at(port, timeout_s=5):
    server = {"interface": "socketcand", "host": "127.0.0.1", "port": port, "channel": "c0"}
    return {"can": {**server, "timeout_s": timeout_s}}


def greet(connection, last=b"< ok >"):
    connection.sendall(b"< hi >")
    for answer in (b"< ok >", last):
        if not connection.recv(100):
            raise ConnectionError
        connection.sendall(answer)


@pytest.fixture
def greeted(serve, connect):
    """A link that is open, and the server's end of it."""

    def greeted(timeout_s=5):
        ends = greeted.ends = queue.Queue()

        def talk(connection):
            greet(connection)
            ends.put(connection)

        return connect(**at(serve(talk), timeout_s)), ends.get(timeout=5)

    return greeted


def test_a_closed_port_is_refused_without_noise(connect, closed_port, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(LinkError, match=rf"'wire' .*127.0.0.1:{closed_port}.* refused"):
        connect(**at(closed_port))
    assert caplog.records == []


@pytest.mark.parametrize("greeting", [b"", b"< hi >"])
def test_a_mute_server_does_not_hang_the_opening(serve, connect, greeting):
    port = serve(lambda connection: connection.sendall(greeting))
    with pytest.raises(LinkError, match=r"cannot be opened: no answer within 0\.2 s"):
        connect(**at(port, timeout_s=0.2))


def test_another_protocol_is_named(serve, connect):
    port = serve(lambda connection: connection.sendall(b"220 ready\r\n"))
    with pytest.raises(LinkError, match="Expected '< hi >' got: '220 ready"):
        connect(**at(port))


def test_an_opening_that_fails_leaves_no_connection_to_the_server(serve, connect):
    ends = queue.Queue()

    def refuse_the_channel(connection):
        connection.sendall(b"< hi >")
        if connection.recv(100):
            connection.sendall(b"< error >")
            ends.put(connection)

    # The error is kept, as pytest keeps it, and with it all that python-can had made.
    with pytest.raises(LinkError) as raised:
        connect(**at(serve(refuse_the_channel)))
    server = ends.get(timeout=5)
    server.settimeout(5)
    assert server.recv(100) == b""
    assert "< error >" in str(raised.value)


def test_a_frame_joined_to_the_greeting_is_survived(serve, connect):
    greetings = []

    def busy_at_first(connection):
        greet(connection, b"< ok >" if greetings else b"< ok >< frame 100 1.0 00 >")
        greetings.append(connection)

    assert connect(**at(serve(busy_at_first))).name == "wire"
    assert greetings


def test_a_link_without_its_address_is_bad_input(connect):
    with pytest.raises(InputError, match="needs 'host', 'port' and 'channel'"):
        connect(can={"interface": "socketcand", "channel": "c0"})


def test_a_split_frame_is_joined_without_noise(greeted, make_map, caplog):
    link, server = greeted()
    bms = link.attach(make_map(SOH))
    server.sendall(b"< frame 100 1.0 0000B6 >< frame 100 1.")
    link.receive(1)
    server.sendall(b"5 0000B4 >")
    link.receive(1)
    assert [sample.value for sample in bms.read()] == [91, 90]
    assert caplog.records == []


def test_a_closed_connection_is_told_from_silence(greeted, repository):
    link, server = greeted()
    source = link.attach(load_map(repository / "rigs/emulators/virtual-current-can.yaml"))
    server.shutdown(socket.SHUT_RDWR)
    with pytest.raises(LinkError, match="cannot receive: the server closed the connection"):
        link.receive(1)
    source.write("current_a", 0)
    assert greeted.ends.get(timeout=5).recv(100).startswith(b"< send 18FF1100 4 ")


def test_a_listener_reports_a_closed_connection(greeted, make_map):
    link, server = greeted()
    bms = link.attach(make_map(SOH))
    link.listen()
    server.shutdown(socket.SHUT_RDWR)

    def keep_reading():
        for _ in range(2000):
            bms.read()
            time.sleep(0.005)

    with pytest.raises(LinkError, match="closed the connection"):
        keep_reading()


def test_a_garbled_frame_is_an_error_without_a_traceback(greeted):
    link, server = greeted()
    server.sendall(b"< frame 100 1.0 XYZ >")
    with pytest.raises(LinkError, match="non-hexadecimal") as raised:
        link.receive(1)
    assert "Traceback" not in str(raised.value)


def test_a_server_that_stops_reading_does_not_hang_a_write(greeted, repository):
    link, _ = greeted(timeout_s=0.5)
    link._adapter._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    cells = link.attach(load_map(repository / "rigs/emulators/virtual-cells-can.yaml"))

    def keep_writing():
        for _ in range(10_000):
            cells.write("cell_voltage_v", np.full(256, 3.7))

    with pytest.raises(LinkError, match="cannot send frame 0x501: timed out"):
        keep_writing()
