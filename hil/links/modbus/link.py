"""A Modbus link. Every reply is checked against its request."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence

from pymodbus.pdu import ModbusPDU

from hil.links.base import Device, Link, describe, silence
from hil.links.device_map import Counts, DeviceMap
from hil.links.modbus.config import ModbusConfig
from hil.links.modbus.device import ModbusDevice
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.messages import (
    REFUSED,
    BadReplyError,
    check_reply,
    read_request,
    write_request,
)
from hil.links.modbus.registers import Memory, Span
from hil.links.modbus.rtu import RtuTransport
from hil.links.modbus.transports import TcpTransport, Transport


class ModbusLink(Link):
    kind = "modbus"

    def __init__(self, name: str, config: ModbusConfig, now_s: Callable[[], float]) -> None:
        super().__init__(name, config.address, now_s)
        silence("pymodbus")
        if config.host is None and config.serial is None:
            raise config.error("a Modbus link needs 'host' or 'serial'")
        self._transport: Transport
        if config.serial is not None or config.framing == "rtu":
            self._transport = RtuTransport(config, self._trace, self.spoiled)
        else:
            self._transport = TcpTransport(config, self._trace)
        self._lock = threading.Lock()
        self._closed = False
        self._devices: list[ModbusDevice] = []
        try:
            self._transport.open()
        except (OSError, UnicodeError) as error:
            raise self.fault(f"cannot be opened: {describe(error)}") from None

    def receive(self, frames: int) -> None:
        """Nothing comes unasked."""

    def keep_alive(self) -> None:
        for device in self._devices:
            device.keep_alive()

    def listen(self, *, sending: bool = True) -> None:
        """Nothing comes unasked."""

    def close(self) -> None:
        self._closed = True
        self._transport.close()

    def read_span(self, span: Span) -> Sequence[int]:
        return self._exchange(read_request(span), "reading", span)

    def write_span(self, span: Span, memory: Memory, function: int) -> None:
        words = [memory[span.bank][address] for address in span.addresses]
        self._exchange(write_request(span, words, function), "writing", span)

    def _attach(self, device_map: DeviceMap, counts: Counts) -> Device:
        assert isinstance(device_map, ModbusMap)
        self._devices.append(ModbusDevice(self, device_map, counts))
        return self._devices[-1]

    def _exchange(self, request: ModbusPDU, verb: str, span: Span) -> Sequence[int]:
        if self._closed:
            raise self.fault("is closed")
        with self._lock:
            answered = False
            try:
                reply = self._transport.exchange(request)
                refusal = (request.dev_id, request.function_code | REFUSED)
                answered = (reply.dev_id, reply.function_code) == refusal
                words = check_reply(request, reply)
                answered = True
            except (BadReplyError, OSError) as error:
                raise self.fault(f"{verb} {span.where}: {describe(error)}") from None
            finally:
                if not answered:  # Ctrl-C too leaves a reply on its way.
                    self._transport.distrust(request)
            self.last_heard_s = self.now_s()
            return words

    def _trace(self, sent: bool, data: bytes) -> None:
        if self.on_traffic is not None:
            self.on_traffic(self.now_s(), f"{'>' if sent else '<'} {data.hex(' ').upper()}")
