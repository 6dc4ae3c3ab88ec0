"""Periodic frames, and adapters that are full, dead or noisy."""

import os
import sys
import threading
import time
from contextlib import closing

import can
import pytest

from hil.errors import InputError, LinkError
from hil.links.can.config import CanConfig
from hil.links.can.pacer import FrameTimer
from hil.virtual.can import serve_can
from hil.virtual.network import Network, Pty

SOURCE = "{dbc: acme.dbc, setpoints: {current_a: {signal: Demand.Current}}}"
BEATING = """
    dbc: acme.dbc
    signals: {soh_pct: {signal: Soh}}
    setpoints: {current_a: {signal: Demand.Current}}
    periodic: [{write: {Output: On}, period_s: 0.03}]
    steps: {shutdown: [{write: {Output: Off}}]}
"""
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture
def link(connect):
    return connect(can={"interface": "virtual", "channel": "s", "timeout_s": 2})


@pytest.fixture
def bus():
    with can.Bus("s", "virtual", ignore_config=True) as bus:
        yield bus


def until(condition):
    deadline_s = time.monotonic() + 10
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.005)
    return result


def test_deadlines_do_not_drift_and_lateness_is_not_made_up():
    timer, due_s = FrameTimer(0.1, None), []
    for sent_s in (5, 5.101, 5.2015, 5.308, 5.9):
        timer.advance(sent_s)
        due_s.append(timer.due_s)
    assert due_s == pytest.approx([5.1, 5.2, 5.3, 5.406, 5.998])


def test_writes_never_hurry_a_periodic_frame_and_the_last_goes_out(link, bus, make_map):
    source = link.attach(make_map(BEATING))
    link.listen()
    heard = [bus.recv(10) for _ in range(2)]
    for current_a in range(20):
        source.write("current_a", current_a)
        link.keep_alive()
        time.sleep(0.004)
    source.perform(source.map.steps["shutdown"][0])
    link.close()
    heard += iter(lambda: bus.recv(0), None)
    assert (heard[0].data.hex(), heard[-1].data.hex()) == ("10270107", "ce270007")
    stamps_s = [message.timestamp for message in heard]
    assert min(map(float.__sub__, stamps_s[1:], stamps_s)) > 0.029


@pytest.mark.parametrize(("changes", "last"), [(True, ["600#10270007 T"]), (False, [])])
def test_closing_in_lockstep_sends_only_what_changed(link, make_map, changes, last):
    source, traffic = link.attach(make_map(BEATING)), []
    link.on_traffic = lambda time_s, text: traffic.append(text)
    link.keep_alive()
    if changes:
        source.perform(source.map.steps["shutdown"][0])
    assert traffic == ["600#10270107 T"]
    link.close()
    link.close()
    assert traffic[1:] == last


def test_a_pulse_that_a_periodic_frame_would_swallow_is_refused(make_map):
    pulse = "reset: [{write: {Slew: 1}}, {wait_s: 0.03}, {write: {Slew: 0}}], shutdown"
    with pytest.raises(InputError, match=r"line 5: .* 'wait_s: 0\.06'"):
        make_map(BEATING.replace("shutdown", pulse))


def test_a_failure_in_the_thread_surfaces_and_the_frames_resume(link, bus, make_map, monkeypatch):
    def unplugged(*_):
        raise OSError("unplugged")

    source = link.attach(make_map(BEATING))
    monkeypatch.setattr(link._adapter._bus, "send", unplugged)
    link.listen()
    with pytest.raises(LinkError, match="cannot send frame 0x600: unplugged"):
        until(source.read)
    assert bus.recv(10).arbitration_id == 0x600
    assert source.read() == []


def test_an_old_failure_does_not_keep_a_write_from_the_wire(link, bus, make_map, monkeypatch):
    def unplugged(*_):
        raise OSError("unplugged")

    source, adapter = link.attach(make_map(SOURCE)), link._adapter
    monkeypatch.setattr(adapter._bus, "recv", unplugged)
    link.listen()
    until(lambda: adapter.is_broken)
    with pytest.raises(LinkError, match="cannot receive: unplugged"):
        source.write("current_a", 0)
    assert bus.recv(0).data.hex() == "10270007"


