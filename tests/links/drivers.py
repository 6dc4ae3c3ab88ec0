"""Makers' libraries, a CAN socket and an slcan dongle, for python-can's own back ends to run on.

Each keeps the `bit_s` and `data_bit_s` that it was set to, whether it `is_passive`, and the frames
that were `sent`, as (identifier, data, whether the rate switches).
"""

import ctypes
import errno
import importlib
import os
import re
import select
import socket
import struct
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from types import SimpleNamespace

from hil.links.can import slcan

QUEUE_EMPTY, BUS_HEAVY, BUS_OFF, BUS_PASSIVE, QUEUE_FULL = 0x20, 0x8, 0x10, 0x40000, 0x80
ERROR_FRAME, STATUS_FRAME = 0x40, 0x80


def rate_of_registers(registers):
    """An SJA1000's BTR0 and BTR1, at its 16 MHz crystal."""
    quanta = 3 + (registers & 0xF) + (registers >> 4 & 0x7)
    return round(8e6 / ((registers >> 8 & 0x3F) + 1) / quanta)


class Driver:
    bit_s = data_bit_s = None
    is_passive = False
    openings = 0

    def __init__(self):
        self.sent = []

    def close(self):
        pass


class Pcan(Driver):
    def __init__(self, monkeypatch):
        super().__init__()
        self.config = {"interface": "pcan", "channel": "PCAN_USBBUS1"}
        self.status, self.write_status = 0, 0
        self._event, self._wake = os.pipe()
        self._reads = deque()
        monkeypatch.setattr("can.interfaces.pcan.basic.find_library", lambda name: name)
        monkeypatch.setattr(ctypes.cdll, "LoadLibrary", lambda _: self)

    def __getattr__(self, name):
        if not name.startswith("CAN_"):
            raise AttributeError(name)
        return lambda *_: 0

    def give(self, identifier=0, data=b"", kind=0, status=0):
        self._reads.append((identifier, data, kind, status))
        os.write(self._wake, b".")

    def CAN_Initialize(self, channel, registers, *_):
        self.bit_s, self.status = rate_of_registers(registers.value), 0
        self.openings += 1
        return 0

    def CAN_InitializeFD(self, channel, text):
        keys = {key: int(n) for key, n in re.findall(r"(\w+)=(\d+)", text.decode())}
        if len(keys) != 9:
            return 0x8000
        self.bit_s, self.data_bit_s = (
            keys.get("f_clock", 1e6 * keys.get("f_clock_mhz", 0))
            / (keys[f"{p}_brp"] * (1 + keys[f"{p}_tseg1"] + keys[f"{p}_tseg2"]))
            for p in ("nom", "data")
        )
        return 0

    def CAN_SetValue(self, channel, parameter, buffer, size):
        if parameter.value == 0x08:
            self.is_passive = bool(buffer._obj.value)
        return 0

    def CAN_GetValue(self, channel, parameter, buffer, size):
        is_text = isinstance(buffer._obj, ctypes.Array)
        buffer._obj.value = b"4.9.0" if is_text else self._event
        return 0

    def CAN_GetErrorText(self, status, language, buffer):
        buffer._obj.value = b"Transmit queue is full" if status == QUEUE_FULL else b"Bus error"
        return 0

    def CAN_GetStatus(self, channel):
        return self.status

    def CAN_Write(self, channel, message):
        frame = message._obj
        if not self.write_status:
            self.sent.append((frame.ID, bytes(frame.DATA[: frame.LEN]), False))
        return self.write_status

    def CAN_WriteFD(self, channel, message):
        frame = message._obj
        self.sent.append((frame.ID, bytes(frame.DATA), bool(frame.MSGTYPE & 0x08)))
        return 0

    def CAN_Read(self, channel, message, stamp):
        if not self._reads:
            return QUEUE_EMPTY
        os.read(self._event, 1)
        frame = message._obj
        frame.ID, data, frame.MSGTYPE, status = self._reads.popleft()
        frame.LEN, frame.DATA[: len(data)] = len(data), data
        return status

    def close(self):
        os.close(self._event)
        os.close(self._wake)


