"""A Modbus link. Every reply is checked against its request."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence

from pymodbus.pdu import ModbusPDU

from hil.errors import LinkError
from hil.links.base import Device, LostWriteError, WriteMode, describe, mute_logger
from hil.links.device_map import Counts, DeviceMap
from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.device import ModbusDevice, RegisterLink
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.messages import (
    BadReplyError,
    BusyError,
    DroppedError,
    NoiseError,
    RefusalError,
    SilenceError,
    TransientError,
    check_reply,
    read_request,
    write_request,
)
from hil.links.modbus.registers import Memory, RegisterRange
from hil.links.modbus.rtu import RtuTransport
from hil.links.modbus.transports import TcpTransport, Transport

_SETTLE_S = 0.05
_HURRIED_S = 0.25
# The clocked loop may fall 1 s behind, and an emulator's watchdog may be as short.
_BRIEF_S = 0.7
_MOST_DAMAGED_IN_A_ROW = 2


class ModbusLink(RegisterLink):
    """A link over Modbus TCP, RTU, or RTU over TCP."""

    def __init__(self, name: str, config: ModbusConfig, now_s: Callable[[], float]) -> None:
        super().__init__(name, config.address, now_s)
        mute_logger("pymodbus")
        if config.host is None and config.serial is None:
            raise config.error("a Modbus link needs 'host' or 'serial'")
        self._transport: Transport
        if config.serial is not None or config.framing == "rtu":
            self._transport = RtuTransport(config, self._trace, self.discarded)
        else:
            self._transport = TcpTransport(config, self._trace)
        self._config = config
        self._silent_units: set[int] = set()
        self._slowest_s: dict[int, float] = {}
        """By unit: the longest that an exchange has taken."""
        self._damaged_in_a_row: dict[RegisterRange, int] = {}
        self._lock = threading.Lock()
        self._closed = False
        self._devices: list[ModbusDevice] = []
        try:
            self._transport.open()
        except (OSError, UnicodeError) as error:
            raise self.fault(f"cannot be opened: {describe(error)}") from None

    def receive(self, frames: int, *, stamped: bool = False) -> None:
        """Do nothing: a Modbus device sends only when it is asked."""

    def keep_alive(self) -> None:
        for device in self._devices:
            self.repeat(device, device.keep_alive, may_lose=True)

    def listen(self, *, sending: bool = True) -> None:
        """Do nothing: a Modbus device sends only when it is asked."""

    def close(self) -> None:
        self._closed = True
        self._transport.close()

    def read_span(self, span: RegisterRange, *, just_once: bool = False) -> Sequence[int]:
        """Read registers. `just_once` neither tries again nor waits much longer than usual."""
        request, causes = read_request(span), list[str]()
        # A device that has gone must not hold up the safe state for a time-out at every try.
        last_try_s = time.monotonic() + 1.5 * self._config.timeout_s
        retries = 0 if just_once or span.bank[0] in self._silent_units else self._config.retries
        while True:
            is_last = len(causes) == retries
            try:
                words = self._exchange(request, is_patient=is_last and not just_once)
            except (BadReplyError, OSError) as error:
                # A device with room for one connection may not have let go of the last one yet.
                is_transient = isinstance(
                    error, (TransientError, OSError) if causes else TransientError
                )
                if is_last or not is_transient or time.monotonic() > last_try_s:
                    if isinstance(error, SilenceError):
                        self._silent_units.add(span.bank[0])
                    tries = f" ({len(causes) + 1} tries)" if causes else ""
                    raise self.fault(f"reading {span.where}: {describe(error)}{tries}") from None
                causes.append(str(error))
                if isinstance(error, BusyError | DroppedError | OSError):
                    time.sleep(_SETTLE_S * len(causes))
            else:
                for cause in () if self.is_restarting else causes:
                    self.note_retry("reads retried", f"{span.where}: {cause}")
                return words

    def write_span(
        self, span: RegisterRange, memory: Memory, function: int, *, may_restart: bool = False
    ) -> None:
        """Write registers, once. With `may_restart`, silence soon raises a LostWriteError."""
        words = [memory[span.bank][address] for address in span.addresses]
        request, damaged = write_request(span, words, function), self._damaged_in_a_row.pop(span, 0)
        mode = self._write_mode
        most_s = _BRIEF_S if may_restart else _HURRIED_S if mode is WriteMode.HURRIED else math.inf
        try:
            self._exchange(request, is_patient=mode is not WriteMode.LOSABLE, most_s=most_s)
        except (BadReplyError, OSError) as error:
            cause = f"writing {span.where}: {describe(error)}"
            if may_restart and isinstance(error, DroppedError | NoiseError):
                return
            is_confirmed = isinstance(error, NoiseError) and damaged < _MOST_DAMAGED_IN_A_ROW
            if is_confirmed and mode in (WriteMode.REPEATED, WriteMode.LOSABLE):
                # It is plainly a confirmation, and no refusal, so the write has arrived.
                self._damaged_in_a_row[span] = damaged + 1
                self.note_retry("writes not confirmed", cause)
                return
            is_lost = mode is WriteMode.LOSABLE and isinstance(error, TransientError)
            is_lost = is_lost or (may_restart and isinstance(error, SilenceError))
            raise self.fault(cause, LostWriteError if is_lost else LinkError) from None

    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device:
        assert isinstance(device_map, ModbusMap)
        self._devices.append(ModbusDevice(self, device_map, counts))
        return self._devices[-1]

    def _exchange(
        self, request: ModbusPDU, *, is_patient: bool, most_s: float = math.inf
    ) -> Sequence[int]:
        if self._closed:
            raise self.fault("is closed")
        timeout_s, unit = min(self._config.timeout_s, most_s), request.dev_id
        if not is_patient and unit in self._slowest_s:
            timeout_s = min(timeout_s, max(_BRIEF_S, 2 * self._slowest_s[unit]))
        with self._lock:
            asked_s = time.monotonic()
            try:
                reply = self._transport.exchange(request, timeout_s, is_patient=is_patient)
                words = check_reply(request, reply)
            except RefusalError:
                raise
            except BaseException:  # Ctrl-C too leaves a reply on its way.
                self._transport.distrust()
                raise
            self._silent_units.discard(unit)
            self._slowest_s[unit] = max(self._slowest_s.get(unit, 0), time.monotonic() - asked_s)
            self.last_heard_s = self.now_s()
            return words

    def _trace(self, sent: bool, data: bytes) -> None:
        if self.on_traffic is not None:
            self.on_traffic(self.now_s(), f"{'>' if sent else '<'} {data.hex(' ').upper()}")
