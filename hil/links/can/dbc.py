"""A DBC file, read by cantools, as slots that can be found by name."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.files import nearest
from hil.files.encoding import marked_encoding
from hil.files.text import MB, read_bytes
from hil.links.can import j1939
from hil.links.can.bits import FrameKey, identifier_text
from hil.links.can.checks import Checks
from hil.links.can.dbc_text import protocol_type, tidy
from hil.links.can.frames import Bits, Message, Selector, Slot
from hil.links.coding import Coding

if TYPE_CHECKING:
    from cantools.database.can import Database, Signal
    from cantools.database.can import Message as DbcMessage

MAX_DBC_BYTES = 50 * MB
# Matched against a name's words in lower case. "No error" and the like must not match.
_MISSING = re.compile(
    r"(.* )?(sna|not ?avail(able)?|unavail(able)?)( .*)?|n ?a|"
    r"(signal |value |sensor )?(invalid|not valid|error|fault|init)( signal| value| indicator)?"
)
_UNUSED = re.compile("reserved|unused|not used|don.?t care|no action", re.IGNORECASE)


class Dbc:
    """A DBC's messages and signals. A look-up raises a ValueError; the map adds file and line."""

    def __init__(self, path: Path, *, is_j1939: bool | None = None) -> None:
        """Read the file. `is_j1939` overrules what it says of its 29-bit messages."""
        self._path = path
        text = _read(path)
        self._messages = _parse(path, text).messages
        is_marked = "j1939" in protocol_type(text).lower()
        self._groups: dict[int, set[int]] = {}
        """The identifiers of the J1939 messages, by parameter group."""
        for message in self._messages:
            has_own_format = message.dbc is not None and "VFrameFormat" in message.dbc.attributes
            as_marked = message.protocol == "j1939" or (is_marked and not has_own_format)
            if message.is_extended_frame and (as_marked if is_j1939 is None else is_j1939):
                group = j1939.group_of(message.frame_id)
                self._groups.setdefault(group, set()).add(message.frame_id)
        self._checks: dict[FrameKey, Checks] = {}
        self._constants: dict[int, int] = {}
        self._times_named = Counter(message.name for message in self._messages)
        self._signals: dict[str, list[tuple[DbcMessage, Signal]]] = {}
        for message in self._messages:
            for signal in message.signals:
                self._signals.setdefault(signal.name, []).append((message, signal))
        if not self._signals:
            raise InputError.at(path, "defines no signals; is it a DBC file?")

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def message(self, name: str) -> Message:
        found = [message for message in self._messages if _is_called(message, name)]
        if not found:
            hint = nearest(name, self._times_named)
            raise ValueError(f"{self._path.name} has no message {name!r}; {hint}")
        if len({_key(message) for message in found}) > 1:
            raise ValueError(f"{name} could be {' or '.join(map(self._label, found[:4]))}")
        return self._described(found[0])

    def protect(self, message: Message, checks: Checks) -> None:
        """Give a message these checks, in every slot that is looked up from now on."""
        if self._checks.setdefault(message.key, checks) is not checks:
            raise ValueError(f"{message} has checks already")

    def preset(self, name: str, raw: int) -> None:
        """Set a signal's constant in the blank frame of every slot looked up from now on."""
        self._constants[id(self._find(name)[1])] = raw

    def slot(self, name: str, beside: Message | None = None) -> Slot:
        """Look up a signal. A name without its message is sought first in `beside`."""
        message, signal = self._find(name, beside)
        bits = _bits(signal)
        if bits.end_byte > message.length:
            raise ValueError(
                f"{name} does not fit in its message's {message.length} bytes; if the frame is "
                f"longer, correct the BO_ line of {message.name}"
            )
        if signal.scale == 0:
            raise ValueError(f"{name} has a factor of 0 in {self._path.name}")
        if signal.is_float and signal.length not in (16, 32, 64):
            raise ValueError(f"{name} is a float of {signal.length} bits in {self._path.name}")
        selector = _selector(message, signal)
        blank = _blank(message, selector, self._constants)
        return Slot(self._described(message), selector, bits, _coding(signal), blank)

    def raw_of(self, name: str, value: float | str) -> int:
        """The bits of a decoded value, or of a name from the signal's value table."""
        return self.raws_of(name, value)[0]

    def raws_of(self, name: str, value: float | str, beside: Message | None = None) -> list[int]:
        """As `raw_of`, but all that match: a value table may give one name to several values."""
        signal = self._find(name, beside)[1]
        if not isinstance(value, str):
            try:
                return [_coding(signal).encode(value)]
            except ValueError as error:
                raise ValueError(f"{name}: {value:g} {error}") from None
        choices = {number: str(text) for number, text in (signal.choices or {}).items()}
        numbers = sorted(number for number, text in choices.items() if text == value)
        if not numbers:
            hint = nearest(value, set(choices.values()))
            raise ValueError(f"{name} has no value named {value!r}; {hint}")
        mask = _bits(signal).mask
        if raws := [number & mask for number in numbers if -(mask + 1) // 2 <= number <= mask]:
            return raws
        raise ValueError(f"{name} is too short for {value!r}, which the DBC makes {numbers[0]}")

    def missing_raws(self, name: str) -> list[int]:
        """The bits that the signal's value table calls not available, invalid or the like."""
        signal = self._find(name)[1]
        mask = _bits(signal).mask
        return [
            number & mask
            for number, text in (signal.choices or {}).items()
            if -(mask + 1) // 2 <= number <= mask
            # At 0, that is only the start value of a signal that may well be 0.
            and (number, str(text).lower()) != (0, "init")
            and _MISSING.fullmatch(" ".join(re.findall("[a-z0-9]+", str(text).lower())))
        ]

    def state_raws(self, name: str) -> list[int]:
        """The values to which the signal's value table gives a meaning."""
        signal = self._find(name)[1]
        return [n for n, text in (signal.choices or {}).items() if not _UNUSED.search(str(text))]

    def _described(self, message: DbcMessage) -> Message:
        if abs(message.cycle_time or 0) >= 2**63:
            raise ValueError(f"{message.name} has an impossible cycle time in {self._path.name}")
        cycle_time_s = message.cycle_time / 1000 if message.cycle_time else None
        key, length = _key(message), message.length
        group = self._groups.get(j1939.group_of(key[0]), set())
        is_j1939 = key[1] and key[0] in group
        is_fd = message.is_fd or (length > 8 and not is_j1939)
        siblings = frozenset(group - {key[0]} if is_j1939 else ())
        checks = self._checks.get(key)
        return Message(message.name, key, length, is_fd, cycle_time_s, checks, is_j1939, siblings)

    def _label(self, message: DbcMessage) -> str:
        is_unique = self._times_named[message.name] == 1
        return message.name if is_unique else f"0x{identifier_text(_key(message))}"

    def _matches(self, name: str) -> list[tuple[DbcMessage, Signal]]:
        owner, _, signal = name.rpartition(".")
        found = self._signals.get(signal, [])
        return found if owner in ("", "*") else [f for f in found if _is_called(f[0], owner)]

    def _find(self, name: str, beside: Message | None = None) -> tuple[DbcMessage, Signal]:
        matches = self._matches(name)
        matches = [m for m in matches if beside and _key(m[0]) == beside.key] or matches
        # A message that was pasted in twice is no ambiguity.
        if (
            len({(_key(m), _bits(s), repr(_coding(s)), str(s.multiplexer_ids)) for m, s in matches})
            == 1
        ):
            return matches[0]
        if len(names := list(dict.fromkeys(f"{self._label(m)}.{s.name}" for m, s in matches))) > 1:
            raise ValueError(f"{name} could be {' or '.join(names[:4])}; name the message")
        if matches:
            raise ValueError(f"{self._path.name} defines {names[0]} twice, in different ways")
        owner, _, signal = name.rpartition(".")
        every = [pair for pairs in self._signals.values() for pair in pairs]
        close = self._signals.get(signal) or [p for p in every if _is_called(p[0], owner)] or every
        hint = nearest(name, {f"{self._label(m)}.{s.name}" if owner else s.name for m, s in close})
        raise ValueError(f"{self._path.name} has no signal {name!r}; {hint}")


def _key(message: DbcMessage) -> FrameKey:
    return message.frame_id, message.is_extended_frame


def _is_called(message: DbcMessage, name: str) -> bool:
    """Whether it is the message's name or identifier. YAML reads a key like 0x1DB as a number."""
    if re.fullmatch(r"0[xX][0-9a-fA-F]+|[1-9]\d*", name, re.ASCII):
        return int(name, 0) == message.frame_id
    return name == message.name


def _read(path: Path) -> str:
    raw = read_bytes(path, MAX_DBC_BYTES)
    try:
        return raw.decode(marked_encoding(raw))
    except UnicodeDecodeError:
        # Vector's tools write this code page. Names are ASCII, so a wrong guess changes no value.
        return raw.decode("cp1252", errors="replace")


def _parse(path: Path, text: str) -> Database:
    from cantools.database.can import Database

    logging.getLogger("cantools").setLevel(logging.ERROR)
    database = Database(strict=False)
    try:
        database.add_dbc_string(tidy(text))
    except Exception as error:  # cantools lets KeyError and the like out of a damaged file.
        line = re.search(r"at line (\d+)", str(error))
        cause = f"is not a DBC file that can be read: {str(error)[:200]!r}"
        raise InputError.at(path, cause, int(line[1]) if line else None) from None
    return database


def _bits(signal: Signal) -> Bits:
    return Bits.from_dbc(signal.start, signal.length, big_endian=signal.byte_order == "big_endian")


def _coding(signal: Signal) -> Coding:
    scale, offset = float(signal.scale or 1), float(signal.offset)
    if not math.isfinite(scale + offset):
        raise ValueError(f"{signal.name} has a factor or an offset that is no finite number")
    low, high = -math.inf, math.inf
    if (
        signal.minimum is not None
        and signal.maximum is not None
        and signal.minimum < signal.maximum
    ):
        low, high = sorted((end - offset) / scale for end in (signal.minimum, signal.maximum))
    return Coding(signal.length, signal.is_signed, signal.is_float, scale, offset, (low, high))


def _multiplexer_of(message: DbcMessage, signal: Signal) -> Signal | None:
    # Of a long name, cantools may refer to the 32 characters that a DBC's own syntax allows.
    name = signal.multiplexer_signal
    multiplexers = [each for each in message.signals if each.is_multiplexer]
    found = [each for each in multiplexers if each.name == name]
    found = found or [each for each in multiplexers if each.name[:32] == name]
    return found[0] if len(found) == 1 else None


def _selector(message: DbcMessage, signal: Signal) -> Selector:
    selector: list[tuple[Bits, tuple[int, ...]]] = []
    while signal.multiplexer_ids:
        multiplexer = _multiplexer_of(message, signal)
        if multiplexer is None or len(selector) > len(message.signals):
            raise ValueError(
                f"{message.name}.{signal.name} is multiplexed, but the DBC does not say which "
                "multiplexer selects it; mark one signal 'M', or add an SG_MUL_VAL_ line"
            )
        selector.append((_bits(multiplexer), tuple(sorted(signal.multiplexer_ids))))
        signal = multiplexer
    return tuple(reversed(selector))


def _blank(message: DbcMessage, selector: Selector, constants: Mapping[int, int]) -> bytes:
    """The initial payload: each signal at its start value, or else as near to zero as it goes."""
    chosen = {bits: values[0] for bits, values in selector}
    payload = bytearray(message.length)
    # Constants go in last, since signals may overlap.
    for signal in sorted(message.signals, key=lambda signal: id(signal) in constants):
        if signal.multiplexer_ids:
            if set(chosen.values()).isdisjoint(signal.multiplexer_ids):
                continue
            multiplexer = _multiplexer_of(message, signal)
            if multiplexer is None or chosen.get(_bits(multiplexer)) not in signal.multiplexer_ids:
                continue
        bits = _bits(signal)
        is_codable = not signal.is_float or signal.length in (16, 32, 64)
        if signal.length and is_codable and bits.end_byte <= message.length:
            start = signal.raw_initial
            value = start * signal.scale + signal.offset if start else 0.0
            raw = _coding(signal).encode_as_firmware(value) or 0
            bits.put(payload, constants.get(id(signal), raw))
    return bytes(payload)