class Library(Driver):
    """A library whose functions python-can binds on import, and checks with `errcheck`."""

    def __getattr__(self, name):
        if not name.startswith(("can", "kv", "xl")):
            raise AttributeError(name)

        def function(*arguments):
            result = getattr(self, f"on_{name}", lambda *_: 0)(*arguments) or 0
            if isinstance(function.restype, type) and function.restype.__name__ == "c_canHandle":
                result = function.restype(result)
            check = getattr(function, "errcheck", None)
            return check(result, function, arguments) if check else result

        function.__name__, function.restype = name, None
        return function

    def import_anew(self, monkeypatch, package):
        for name in [name for name in sys.modules if name.startswith(package)]:
            monkeypatch.delitem(sys.modules, name)
        importlib.import_module(package)
        self._modules = [name for name in sys.modules if name.startswith(package)]

    def close(self):
        for name in self._modules:
            del sys.modules[name]


class Kvaser(Library):
    LISTED = {  # noqa: RUF012
        **dict(
            zip(
                range(-1, -10, -1),
                (1e6, 5e5, 25e4, 125e3, 1e5, 62500, 5e4, 83333, 1e4),
                strict=True,
            )
        ),
        **dict(zip(range(-1000, -1005, -1), (5e5, 1e6, 2e6, 4e6, 8e6), strict=True)),
    }

    def __init__(self, monkeypatch):
        super().__init__()
        self.config = {"interface": "kvaser", "channel": 0}
        self.is_acknowledged = True
        self.reads = deque()
        monkeypatch.setattr(ctypes.cdll, "LoadLibrary", lambda _: self)
        self.import_anew(monkeypatch, "can.interfaces.kvaser")

    def give(self, identifier, data):
        self.reads.append((identifier, data))

    def on_canSetBusParams(self, handle, rate, tseg1, *_):
        self.bit_s = self.LISTED.get(rate, rate)
        self.openings += 1
        return 0 if rate < 0 or tseg1 else -1

    def on_canSetBusParamsFd(self, handle, rate, tseg1, *_):
        self.data_bit_s = self.LISTED.get(rate, rate)
        return 0 if rate < 0 or tseg1 else -1

    def on_canSetBusOutputControl(self, handle, mode):
        self.is_passive = mode == 1

    def on_canWrite(self, handle, identifier, data, length, flags):
        if self.is_acknowledged:
            self.sent.append((identifier, bytes(data._obj), bool(flags & 0x20000)))

    def on_canWriteSync(self, handle, wait_ms):
        if not self.is_acknowledged:
            time.sleep(wait_ms / 1000)
        return 0 if self.is_acknowledged else -7

    def on_canReadWait(self, handle, identifier, data, length, flags, stamp, wait_ms):
        if not self.reads:
            time.sleep(min(wait_ms / 1000, 0.01))
            return -2
        identifier._obj.value, data._obj.raw = (frame := self.reads.popleft())
        length._obj.value = len(frame[1])
        return 0


class Vector(Library):
    def __init__(self, monkeypatch):
        super().__init__()
        # python-can's own key for running this back end on Linux.
        self.config = {"interface": "vector", "channel": 0, "_testing": True}
        monkeypatch.setattr("ctypes.util.find_library", lambda name: name)
        monkeypatch.setattr(ctypes, "windll", SimpleNamespace(LoadLibrary=lambda _: self), False)
        self.import_anew(monkeypatch, "can.interfaces.vector")

    def on_xlCanSetChannelBitrate(self, port, mask, rate):
        self.bit_s = rate

    def on_xlCanSetChannelParams(self, port, mask, parameters):
        self.bit_s = parameters.bitRate

    def on_xlCanSetChannelParamsC200(self, port, mask, btr0, btr1):
        self.bit_s = rate_of_registers(btr0 << 8 | btr1)

    def on_xlCanFdSetConfiguration(self, port, mask, settings):
        self.bit_s, self.data_bit_s = settings.arbitrationBitRate, settings.dataBitRate

    def on_xlCanSetChannelOutput(self, port, mask, mode):
        self.is_passive = mode == 0

    def on_xlCanTransmitEx(self, port, mask, count, sent, events):
        frame = events[0].tagData.canMsg
        self.sent.append((frame.canId, bytes(frame.data), bool(frame.msgFlags & 0x2)))


