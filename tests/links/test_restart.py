"""A BMS that is away while it restarts, on real-time links to mocks."""

import socket
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from hil.errors import LinkError
from hil.rig.emulators import Presented
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import load_rig
from tests.links.drivers import BUS_OFF, BUS_PASSIVE, ERROR_FRAME, QUEUE_FULL
from tests.links.rtu_line import agree, tcp_reply

RESTING = Presented(0.0, np.full(12, 3.7), 25.0)
CAN_BMS = """
dbc: acme.dbc
signals: {soh_pct: {signal: State.Soh}}
periodic: [{write: {SetOne.Channel: 1}, period_s: 0.02}]
steps: {reset: [{write: {Demand.Output: 1}}, {wait_s: 0.9}]}
"""
MODBUS_BMS = """
signals: {soh_pct: {register: 91}}
periodic: [{write: {register: 30, value: 1}, period_s: 0.1}]
steps:
  reset: [{write: {register: 20, value: 1}}, {wait_s: 0.5}]
  connect: [{write: {register: 21, value: 1}}]
"""


@pytest.fixture
def rig_of(lab, make_map, serve, monkeypatch, tmp_path):
    """An open rig whose emulators are on a link of their own. Gives the times of their writes."""
    # The rig's lock is by address, and these tests may run side by side.
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    written_s = []

    def rig_of(bms_map, link, more_of_source="", box_reply=tcp_reply):
        def emulators(peer):
            while request := peer.recv(300):
                written_s.append(time.monotonic())
                peer.sendall(box_reply(request))

        for name, entry in (("cells", "cell_voltage_v: {register: 0, count: 12, scale: 0.001}"),
                            ("source", "current_a: {register: 50}")):  # fmt: skip
            (tmp_path / f"{name}.yaml").write_text(f"setpoints: {{{entry}}}")
        with (tmp_path / "source.yaml").open("a") as source:
            source.write(f"\n{more_of_source}")
        boxes = {"modbus": {"host": "127.0.0.1", "port": serve(emulators), "timeout_s": 1}}
        path = lab.rig_file(
            virtual=None,
            tick_s=0.05,
            silence_timeout_s=1.5,
            links={"bms": link, "boxes": boxes},
            bms={"map": str(make_map(bms_map).path), "link": "bms"},
            cell_emulator={"map": str(tmp_path / "cells.yaml"), "link": "boxes"},
            current_source={"map": str(tmp_path / "source.yaml"), "link": "boxes"},
        )
        connection, _ = prepare(stack, load_rig(path), RunOptions(), print)
        connection.open(listen=True)
        connection.start(RESTING)
        return connection, written_s

    with ExitStack() as stack:
        yield rig_of


def play(connection, ticks):
    samples = []
    for _ in range(ticks):
        connection.emulators.present(RESTING)
        samples += connection.tick()
    return samples


def first_value(connection):
    """Silence ends it with a LinkError."""
    while not (samples := play(connection, 1)):
        pass
    return samples[0].value


def leave(driver, sign):
    if sign == "no acknowledgement":
        driver.is_acknowledged = False
        return
    driver.write_status = {"queue full": QUEUE_FULL, "bus off": BUS_OFF}.get(sign, 0)
    driver.status = BUS_OFF if "bus off" in sign else BUS_PASSIVE
    driver.give(kind=ERROR_FRAME, status=0 if sign == "quiet bus off" else driver.status)


def come_back(driver):
    driver.is_acknowledged, driver.write_status = True, 0


@pytest.mark.parametrize(
    ("interface", "sign"),
    [
        *[("pcan", sign) for sign in ("passive", "queue full", "bus off", "quiet bus off")],
        *[(each, "no acknowledgement") for each in ("kvaser", "socketcan", "slcan")],
    ],
)
def test_a_lone_can_bms_may_acknowledge_nothing_in_its_reset(
    plug_in, rig_of, wait_until, interface, sign
):
    driver = plug_in(interface)
    connection, _ = rig_of(CAN_BMS, {"can": driver.config})
    ticks = []

    def in_the_wait():
        ticks.append(None)
        if len(ticks) == 1:
            leave(driver, sign)
        elif len(ticks) == (21 if sign == "queue full" else 12):  # The wait has 18.
            come_back(driver)

    connection.steps.on_wait = in_the_wait
    connection.steps.perform("reset")
    assert [number for number, _, _ in driver.sent].count(0x600) == 1
    assert driver.openings > 1
    assert vars(driver).get("status") != BUS_OFF
    driver.sent.clear()
    driver.give(0x100, b"\0\0\xb6")
    assert first_value(connection) == 91
    wait_until(lambda: driver.sent, 5)
    assert not connection.links.of("bms").discarded


def test_a_relay_on_another_link_may_take_the_bms_s_power(plug_in, rig_of):
    driver, relay = plug_in("kvaser"), "{write: {register: 60, value: %d}}, {wait_s: 0.3}"
    steps = f"steps: {{reset: [{relay % 0}, {relay % 1}]}}"
    connection, _ = rig_of(CAN_BMS.partition("steps")[0], {"can": driver.config}, steps)
    waits = []

    def off_until_the_second_wait():
        waits.append(None)
        driver.is_acknowledged = len(waits) > 8

    connection.steps.on_wait = off_until_the_second_wait
    connection.steps.perform("reset")
    driver.give(0x100, b"\0\0\xb6")
    assert first_value(connection) == 91


