"""A Modbus server that has the mapped registers and no others."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence

from pymodbus.constants import ExcCodes

from hil.links.device_map import Counts, DeviceMap
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.messages import READS, REFUSED, WRITES
from hil.links.modbus.registers import (
    MOST_READ,
    MOST_WRITTEN,
    Bank,
    RegisterRange,
)
from hil.virtual.mirror import Mirror, Server
from hil.virtual.modbus.mirror import ModbusMirror
from hil.virtual.modbus.registers import ServedRegisters
from hil.virtual.modbus.sunspec import serve_models

_MOST_BITS = 2000
_COIL_STATES = {0x0000: 0, 0xFF00: 1}


class _RefusalError(Exception):
    def __init__(self, code: ExcCodes) -> None:
        self.code = code


class ModbusServer(ServedRegisters, Server):
    """The bench's end of a Modbus link. It answers requests from the mapped registers."""

    def mirror(
        self, device_map: DeviceMap, counts: Counts, on_event: Callable[[str], None]
    ) -> Mirror:
        assert isinstance(device_map, ModbusMap)
        if device_map.sunspec:
            address = serve_models(self, device_map.unit, device_map.sunspec)
            device_map = device_map.with_model_at(address)
        return ModbusMirror(device_map, counts, self, on_event)

    def answer(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        try:
            if unit not in self._units:
                raise _RefusalError(ExcCodes.GATEWAY_NO_RESPONSE)
            if function not in READS and function not in WRITES:
                raise _RefusalError(ExcCodes.ILLEGAL_FUNCTION)
            if len(request) < 5:
                raise _RefusalError(ExcCodes.ILLEGAL_VALUE)
            address, count = struct.unpack_from(">HH", request, 1)
            if function in WRITES:
                self._write((unit, WRITES[function]), address, _written(request, count))
                return request[:5]
            span = self._span((unit, READS[function]), address, count)
            if function in (3, 4):
                words = self._read(span, MOST_READ)
                return struct.pack(f">BB{count}H", function, 2 * count, *words)
            bits = sum(bit << n for n, bit in enumerate(self._read(span, _MOST_BITS)))
            size = (count + 7) // 8
            return bytes([function, size]) + bits.to_bytes(size, "little")
        except _RefusalError as refusal:
            return bytes([function | REFUSED, refusal.code])

    def _span(self, bank: Bank, address: int, count: int) -> RegisterRange:
        return RegisterRange.asked(bank, address, count, self._steps.get(bank, 1))

    def _read(self, span: RegisterRange, most: int) -> list[int]:
        if not 1 <= len(span.addresses) <= most:
            raise _RefusalError(ExcCodes.ILLEGAL_VALUE)
        try:
            words = self.memory[span.bank]
            return [words[address] for address in span.addresses]
        except KeyError:
            raise _RefusalError(ExcCodes.ILLEGAL_ADDRESS) from None

    def _write(self, bank: Bank, address: int, words: Sequence[int]) -> None:
        span = self._span(bank, address, len(words))
        if not self._writable.get(bank, set()).issuperset(span.addresses):
            raise _RefusalError(ExcCodes.ILLEGAL_ADDRESS)
        self.memory[bank].update(zip(span.addresses, words, strict=True))
        for receive in self.receivers:
            receive(span)


def _written(request: bytes, count: int) -> Sequence[int]:
    """The values that a request writes. `count` is its second field: a single write's value."""
    function, data = request[0], request[6:]
    if function == 6:
        return [count]
    if function == 5 and count in _COIL_STATES:
        return [_COIL_STATES[count]]
    if data and len(data) == request[5]:
        if function == 16 and count <= MOST_WRITTEN and len(data) == 2 * count:
            return struct.unpack(f">{count}H", data)
        if function == 15 and len(data) == (count + 7) // 8:
            return [data[n // 8] >> n % 8 & 1 for n in range(count)]
    raise _RefusalError(ExcCodes.ILLEGAL_VALUE)