def test_a_full_transmit_buffer_is_waited_for_but_not_for_ever(connect, bus, make_map, monkeypatch):
    link = connect(can={"interface": "virtual", "channel": "s", "timeout_s": 0.3})
    source, send, refusals = link.attach(make_map(SOURCE)), link._adapter._bus.send, [1, 1]

    def choking(message, timeout):
        if refusals and refusals.pop():
            raise can.CanOperationError("Transmit buffer full")
        send(message, timeout)

    monkeypatch.setattr(link._adapter._bus, "send", choking)
    source.write("current_a", 0)
    assert len(list(iter(lambda: bus.recv(0), None))) == link.frames_sent == 1
    refusals += [1] * 10_000
    with pytest.raises(LinkError, match="cannot send frame 0x600: Transmit buffer full"):
        source.write("current_a", 0)


def test_a_flood_neither_hides_a_frame_nor_stops_the_periodic_ones(link, bus, make_map):
    bms = link.attach(make_map(BEATING))
    link.listen()
    for _ in range(5000):
        bus.send(can.Message(arbitration_id=0x100, data=b"\0\0\0"))
    bus.send(can.Message(arbitration_id=0x100, is_extended_id=False, data=b"\0\0\xb6"))
    assert until(bms.read) == [(7, "soh_pct", 91)]
    assert bus.recv(10).arbitration_id == 0x600


@needs_pty
def test_slcan_survives_noise_dies_and_comes_back(connect, make_map, tmp_path):
    (port := tmp_path / "port").symlink_to((pty := Pty()).path)
    link = connect(can={"interface": "slcan", "channel": str(port), "sleep_after_open": 0})
    bms, traffic = link.attach(make_map("{dbc: acme.dbc, signals: {soh_pct: {signal: Soh}}}")), []
    link.on_traffic = lambda time_s, text: traffic.append(text)
    garbled = b"\xff\xfe\rt1003000B6\rt10030000\rt10G30000B6\rt100300t10030000B6\rt\rt1_030000B6\r"
    pty.send(b"\r\az\r" + garbled + b"t10030000B6\rt10030000B41A2B\rr1003\rt1003")
    link.receive(3)
    pty.send(b"0000B2\r")
    link.receive(1)
    assert [sample.value for sample in bms.read()] == [91, 90, 89]
    assert traffic == ["100#0000B6 R", "100#0000B4 R", "100#R R", "100#0000B2 R"]
    assert link.discarded == {"garbled slcan line": 7}
    port.unlink()
    pty.close()
    with pytest.raises(LinkError, match="cannot receive"):
        link.receive(1)
    with pytest.raises(LinkError, match="cannot be opened"):
        bms.read()
    port.symlink_to((pty := Pty()).path)
    assert bms.read() == []
    pty.send(b"t10030000B0\r")
    link.receive(1)
    assert bms.read()[0].value == 88
    link.close()
    pty.close()


@pytest.fixture
def network():
    with closing(Network()) as network:
        yield network


@needs_pty
def test_python_can_s_own_client_speaks_to_the_slcan_server(network, make_map):
    done, events = threading.Event(), []
    config = CanConfig(interface="slcan", channel="COM3", bitrate=500000)
    server = serve_can(network, config, real_time=True, own_port=False)
    text = BEATING.replace("soh_pct: {signal: Soh}", "i_max_a: {signal: Discharge}")
    mirror = server.mirror(make_map(text), {}, events.append)

    def serve():
        while not done.is_set():
            network.serve(0.005)
            server.emit(mirror.report({"i_max_a": 100.25}, time.monotonic_ns()), 0)

    (thread := threading.Thread(target=serve)).start()
    try:
        with can.Bus(**server.reached_by["can"], ignore_config=True) as client:
            os.write(client.fileno(), b"t600\xff\rt60041027\r")
            client.send(can.Message(arbitration_id=0x600, is_extended_id=False, data=b"\x1a'\1\0"))
            heard = client.recv(10)
            until(lambda: "periodic" in events)
    finally:
        done.set()
        thread.join()
    assert (heard.arbitration_id, heard.is_extended_id, heard.data.hex()) == (0x100, True, "9101")
    assert events == ["current_a", "periodic"]
    assert mirror.setpoints == pytest.approx({"current_a": 1})


def test_the_bench_takes_a_link_s_own_port_only_if_asked(network, closed_port):
    def port(**options):
        config = CanConfig(interface="socketcand", host="127.0.0.1", port=closed_port)
        return serve_can(network, config, real_time=True, **options).reached_by["can"]["port"]

    assert port(own_port=False) != closed_port
    with pytest.raises(InputError, match=f"cannot serve on 127.0.0.1:{closed_port}"):
        port(own_port=True)


def test_lockstep_never_uses_slcan(network):
    server = serve_can(network, CanConfig(interface="slcan"), real_time=False, own_port=False)
    assert server.reached_by["can"]["interface"] == "socketcand"
