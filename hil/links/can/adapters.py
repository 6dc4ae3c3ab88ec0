"""python-can buses, opened and read so that they neither hang nor spin."""

from __future__ import annotations

import io
import os
import re
import select
import socket
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import can

from hil.links.can import slcan
from hil.links.can.config import CanConfig
from hil.links.can.settings import BusSettings

# A driver may load firmware, and slcan sleeps 2 s on opening.
_DRIVER_START_S = 10.0
_CORK: int | None = getattr(socket, "TCP_CORK", None)  # Linux only
# Most drivers ignore the time-out, and refuse a frame at once while their queue is full.
_BUFFER_FULL = re.compile(r"full|no buffer space|overflow", re.IGNORECASE)
_SERIAL_WAIT_S = 0.05
_HURRIED_S = 0.05
# PCAN_ERROR_BUSLIGHT, BUSHEAVY, BUSPASSIVE and BUSOFF, from the mildest.
_PCAN_LIGHT, _PCAN_HEAVY, _PCAN_PASSIVE, _PCAN_OFF = 0x4, 0x8, 0x40000, 0x10
_PCAN_BUS_STATES = {
    _PCAN_LIGHT: "light",
    _PCAN_HEAVY: "heavy",
    _PCAN_PASSIVE: "passive",
    _PCAN_OFF: "off",
}
_PCAN_STATUS_FRAME = 0x80
_SOCKETCAN_BUS_OFF = 0x40
_BEL = b"\a"


class Adapter:
    """An open python-can bus. It raises the library's own errors; the link names them."""

    def __init__(self, bus: can.BusABC, timeout_s: float) -> None:
        self.frames_sent = 0
        self.is_broken = False
        """Only opening it anew will help."""
        self.is_bus_off = False
        self.on_bus_error: Callable[[str], None] = lambda _: None
        """Told of what the driver reports without raising."""
        self._is_closed = False
        self._bus = bus
        self._timeout_s = timeout_s

    def send(self, messages: Sequence[can.Message], *, hurried: bool = False) -> None:
        """Send frames. `hurried` waits neither for an acknowledgement nor for room in the queue."""
        timeout_s = _HURRIED_S if hurried else self._timeout_s
        for message in messages:
            try:
                self._bus.send(message, timeout_s)
            except can.CanError as error:
                self._send_when_there_is_room(message, error, timeout_s)
            self.frames_sent += 1

    def receive(self, timeout_s: float) -> can.Message | None:
        """The next frame. It may give None before the time is up."""
        return self._bus.recv(timeout_s)

    def cause_of(self, error_frame: can.Message) -> str:
        return "error frame"

    def poll_bus_state(self) -> None:
        if self._bus.state is can.BusState.ERROR:
            self.on_bus_error("the adapter is in its error state")

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            # A dead adapter raises from here too.
            with suppress(Exception):
                self._bus.shutdown()

    def _send_when_there_is_room(
        self, message: can.Message, error: can.CanError, within_s: float
    ) -> None:
        deadline_s = time.monotonic() + within_s
        while _BUFFER_FULL.search(str(error)) and (left_s := deadline_s - time.monotonic()) > 0:
            time.sleep(0.001)
            try:
                self._bus.send(message, left_s)
                return
            except can.CanError as again:
                error = again
        raise error


class PcanAdapter(Adapter):
    """A PCAN bus that reports its status, which python-can only logs, or takes for a frame."""

    def __init__(self, bus: can.BusABC, timeout_s: float) -> None:
        super().__init__(bus, timeout_s)
        self._driver, self._channel = vars(bus)["m_objPCANBasic"], vars(bus)["m_PcanHandle"]
        read = "ReadFD" if bus.protocol is can.CanProtocol.CAN_FD else "Read"
        setattr(self._driver, read, partial(self._watched, getattr(self._driver, read)))

    def poll_bus_state(self) -> None:
        self._note_status(self._driver.GetStatus(self._channel))

    def _watched(self, read: Callable[[Any], Any], channel: Any) -> Any:
        status, message, stamp = read(channel)
        while not status and message.MSGTYPE & _PCAN_STATUS_FRAME:
            self._note_status(int.from_bytes(bytes(message.DATA[:4])))
            status, message, stamp = read(channel)
        self._note_status(status)
        # A node that nobody acknowledges goes passive, and is well again once somebody does.
        return _PCAN_HEAVY if status == _PCAN_PASSIVE else status, message, stamp

    def _note_status(self, status: int) -> None:
        if states := [name for bit, name in _PCAN_BUS_STATES.items() if status & bit]:
            self.on_bus_error(f"PCAN reports bus {states[-1]}")
        if status & _PCAN_OFF:
            self.is_bus_off = True


