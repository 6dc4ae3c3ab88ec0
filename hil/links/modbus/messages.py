"""Requests as pymodbus builds them, RTU frames, and whether a reply answers its request."""

from __future__ import annotations

import struct
from collections.abc import Sequence

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from hil.links.modbus.registers import RegisterRange, Table

READS: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
WRITES: dict[int, Table] = {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
REFUSED = 0x80
"""Set in the function code of an exception reply."""

_READ_REQUESTS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_WRITE_REQUESTS: dict[int, type[ModbusPDU]] = {
    5: bit_message.WriteSingleCoilRequest,
    6: register_message.WriteSingleRegisterRequest,
    15: bit_message.WriteMultipleCoilsRequest,
    16: register_message.WriteMultipleRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer from the unit behind the gateway",
}
_REPLIES = DecodePDU(is_server=False)
_FRAMER = FramerRTU(_REPLIES)


class BadReplyError(Exception):
    """A request got no usable reply. The text is the cause."""


class RefusalError(BadReplyError):
    """The unit answered with an exception."""


class TransientError(BadReplyError):
    """A failure after which asking again may help."""


class NoiseError(TransientError):
    """The reply came damaged."""


class SilenceError(TransientError):
    """The request went out, and no reply came."""


class DroppedError(SilenceError):
    """The device closed the connection in place of a reply."""


class BusyError(RefusalError, TransientError):
    """The unit is busy, or its gateway got no valid reply from it."""


def read_request(span: RegisterRange) -> ModbusPDU:
    (unit, table), addresses = span
    return _READ_REQUESTS[table](address=addresses.start, count=len(addresses), dev_id=unit)


def write_request(span: RegisterRange, words: list[int], function: int) -> ModbusPDU:
    kind, unit, address = _WRITE_REQUESTS[function], span.bank[0], span.addresses.start
    if span.bank[1] == "coil":
        return kind(address=address, count=len(words), bits=list(map(bool, words)), dev_id=unit)
    return kind(address=address, count=len(words), registers=words, dev_id=unit)


def check_reply(request: ModbusPDU, reply: ModbusPDU) -> Sequence[int]:
    """The words or bits that a read brought. pymodbus itself accepts nearly any reply."""
    function = request.function_code
    if reply.dev_id != request.dev_id:
        raise BadReplyError(f"the reply is from unit {reply.dev_id}")
    if reply.function_code == function | REFUSED:
        code = reply.exception_code
        meaning = _EXCEPTIONS.get(code, "not a usual one")
        kind = BusyError if code in (6, 11) else RefusalError
        raise kind(f"refused with exception {code} ({meaning})")
    if reply.function_code != function:
        raise BadReplyError(f"the reply has function {reply.function_code}, not {function}")
    if function in (3, 4):
        if len(reply.registers) != request.count:
            count = len(reply.registers)
            raise BadReplyError(f"the reply has {count} registers, not {request.count}")
        return reply.registers
    if function in (1, 2):
        if not 0 <= len(reply.bits) - request.count < 8:
            raise BadReplyError(f"the reply has {len(reply.bits)} bits, not {request.count}")
        return list(map(int, reply.bits[: request.count]))
    if function in (5, 6):
        echo, sent = ([m.address, *m.bits[:1], *m.registers] for m in (reply, request))
        if echo != sent:
            raise BadReplyError(f"the reply confirms {echo[-1]:d} at {reply.address}")
    elif (reply.address, reply.count) != (request.address, request.count):
        raise BadReplyError(f"the reply confirms {reply.count} registers from {reply.address}")
    return ()


def with_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def rtu_frame(request: ModbusPDU) -> bytes:
    return _FRAMER.buildFrame(request)


def has_good_crc(frame: bytes) -> bool:
    return len(frame) >= 4 and with_crc(frame[:-2]) == frame


def reply_length(head: bytes) -> int:
    """The length of an RTU reply, from its first three bytes."""
    if head[1] & REFUSED:
        return 5
    return 5 + head[2] if head[1] in READS else 8


def parse_rtu_reply(frame: bytes) -> ModbusPDU:
    if not has_good_crc(frame):
        raise BadReplyError("the reply has a wrong CRC")
    try:
        reply = _REPLIES.decode(frame[1:-2]) if len(frame) == reply_length(frame) else None
    except (ModbusException, struct.error):
        reply = None
    if reply is None or (frame[1] in (3, 4) and frame[2] % 2):
        raise BadReplyError("the reply is malformed")
    reply.dev_id = frame[0]
    return reply
