"""SAE J1939: which frames carry a message, which numbers are codes, and multi-packet messages."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from hil.links.can.bits import FrameKey, Payload, identifier_text
from hil.links.can.frames import Frame, Message

PLACEHOLDER = 0xFE
"""The null address, which a DBC gives where the real one is not known."""
_GLOBAL = 0xFF
CONNECTION_GROUP, DATA_GROUP = 0xEC00, 0xEB00
"""The parameter groups of the transport protocol, TP.CM and TP.DT."""

_FIRST_BROADCAST_FORMAT = 0xF0
_REQUEST_TO_SEND, _BROADCAST, _ABORT = 16, 32, 255
_PACKET_BYTES = 7
_LONGEST_PAUSE_S = 1.25
_TRANSPORT_PRIORITY = 7 << 26


def has_destination(identifier: int) -> bool:
    return identifier >> 16 & 0xFF < _FIRST_BROADCAST_FORMAT


def group_of(identifier: int) -> int:
    """The parameter group number (PGN)."""
    return identifier >> 8 & (0x3FF00 if has_destination(identifier) else 0x3FFFF)


def _destination_of(identifier: int) -> int:
    return identifier >> 8 & 0xFF if has_destination(identifier) else _GLOBAL


def readdressed(
    messages: Collection[Message], source: int | None, destination: int | None
) -> dict[Message, Message]:
    """Each message from that source, and to that destination in place of the placeholder."""
    senders = {m.key[0] & 0xFF for m in messages if m.is_j1939}
    # Messages that the DBC gives to several real senders are meant to differ.
    replaced = senders if len(senders - {PLACEHOLDER}) < 2 else senders & {PLACEHOLDER}
    moved, owners = {}, dict[int, Message]()
    for message in sorted(messages, key=str):
        identifier = message.key[0]
        if message.is_j1939 and source is not None and identifier & 0xFF in replaced:
            identifier = identifier & ~0xFF | source
        if (
            message.is_j1939
            and destination is not None
            and _destination_of(identifier) == PLACEHOLDER
        ):
            identifier = identifier & ~0xFF00 | destination << 8
        moved[message] = replace(message, key=(identifier, message.key[1]))
        if (
            message.is_j1939
            and (first := owners.setdefault(identifier, message)).key != message.key
        ):
            raise ValueError(f"{first.name} and {message.name} would become one message")
    if source is not None and senders and not replaced:
        raise ValueError(f"the DBC gives these messages several senders: {_listed(senders)}")
    return moved


def _listed(addresses: Iterable[int]) -> str:
    return " and ".join(f"0x{address:02X}" for address in sorted(addresses))


def first_code(bits: int, stated_most: float) -> int | None:
    """The lowest raw value with which an unsigned signal says "error" or "not available"."""
    if bits < 8:
        return (1 << bits) - 2 if bits > 1 else None
    if not 0xFB << (bits - 8) <= stated_most < math.inf:
        return 0xFB << (bits - 8)
    # The DBC claims the codes as values, often only because a tool filled its range in.
    return None if bits % 8 else 0xFE << (bits - 8)


def carries(identifier: int, message: Message) -> bool:
    """Whether a 29-bit frame is that message, whatever its priority."""
    own = message.key[0]
    if identifier == own:
        return True
    if not message.is_j1939 or group_of(identifier) != group_of(own):
        return False
    destinations = (_destination_of(identifier), PLACEHOLDER)
    is_to = _destination_of(own) in destinations or _destination_of(identifier) == _GLOBAL
    is_from = own & 0xFF in (identifier & 0xFF, PLACEHOLDER)
    return is_to and is_from and identifier not in message.siblings


def one_sender(message: Message, senders: Collection[int]) -> int:
    """The device's address among the message's senders. A ValueError if that cannot be told."""
    if (own := message.key[0] & 0xFF) in senders:
        return own
    if len(senders) > 1:
        raise ValueError(
            f"{message.name} comes from the addresses {_listed(senders)}; give the device's own as "
            "source_address in its map"
        )
    return next(iter(senders))


def near_miss(message: Message, heard: Collection[FrameKey]) -> str:
    """The end of a sentence that says that the message never came."""
    number, extended = message.key
    if (number, not extended) in heard:
        return f", but it came with {11 if extended else 29} bits"
    alike = sorted(n for n, is_long in heard if is_long and group_of(n) == group_of(number))
    alike = [other for other in alike if other not in message.siblings]
    if not extended or not alike or any(carries(other, message) for other in alike):
        return ""
    return (
        f", but 0x{identifier_text((alike[0], True))} did, which differs in priority or address. "
        f"If that is this device, put 'source_address: 0x{alike[0] & 0xFF:02X}' in its map"
    )


@dataclass
class _Transfer:
    identifier: int
    size: int
    is_broadcast: bool
    last_s: float
    packets: list[bytes] = field(default_factory=list)


class Assembler:
    """Puts together the multi-packet messages of one bus. It only listens."""

    def __init__(self, messages: Iterable[Message], discarded: Counter[str]) -> None:
        self._messages = list(messages)
        self._discarded = discarded
        self._transfers: dict[int, _Transfer] = {}
        """By destination and source. A pair has one transfer at a time."""

    def take(self, identifier: int, payload: Payload, time_s: float) -> tuple[int, bytes] | None:
        """The identifier and the data of a message, once this frame has made it whole."""
        group, pair = group_of(identifier), identifier & 0xFFFF
        if group == CONNECTION_GROUP and len(payload) >= 8:
            self._manage(identifier, payload, time_s)
        transfer = self._transfers.get(pair)
        if group != DATA_GROUP or transfer is None or not payload:
            return None
        number, packet, packets = payload[0], bytes(payload[1:8]), transfer.packets
        # A receiver may ask for packets again, and a bus may repeat a frame.
        is_again = packets[-1:] == [packet] and number == len(packets)
        is_again = is_again or (not transfer.is_broadcast and 0 < number <= len(packets))
        is_next = number == len(packets) + 1
        needed = min(_PACKET_BYTES, transfer.size - _PACKET_BYTES * (number - 1))
        is_late = time_s - transfer.last_s > _LONGEST_PAUSE_S
        if is_late or not (is_next or is_again) or len(packet) < needed:
            self._give_up(pair)
            return None
        packets[number - 1 :], transfer.last_s = [packet], time_s
        if _PACKET_BYTES * number < transfer.size:
            return None
        del self._transfers[pair]
        return transfer.identifier, b"".join(packets)[: transfer.size]

    def _manage(self, identifier: int, payload: Payload, time_s: float) -> None:
        source, destination = identifier & 0xFF, identifier >> 8 & 0xFF
        pair, back = identifier & 0xFFFF, source << 8 | destination
        if payload[0] == _ABORT:
            self._give_up(pair)
            self._give_up(back)
        elif payload[0] in (_BROADCAST, _REQUEST_TO_SEND):
            self._give_up(pair)
            size = int.from_bytes(payload[1:3], "little")
            carried = (int.from_bytes(payload[5:8], "little") & 0x3FFFF) << 8 | source
            if has_destination(carried):
                carried = carried & ~0xFF00 | destination << 8
            is_wanted = any(carries(carried, message) for message in self._messages)
            if is_wanted and 0 < size <= _PACKET_BYTES * payload[3]:
                self._transfers[pair] = _Transfer(carried, size, payload[0] == _BROADCAST, time_s)
        elif back in self._transfers:
            # The receiver may hold a transfer open.
            self._transfers[back].last_s = time_s

    def _give_up(self, pair: int) -> None:
        if transfer := self._transfers.pop(pair, None):
            source, group = transfer.identifier & 0xFF, group_of(transfer.identifier)
            self._discarded[f"PGN {group} from 0x{source:02X}: a packet is missing"] += 1


class Receiver:
    """Picks one device's J1939 messages out of the 29-bit frames of a live bus."""

    def __init__(self, messages: Iterable[Message], discarded: Counter[str]) -> None:
        self._groups: dict[int, list[Message]] = {}
        self._senders: dict[FrameKey, set[int]] = {}
        for message in (messages := list(messages)):
            self._groups.setdefault(group_of(message.key[0]), []).append(message)
        self._assembler = Assembler(messages, discarded)
        self.ambiguity: str | None = None
        """Set once a message has come from two addresses."""

    def take(
        self, identifier: int, payload: Payload, time_s: float
    ) -> list[tuple[Message, int, Payload]]:
        """The messages that this frame is or completes, each with its identifier and data."""
        if whole := self._assembler.take(identifier, payload, time_s):
            identifier, payload = whole
        return [
            (message, identifier, payload)
            for message in self._groups.get(group_of(identifier), ())
            if carries(identifier, message) and self._is_from_the_device(identifier, message)
        ]

    def _is_from_the_device(self, identifier: int, message: Message) -> bool:
        senders = self._senders.setdefault(message.key, set())
        senders.add(identifier & 0xFF)
        try:
            return one_sender(message, senders) == identifier & 0xFF
        except ValueError as error:
            self.ambiguity = str(error)
            return False


def broadcast(frame: Frame) -> list[Frame]:
    """A long message as a device sends it: an announcement (BAM), and its packets."""
    identifier, data = frame.message.key[0], bytes(frame.payload)
    count = -(-len(data) // _PACKET_BYTES)
    head = bytes([_BROADCAST, *len(data).to_bytes(2, "little"), count, 0xFF])
    parts = [(CONNECTION_GROUP, head + group_of(identifier).to_bytes(3, "little"))]
    for number in range(count):
        packet = data[_PACKET_BYTES * number :][:_PACKET_BYTES]
        parts.append((DATA_GROUP, bytes([number + 1]) + packet.ljust(_PACKET_BYTES, b"\xff")))
    base = _TRANSPORT_PRIORITY | _GLOBAL << 8 | identifier & 0xFF
    return [
        Frame(Message("transport", (base | group << 8, True), 8, False, None), bytearray(payload))
        for group, payload in parts
    ]