class SocketcanAdapter(Adapter):
    """A SocketCAN bus. It marks this PC's frames as sent, but with no echo none is our own."""

    def receive(self, timeout_s: float) -> can.Message | None:
        if (message := self._bus.recv(timeout_s)) is not None:
            message.is_rx = True
        return message

    def cause_of(self, error_frame: can.Message) -> str:
        if not error_frame.arbitration_id & _SOCKETCAN_BUS_OFF:
            return "error frame"
        command = f"ip link set {error_frame.channel} type can restart-ms 100"
        return f"bus off, which the interface only leaves by itself after `{command}`"


class SlcanAdapter(Adapter):
    """An slcan port, read directly: python-can takes a cut line as a frame and sticks at noise."""

    def __init__(self, bus: can.BusABC, timeout_s: float, discarded: Counter[str]) -> None:
        super().__init__(bus, timeout_s)
        self._port = vars(bus)["serialPortOrig"]
        self._port.timeout = _SERIAL_WAIT_S
        self._discarded = discarded
        self._lines: deque[bytes] = deque()
        self._unread = b""
        # python-can closes a closed channel and opens an open one, and an adapter refuses both.
        time.sleep(_SERIAL_WAIT_S)
        self._split(greeting := self._port.read(self._port.in_waiting))
        self._answers = re.findall(rb"(?<![^\r\a])[\r\a]", greeting)

    def check_rates(self, settings: BusSettings) -> None:
        """Raise if the adapter refused a rate, and so kept its old one. Many answer no command."""
        timing = settings.arguments.get("timing")
        # python-can sends C, the rate, a line for the data rate unless it set registers, O and O.
        commands = 4 if "btr" in settings.arguments or isinstance(timing, can.BitTiming) else 5
        if len(self._answers) == commands:
            if self._answers[1] == _BEL:
                raise ValueError("the adapter refuses this bit rate")
            if self._answers[2] == _BEL and isinstance(timing, can.BitTimingFd):
                raise ValueError("the adapter refuses this data_bitrate; does it have CAN FD?")

    def receive(self, timeout_s: float) -> can.Message | None:
        if not self._lines and ((waiting := self._port.in_waiting) or timeout_s > 0):
            self._split(data := self._port.read(waiting or 1))
            if _BEL in data and self.frames_sent:
                self.on_bus_error("the slcan adapter refused a frame")
        while self._lines:
            try:
                (identifier, extended), payload, is_remote = slcan.parse(
                    line := self._lines.popleft()
                )
            except ValueError:
                self._discarded["garbled slcan line"] += 1
                continue
            return can.Message(
                arbitration_id=identifier,
                is_extended_id=extended,
                is_remote_frame=is_remote,
                is_fd=line[:1] in b"dDbB",
                bitrate_switch=line[:1] in b"bB",
                data=payload,
            )
        return None

    def close(self) -> None:
        super().close()
        # python-can leaves the port open if the adapter has gone.
        with suppress(Exception):
            self._port.close()

    def _split(self, data: bytes) -> None:
        *lines, rest = re.split(rb"[\r\n\a]", self._unread + data)
        self._unread = rest[: slcan.LONGEST_LINE]
        self._lines.extend(line for line in lines if line not in (b"", b"z", b"Z"))


