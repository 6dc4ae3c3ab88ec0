"""Captured Modbus RTU traffic as samples: `decode_exchanges(device_map, pairs)`."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from hil.arrays import Floats
from hil.errors import InputError
from hil.links.base import mute_logger
from hil.links.conversions import Conversions
from hil.links.device_map import DeviceMap
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.messages import (
    READS,
    BadReplyError,
    check_reply,
    has_good_crc,
    parse_rtu_reply,
    read_request,
    reply_length,
)
from hil.links.modbus.registers import Block, Memory, RegisterRange, blocks

_READ_REQUEST = struct.Struct(">BBHHxx")


def decode_exchanges(
    device_map: DeviceMap, pairs: Iterable[tuple[bytes, bytes]]
) -> tuple[list[tuple[int, str, float | Floats]], Counter[str]]:
    """The map's signals in (request, response) pairs of whole RTU frames, CRCs included.

    Returns (index of the pair, quantity, value) for each sample, converted as on a live link, and
    the pairs that were dropped, by cause. An empty response is a request that got none. A value
    that takes several requests comes once all its registers are new.
    """
    if not isinstance(device_map, ModbusMap):
        raise InputError.at(device_map.path, "is not a Modbus map, but the capture is Modbus RTU")
    mute_logger("pymodbus")
    samples: list[tuple[int, str, float | Floats]] = []
    discarded: Counter[str] = Counter()
    memory: Memory = {}
    conversions = Conversions(device_map.signals)
    latest: dict[str, float | Floats] = {}
    signals: dict[str, _Signal] = {}
    for index, (request, response) in enumerate(pairs):
        try:
            if (read := _read(bytes(request), bytes(response), device_map.address_step)) is None:
                continue
        except BadReplyError as error:
            discarded[str(error)] += 1
            continue
        span, words = read
        memory.setdefault(span.bank, {}).update(zip(span.addresses, words, strict=True))
        if not signals and (located := _located(device_map, memory)):
            signals = {q: _Signal(block) for q, block in blocks(located.signal_registers).items()}
        values = {q: s.block.value(memory) for q, s in signals.items() if s.is_new(span, memory)}
        latest |= values
        for quantity, value in values.items():
            samples.append((index, quantity, conversions.from_wire(quantity, value, latest)))
    if device_map.sunspec and not signals:
        discarded[f"no reply holds the header of SunSpec model {device_map.sunspec.id}"] += 1
    return samples, discarded


class _Signal:
    def __init__(self, block: Block) -> None:
        self.block = block
        # A scale factor may have been read only once.
        changing = [part for each in block.registers for part in (each, each.sign) if part]
        self._needed = {(part.bank, address) for part in changing for address in part.addresses}
        self._awaited = set(self._needed)

    def is_new(self, span: RegisterRange, memory: Memory) -> bool:
        self._awaited.difference_update((span.bank, address) for address in span.addresses)
        if self._awaited or any(p.address not in memory.get(p.bank, ()) for p in self.block.parts):
            return False
        self._awaited = set(self._needed)
        return True


def _read(request: bytes, response: bytes, step: int) -> tuple[RegisterRange, Sequence[int]] | None:
    """The registers that a pair reads, and their words. None if the request is no read."""
    request = _without_stray_zeros(request, lambda _: _READ_REQUEST.size)
    if not has_good_crc(request):
        raise BadReplyError("the request has a wrong CRC")
    if request[1] not in READS:
        return None
    if len(request) != _READ_REQUEST.size:
        raise BadReplyError("the request is malformed")
    unit, function, address, count = _READ_REQUEST.unpack(request)
    span = RegisterRange.asked((unit, READS[function]), address, count, step)
    try:
        if not response:
            raise BadReplyError("no reply")
        reply = parse_rtu_reply(_without_stray_zeros(response, reply_length))
        return span, check_reply(read_request(span), reply)
    except BadReplyError as error:
        raise BadReplyError(f"{span.where}: {error}") from None


def _without_stray_zeros(data: bytes, length_of: Callable[[bytes], int]) -> bytes:
    """The sound frame, if only 00 bytes surround it, as on a half-duplex line."""
    for start in range(len(data) - 2):
        end = start + length_of(data[start:])
        if not any(data[:start] + data[end:]) and has_good_crc(data[start:end]):
            return data[start:end]
    return data


def _located(device_map: ModbusMap, memory: Memory) -> ModbusMap | None:
    """The map with its SunSpec model found by its header: a capture seldom holds the discovery."""
    if (model := device_map.sunspec) is None:
        return device_map
    words = memory.get((device_map.unit, "holding"), {})
    for address, word in words.items():
        if word == model.id and words.get(address + 1) == model.length:
            return device_map.with_model_at(address)
    return None
