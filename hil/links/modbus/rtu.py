"""RTU frames on a line.

An RTU reply does not say which request it answers, and pymodbus's clients stay one reply behind
after a late one. So this transport remembers which replies it is still owed.
"""

from __future__ import annotations

import time
from collections import Counter
from contextlib import suppress

from pymodbus.pdu import ModbusPDU

from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.lines import Line, SerialLine, SocketLine
from hil.links.modbus.messages import (
    READS,
    REFUSED,
    WRITES,
    BadReplyError,
    parse_rtu_reply,
    read_request,
    reply_length,
    rtu_frame,
)
from hil.links.modbus.registers import Span
from hil.links.modbus.transports import Pause, Trace

_BITS_A_BYTE = 11
_LEAST_GAP_S = 0.00175
_STRAY = "bytes that answer no request"


class RtuTransport:
    def __init__(self, config: ModbusConfig, trace: Trace, spoiled: Counter[str]) -> None:
        self._config = config
        self._trace = trace
        self._spoiled = spoiled
        gap_s = max(3.5 * _BITS_A_BYTE / config.baudrate, _LEAST_GAP_S) if config.serial else 0
        self._pause = Pause(max(config.pause_s, gap_s))
        self._line: Line | None = None
        self._unread = b""
        self._owed: set[tuple[int, int]] = set()
        """The unit and function of each request whose reply may yet come."""

    def open(self) -> None:
        self._opened()

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        try:
            if _kind(request) not in self._owed:
                return self._ask(request)
            if request.function_code in READS:
                self._catch_up(request)
                return self._ask(request)
            return self._write_in_doubt(request)
        except OSError:
            self.close()
            raise

    def distrust(self, request: ModbusPDU) -> None:
        self._owed.add(_kind(request))

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with suppress(OSError):
                line.close()

    def _opened(self) -> Line:
        if self._line is None:
            self._line = (SerialLine if self._config.serial else SocketLine)(self._config)
        return self._line

    def _write_in_doubt(self, request: ModbusPDU) -> ModbusPDU:
        bank = (request.dev_id, WRITES[request.function_code])
        probe = read_request(Span(bank, range(request.address, request.address + 1)))
        try:
            self._catch_up(probe)
        except BadReplyError:
            # It goes out all the same: it may be the write that makes the rig safe.
            self.distrust(probe)
            self._ask(request)
            raise BadReplyError("the reply may be that to an earlier write") from None
        return self._ask(request)

    def _catch_up(self, read: ModbusPDU) -> None:
        """A unit answers in order. Once it has answered this read, it owes nothing older."""
        if _kind(read) in self._owed:
            # The first reply may be the old one, with the new one still to come, and late too.
            for _ in range(2):
                self._ask(read)
                with self._pause:
                    self._drain(self._config.timeout_s)
        else:
            self._ask(read)
        self._owed = {kind for kind in self._owed if kind[0] != read.dev_id}

    def _ask(self, request: ModbusPDU) -> ModbusPDU:
        frame = rtu_frame(request)
        with self._pause:
            self._drain(0)
            self._trace(True, frame)
            self._opened().write(frame)
            deadline_s = time.monotonic() + self._config.timeout_s
            while True:
                reply = parse_rtu_reply(self._next_frame(deadline_s))
                if _kind(reply) == _kind(request) or _kind(reply) not in self._owed:
                    return reply
                self._spoiled[f"unit {reply.dev_id}: a late reply"] += 1

    def _next_frame(self, deadline_s: float) -> bytes:
        while len(self._unread) < 3 or len(self._unread) < reply_length(self._unread):
            left_s = deadline_s - time.monotonic()
            data = self._opened().read(max(left_s, 0)) if left_s > -self._config.timeout_s else b""
            if not data:
                cause = f"no valid reply within {self._config.timeout_s:g} s"
                came = f"; only {self._unread[:12].hex(' ')} came" if self._unread else ""
                raise BadReplyError(cause + came)
            self._unread += data
        length = reply_length(self._unread)
        frame, self._unread = self._unread[:length], self._unread[length:]
        self._trace(False, frame)
        return frame

    def _drain(self, quiet_s: float) -> None:
        """Throw away all that comes, until the line has been quiet for so long."""
        deadline_s = time.monotonic() + quiet_s + self._config.timeout_s
        stray, self._unread = bool(self._unread), b""
        while data := self._opened().read(quiet_s):
            stray = True
            self._trace(False, data)
            if time.monotonic() > deadline_s:
                raise BadReplyError("the line never falls quiet; is there another master on it?")
        if stray:
            self._spoiled[_STRAY] += 1


def _kind(message: ModbusPDU) -> tuple[int, int]:
    return message.dev_id, message.function_code & ~REFUSED