class SocketcandAdapter(Adapter):
    """A socketcand bus that detects a closed connection, on which python-can would spin."""

    def __init__(self, bus: can.BusABC, timeout_s: float) -> None:
        super().__init__(bus, timeout_s)
        # The bus has no fileno(), and keeps its socket under a private name.
        self._socket = next(v for v in vars(bus).values() if isinstance(v, socket.socket))
        self._socket.settimeout(timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peer_closed = False

    def send(self, messages: Sequence[can.Message], *, hurried: bool = False) -> None:
        self._check_peer()
        if _CORK is None or len(messages) == 1:
            super().send(messages, hurried=hurried)
            return
        # A packet for the whole burst is much quicker than one for each frame.
        self._socket.setsockopt(socket.IPPROTO_TCP, _CORK, 1)
        try:
            super().send(messages, hurried=hurried)
        finally:
            self._socket.setsockopt(socket.IPPROTO_TCP, _CORK, 0)

    def receive(self, timeout_s: float) -> can.Message | None:
        message = self._bus.recv(0)
        if message is None and select.select([self._socket], [], [], timeout_s)[0]:
            self._peer_closed = not self._socket.recv(1, socket.MSG_PEEK)
            self._check_peer()
            return self._bus.recv(0)
        return message

    def _check_peer(self) -> None:
        if self._peer_closed:
            raise ConnectionError("the server closed the connection")


def open_adapter(config: CanConfig, settings: BusSettings, discarded: Counter[str]) -> Adapter:
    if config.interface is None:
        raise config.error("a CAN link needs 'interface'")
    if config.interface != "socketcand":
        within_s = max(config.timeout_s, _DRIVER_START_S)
        bus = _open_bus(config, settings.arguments, within_s)
        if config.interface != "slcan":
            kind = {"pcan": PcanAdapter, "socketcan": SocketcanAdapter}.get(
                config.interface, Adapter
            )
            return kind(bus, config.timeout_s)
        with ExitStack() as on_failure:
            on_failure.callback((dongle := SlcanAdapter(bus, config.timeout_s, discarded)).close)
            dongle.check_rates(settings)
            on_failure.pop_all()
        return dongle
    options = {"tcp_tune": os.name != "nt", **settings.arguments}
    if config.channel is None or not {"host", "port"} <= options.keys():
        raise config.error("a socketcand link needs 'host', 'port' and 'channel'")
    deadline_s = time.monotonic() + config.timeout_s
    # python-can would retry a closed port for 10 s in a tight loop.
    socket.create_connection((options["host"], options["port"]), config.timeout_s).close()
    while True:
        try:
            bus = _open_bus(config, options, deadline_s - time.monotonic())
            return SocketcandAdapter(bus, config.timeout_s)
        except can.CanError as error:
            # On a busy bus a frame can arrive joined to the last word of the greeting.
            if "< ok >< frame" not in str(error) or time.monotonic() + 0.1 > deadline_s:
                raise
            time.sleep(0.05)


def _open_bus(config: CanConfig, options: dict[str, Any], within_s: float) -> can.BusABC:
    """Open in a thread that can be left behind, since a mute peer blocks for ever."""
    opening: Future[can.BusABC] = Future()

    def open_bus() -> None:
        try:
            arguments: dict[str, Any] = {**options, "ignore_config": True}
            opening.set_result(can.Bus(config.channel, config.interface, **arguments))
        except Exception as error:
            _close_left_open(error)
            opening.set_exception(error)

    def close_late(late: Future[can.BusABC]) -> None:
        with suppress(Exception):
            late.result().shutdown()

    thread = threading.Thread(target=open_bus, name="open CAN", daemon=True)
    thread.start()
    thread.join(max(within_s, 0))
    if not opening.done():
        opening.add_done_callback(close_late)
        raise TimeoutError(f"no answer within {max(within_s, config.timeout_s):g} s")
    return opening.result()


def _close_left_open(error: Exception) -> None:
    """Close the socket or serial port of a bus whose constructor raised, as python-can does not.

    Its `shutdown` will not do: it may release a channel that the bus never got, and another has.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(bus := frame.f_locals.get("self"), can.BusABC):
            for held in vars(bus).values():
                if isinstance(held, socket.socket | io.RawIOBase):
                    with suppress(Exception):
                        held.close()