def test_outside_a_restart_and_for_the_reset_itself_it_is_still_a_fault(plug_in, rig_of):
    driver = plug_in("kvaser")
    connection, _ = rig_of(CAN_BMS, {"can": driver.config | {"timeout_s": 0.2}})
    leave(driver, "no acknowledgement")
    with pytest.raises(LinkError, match="cannot send"):
        play(connection, 30)
    with pytest.raises(LinkError, match="cannot send frame 0x600"):
        connection.steps.perform("reset")
    assert not connection.links.of("bms").is_restarting


class RebootingBms:
    """On Modbus TCP or RTU over TCP. A write to register 20 takes it away for a time."""

    def __init__(self, answers_first, away_s, framing):
        self._answers_first, self._away_s, self._is_rtu = answers_first, away_s, framing == "rtu"
        self._back_s, self.written = 0.0, []

    def __call__(self, peer):
        while time.monotonic() > self._back_s and (request := peer.recv(300)):
            pdu = request if self._is_rtu else request[6:]
            self.written += [pdu[3]] * (pdu[1] == 16)
            restarts = pdu[1] == 16 and pdu[3] == 20
            if self._answers_first or not restarts:
                peer.sendall(agree(request) if self._is_rtu else tcp_reply(request))
            if restarts:
                self._back_s = time.monotonic() + self._away_s
                break
        peer.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize(("answers_first", "away_s"), [(True, 0.3), (False, 0.3), (False, 0.9)])
def test_a_modbus_bms_may_drop_its_connection_on_reset(
    serve, rig_of, answers_first, away_s, framing
):
    bms = RebootingBms(answers_first, away_s, framing)
    link = {"modbus": {"host": "127.0.0.1", "port": serve(bms), "framing": framing}}
    connection, _ = rig_of(MODBUS_BMS, link)
    connection.steps.perform("reset")
    connection.steps.perform("connect")
    assert [sample.value for sample in play(connection, 2)] == [91, 91]
    assert [register for register in bms.written if register != 30] == [20, 21]


def test_a_modbus_bms_that_stays_away_is_a_fault_and_starves_no_emulator(serve, rig_of):
    gone = threading.Event()

    def mute_after_reset(peer):
        while request := peer.recv(300):
            if not gone.is_set():
                peer.sendall(tcp_reply(request))
            if request[9] == 20:
                gone.set()

    link = {"modbus": {"host": "127.0.0.1", "port": serve(mute_after_reset), "timeout_s": 60}}
    connection, written_s = rig_of(MODBUS_BMS, link)
    play(connection, 1)
    waited = []
    connection.steps.on_wait = lambda: waited.append(len(written_s))
    with pytest.raises(
        LinkError, match=r"reading holding register 91 .*no valid reply within \d\b"
    ):
        connection.steps.perform("reset")
    assert len(set(waited)) > 1


def test_a_reset_that_gets_no_reply_is_reported_or_if_it_was_lost_is_a_fault(serve, rig_of):
    answers = [False, True, False]

    def lossy(peer):
        while request := peer.recv(300):
            if request[9] != 20 or answers.pop(0):
                peer.sendall(tcp_reply(request))

    link = {"modbus": {"host": "127.0.0.1", "port": serve(lossy), "timeout_s": 0.4}}
    connection, _ = rig_of(MODBUS_BMS.replace("0.5", "0.05"), link)
    connection.steps.perform("reset")
    connection.steps.perform("reset")
    assert connection.links.retries == ["link 'bms': writes not confirmed: 1"]
    with pytest.raises(LinkError, match=r"writing holding register 20 .*no valid reply"):
        connection.steps.perform("reset")


READ_BACK = (
    "signals: {current_a: {register: 0}}\nsteps: {start: [{write: {register: 60, value: 1}}]}"
)


def losing(number, written):
    """Emulators that do not confirm that set-point of current, counted from 1."""

    def reply(request):
        written.extend([request[9]] * (request[7] == 16))
        return b"" if request[9] == 50 and written.count(50) == number else tcp_reply(request)

    return reply


def test_a_lost_set_point_is_forgiven_only_with_a_read_back(serve, rig_of):
    def link():
        return {"modbus": {"host": "127.0.0.1", "port": serve(RebootingBms(True, 0, "tcp"))}}

    with_read_back, _ = rig_of(MODBUS_BMS, link(), READ_BACK, losing(2, []))
    play(with_read_back, 2)
    assert with_read_back.links.retries == ["link 'boxes': writes not confirmed: 1"]
    without, _ = rig_of(MODBUS_BMS, link(), box_reply=losing(2, []))
    with pytest.raises(LinkError, match="writing holding register 50"):
        play(without, 1)


def test_no_output_is_switched_on_before_its_first_set_point_is_confirmed(serve, rig_of):
    link, written = {"host": "127.0.0.1", "port": serve(RebootingBms(True, 0, "tcp"))}, []
    with pytest.raises(LinkError, match="writing holding register 50"):
        rig_of(MODBUS_BMS, {"modbus": link}, READ_BACK, losing(1, written))
    assert 60 not in written


def test_a_reset_that_is_refused_is_a_fault(serve, rig_of):
    def refusing(peer):
        while request := peer.recv(300):
            peer.sendall(request[:4] + b"\0\3\1\x90\2" if request[9] == 20 else tcp_reply(request))

    connection, _ = rig_of(MODBUS_BMS, {"modbus": {"host": "127.0.0.1", "port": serve(refusing)}})
    with pytest.raises(LinkError, match=r"writing holding register 20 .*exception 2"):
        connection.steps.perform("reset")