class CanSocket(Driver):
    """What the kernel gives for PF_CAN."""

    def __init__(self, monkeypatch):
        super().__init__()
        self.config = {"interface": "socketcan", "channel": "vcan0"}
        self.options, self.is_acknowledged = {}, True
        self._near, self._far = socket.socketpair(type=socket.SOCK_DGRAM)
        module = SimpleNamespace(**{**vars(socket), "socket": self._open})
        monkeypatch.setattr("can.interfaces.socketcan.socketcan.socket", module)

    def _open(self, *_):
        """python-can closes its socket, but the bus stays."""
        self.openings += 1
        used = ("fileno", "bind", "setsockopt", "recvmsg", "send")
        return SimpleNamespace(close=lambda: None, **{name: getattr(self, name) for name in used})

    def give(self, identifier, data, *, is_local=False):
        self._far.send(struct.pack("=IB3x8s?", identifier, len(data), data, is_local))

    def fileno(self):
        return self._near.fileno()

    def bind(self, address):
        self.bound = address

    def setsockopt(self, level, option, value):
        self.options[level, option] = value

    def recvmsg(self, size, spare):
        *frame, is_local = self._near.recv(size)
        stamp = (socket.SOL_SOCKET, 35, bytes(16))
        return bytes(frame), [stamp], socket.MSG_DONTROUTE * is_local, self.bound

    def send(self, frame):
        if not self.is_acknowledged:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        identifier, length, flags = struct.unpack_from("=IBB", frame)
        self.sent.append((identifier, frame[8 : 8 + length], bool(flags & 0x1)))
        return len(frame)

    def close(self):
        self._near.close()
        self._far.close()


class Slcan(Driver):
    """As a Lawicel adapter, it refuses to close a closed channel or to open an open one."""

    RATES = (1e4, 2e4, 5e4, 1e5, 125e3, 25e4, 5e5, 75e4, 1e6, 83333)

    def __init__(self, monkeypatch=None):
        import tty

        super().__init__()
        self.refuses, self.is_acknowledged = b"(?!)", True
        self._is_on_bus, self._runs = False, True
        self._own, self._port = os.openpty()
        tty.setraw(self._port)
        self.config = {"interface": "slcan", "channel": os.ttyname(self._port)}
        self.config["sleep_after_open"] = 0
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def give(self, identifier, data):
        os.write(self._own, slcan.line_of((identifier, False), data, is_fd=False))

    def _serve(self):
        unread = b""
        while self._runs:
            if select.select([self._own], [], [], 0.02)[0]:
                *lines, unread = (unread + os.read(self._own, 4096)).split(b"\r")
                os.write(self._own, b"".join(map(self.answer, lines)))

    def answer(self, line):
        if re.match(self.refuses, line) or (line[:1] == b"t" and not self.is_acknowledged):
            return b"\a"
        if line in (b"O", b"L", b"C"):
            was, self._is_on_bus = self._is_on_bus, line != b"C"
            self.is_passive = line == b"L"
            self.openings += self._is_on_bus and not was
            return b"\a" if was == self._is_on_bus else b"\r"
        if line.startswith(b"S"):
            self.bit_s = self.RATES[int(line[1:])]
        elif line.startswith(b"s"):
            self.bit_s = rate_of_registers(int(line[1:], 16))
        elif line.startswith(b"Y"):
            self.data_bit_s = int(line[1:]) * 1e6
        with suppress(ValueError):
            (identifier, _), payload, _ = slcan.parse(line)
            self.sent.append((identifier, payload, line[:1] in b"bB"))
        return b"\r"

    def close(self):
        self._runs = False
        self._thread.join()
        os.close(self._own)
        os.close(self._port)


DRIVERS = {"pcan": Pcan, "vector": Vector, "kvaser": Kvaser, "socketcan": CanSocket, "slcan": Slcan}
