"""RTU frames on a line.

An RTU reply does not say which request it answers, and pymodbus's clients stay one reply behind
after a late one. So this transport remembers which replies it is still owed. A unit answers in
order: once it has answered a request, it owes nothing older.
"""

from __future__ import annotations

import time
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU

from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.lines import Line, SerialLine, SocketLine
from hil.links.modbus.messages import (
    READS,
    WRITES,
    BadReplyError,
    DroppedError,
    NoiseError,
    SilenceError,
    TransientError,
    parse_rtu_reply,
    read_request,
)
from hil.links.modbus.registers import RegisterRange
from hil.links.modbus.rtu_frames import ExpectedReply, find_frame, is_damaged_reply
from hil.links.modbus.transports import Pause, Trace

_BITS_A_BYTE = 11
_LEAST_GAP_S = 0.00175
# A USB adapter hands a frame over in pieces, up to 16 ms apart.
_END_OF_FRAME_S = 0.1
_SPARE_S, _SLOWEST_FACTOR = 0.2, 2.0
_OWED_FOR_TIMEOUTS = 3
_MOST_UNREAD_BYTES = 2048
_STRAY = "bytes that answer no request"


class _PendingReply(NamedTuple):
    awaited: ExpectedReply
    asked_s: float


class RtuTransport:
    """A `Transport` for Modbus RTU, which keeps track of the replies that are still owed."""

    def __init__(self, config: ModbusConfig, trace: Trace, discarded: Counter[str]) -> None:
        self._config = config
        self._trace = trace
        self._discarded = discarded
        gap_s = max(3.5 * _BITS_A_BYTE / config.baudrate, _LEAST_GAP_S) if config.serial else 0
        self._pause = Pause(max(config.pause_s, gap_s))
        self._line: Line | None = None
        self._timeout_s = config.timeout_s
        """That of the present exchange."""
        self._unread = b""
        self._echoes = False
        self._owed: list[_PendingReply] = []
        self._slowest_s: dict[bytes, float] = {}
        """How long each kind of reply has taken at most."""
        self._answered_reads: dict[bytes, ModbusPDU] = {}

    def open(self) -> None:
        self._opened()

    def exchange(self, request: ModbusPDU, timeout_s: float, *, is_patient: bool) -> ModbusPDU:
        awaited, self._timeout_s = ExpectedReply.of(request), timeout_s
        try:
            self._drain()
            if not self._owed or not (rivals := self._catch_up(request, awaited)):
                return self._ask(request, is_patient)
            is_read = request.function_code in READS
            if is_read and any(rival.awaited != awaited for rival in rivals):
                raise SilenceError("no valid reply, and an earlier read is still unanswered")
            if is_read:
                return self._ask(request, is_patient, owed_since_s=rivals[0].asked_s)
            # A write goes out all the same: it may be the one that makes the rig safe.
            with suppress(NoiseError):
                self._ask(request, is_patient, owed_since_s=rivals[0].asked_s)
            raise BadReplyError("the reply may be that to an earlier write")
        except OSError:
            self.close()
            raise

    def distrust(self) -> None:
        """Do nothing: the replies that are owed are known already."""

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with suppress(OSError):
                line.close()

    def _opened(self) -> Line:
        if self._line is None:
            config = self._config
            self._line = (
                SerialLine(config) if config.serial else SocketLine(config, self._timeout_s)
            )
        return self._line

    def _catch_up(self, request: ModbusPDU, awaited: ExpectedReply) -> list[_PendingReply]:
        """Returns the replies that are still owed, and would look like this request's."""

        def rivals() -> list[_PendingReply]:
            return [each for each in self._owed if each.awaited.head == awaited.head]

        oldest_s = time.monotonic() - _OWED_FOR_TIMEOUTS * self._config.timeout_s
        self._owed = [each for each in self._owed if each.asked_s > oldest_s]
        with suppress(TransientError):
            for _ in range(len(self._owed)):
                if rivals():
                    self._ask(self._probe(request, awaited), is_patient=False)
        return rivals()

    def _probe(self, request: ModbusPDU, awaited: ExpectedReply) -> ModbusPDU:
        """A read whose reply, or refusal, cannot be taken for the request's."""
        for head, read in self._answered_reads.items():
            if head != awaited.head and read.dev_id == request.dev_id:
                return read
        if request.function_code in WRITES:
            bank, count = (request.dev_id, WRITES[request.function_code]), 1
        else:
            bank = (request.dev_id, READS[request.function_code])
            a_byte = 8 if bank[1] in ("coil", "discrete") else 1
            count = a_byte if request.count > a_byte else a_byte + 1
        return read_request(RegisterRange(bank, range(request.address, request.address + count)))

    def _ask(
        self, request: ModbusPDU, is_patient: bool, owed_since_s: float | None = None
    ) -> ModbusPDU:
        awaited = ExpectedReply.of(request)
        with self._pause:
            asked_s, was_in_step = time.monotonic(), not self._owed
            self._owed.append(_PendingReply(awaited, owed_since_s or asked_s))
            self._trace(True, awaited.request)
            self._opened().write(awaited.request)
            try:
                reply = self._reply_to(awaited, is_patient)
            except ConnectionError:
                self.close()
                raise DroppedError("the device closed the connection") from None
            if was_in_step:
                took_s = time.monotonic() - asked_s
                self._slowest_s[awaited.head] = max(self._slowest_s.get(awaited.head, 0), took_s)
        if request.function_code in READS and reply.startswith(awaited.head):
            self._answered_reads[awaited.head] = request
        return parse_rtu_reply(reply)

    def _usual_wait_s(self, awaited: ExpectedReply) -> float:
        """A wait that fits any reply so far. The whole time-out would hold up the clocked loop."""
        known_s = [s for head, s in self._slowest_s.items() if head[0] == awaited.head[0]]
        slowest_s = self._slowest_s.get(awaited.head, max(known_s, default=self._config.timeout_s))
        return _SLOWEST_FACTOR * slowest_s + _SPARE_S

    def _reply_to(self, awaited: ExpectedReply, is_patient: bool) -> bytes:
        timeout_s = self._timeout_s
        wait_s = timeout_s if is_patient else min(timeout_s, self._usual_wait_s(awaited))
        start_s, has_echoed = time.monotonic(), False
        while True:
            has_echoed = has_echoed or self._pass_over_echo(awaited)
            while frame := self._next_frame():
                owed = self._settle(frame)
                # One that nobody asked for is returned too, so that the caller can say why not.
                if owed is None or frame.startswith(awaited.head) or awaited.refuses(frame):
                    return frame
                self._discarded[f"unit {frame[0]}: a late reply"] += 1
            can_only_be_it = has_echoed == self._echoes and len(self._owed) == 1
            is_damaged = can_only_be_it and is_damaged_reply(self._unread, awaited)
            left_s = start_s + wait_s - time.monotonic()
            if is_damaged:
                left_s = _END_OF_FRAME_S
            elif awaited.head in self._unread:
                # It has begun, and on a slow line may take longer than the wait.
                left_s = max(left_s, _END_OF_FRAME_S)
            is_flooded = len(self._unread) > _MOST_UNREAD_BYTES
            if is_flooded or time.monotonic() > start_s + 2 * self._config.timeout_s:
                self._discard()
                raise BadReplyError("the line never falls quiet; is there another master on it?")
            if not (data := self._opened().read(max(left_s, 0))):
                break
            self._unread += data
        came = f"; only {self._unread[:12].hex(' ')} came" if self._unread.strip(b"\0") else ""
        self._discard()
        if is_damaged:
            self._settle(awaited.head)
            raise NoiseError("the reply has a wrong CRC")
        within = f"within {wait_s:g} s" if wait_s == self._config.timeout_s else "in the usual time"
        raise SilenceError(f"no valid reply {within}{came}")

    def _pass_over_echo(self, awaited: ExpectedReply) -> bool:
        """Drop an RS-485 adapter's echo, if any. A single write's echo looks like its reply."""
        if awaited.request not in self._unread or (awaited.is_echoed and not self._echoes):
            return False
        self._echoes, self._unread = True, self._unread.replace(awaited.request, b"", 1)
        return True

    def _next_frame(self) -> bytes | None:
        if (found := find_frame(self._unread, [each.awaited for each in self._owed])) is None:
            return None
        # A half-duplex line often gives a 00 when a driver is switched on or off.
        if self._unread[: found.start].strip(b"\0"):
            self._discarded[_STRAY] += 1
        self._trace(False, self._unread[: found.stop])
        frame, self._unread = self._unread[found], self._unread[found.stop :]
        return frame

    def _settle(self, frame: bytes) -> _PendingReply | None:
        """Strike off the oldest request that this answers, and its unit's older ones."""
        for number, owed in enumerate(self._owed):
            if frame.startswith(owed.awaited.head) or owed.awaited.refuses(frame):
                older = [each for each in self._owed[:number] if each.awaited.head[0] != frame[0]]
                self._owed = older + self._owed[number + 1 :]
                return owed
        return None

    def _drain(self) -> None:
        """Take in what has come since the last exchange."""
        try:
            self._unread += self._opened().read(0)
        except OSError:
            # Nothing has been sent yet, so a connection that was dropped can simply be made anew.
            self.close()
            self._opened()
        while frame := self._next_frame():
            is_late = self._settle(frame) is not None
            self._discarded[f"unit {frame[0]}: a late reply" if is_late else _STRAY] += 1
        if self._unread.strip(b"\0"):
            self._discarded[_STRAY] += 1
        self._discard()

    def _discard(self) -> None:
        if self._unread:
            self._trace(False, self._unread)
            self._unread = b""
