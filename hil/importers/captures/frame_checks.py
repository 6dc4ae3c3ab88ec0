"""What an `Inspector` finds in one frame, found in many at once."""

from __future__ import annotations

import numpy as np

from hil.arrays import Flags, Ints
from hil.importers.captures.bit_fields import Bytes, raws_of
from hil.links.can.checks import Checks, Checksum, Inspector


def inspect(
    identifier: Ints, checks: Checks, data: Bytes, length: Ints
) -> tuple[Flags, dict[str, int]]:
    """Which frames of one message are good, and how often each finding was made."""
    good, findings = np.ones(len(data), np.bool_), {}

    def refuse(finding: str, bad: Flags) -> None:
        findings[finding] = int(np.count_nonzero(good & bad))
        good[bad] = False

    if (checksum := checks.checksum) is not None:
        refuse(f"too short for its {checksum.name}", length < checksum.bits.end_byte)
        wrong = np.zeros_like(good)
        for size in np.flatnonzero(np.bincount(length[good])):
            same = length == size
            payloads = data.compress(same, axis=0)[:, :size]
            sums = _sums(identifier[same], checksum, payloads)
            wrong[same] = raws_of(payloads, checksum.bits) != sums
        refuse(f"wrong {checksum.name}", wrong)
    if (counter := checks.counter) is not None:
        refuse("too short for its counter", length < counter.bits.end_byte)
        counts = raws_of(data, counter.bits)
        refuse("counter out of range", (counts < counter.first) | (counts > counter.last))
        rows = np.flatnonzero(good)
        before, now = counts[rows[:-1]], counts[rows[1:]]
        odd = now != np.where(before >= counter.last, counter.first, before + 1)
        still = np.zeros_like(good)
        still[rows[1:]] = odd & (now == before)
        refuse("counter stands still", still)
        findings[Inspector.SKIPPED] = int(np.count_nonzero(odd & (now != before)))
    return good, {finding: count for finding, count in findings.items() if count}


def _sums(identifier: Ints, checksum: Checksum, payloads: Bytes) -> np.typing.NDArray[np.uint64]:
    """`Checksum.of`, for payloads of one length."""
    bits, size = checksum.bits, payloads.shape[1]
    others = bytearray(b"\xff" * size)
    bits.put(others, 0)
    covered = range(size)[checksum.first_byte : checksum.end_byte]
    is_own_byte = bits.mask == 0xFF and bits.shift == 0
    octets: list[int | Bytes | Ints] = [*checksum.prefix]
    octets += [
        payloads[:, byte] & np.uint8(others[byte])
        for byte in covered
        if not (is_own_byte and byte == bits.first_byte)
    ]
    octets += checksum.suffix
    if "id" in checksum.include:
        octets.append(identifier & 0xFF)
    if "id_bytes" in checksum.include:
        octets += [identifier >> shift & 0xFF for shift in (24, 16, 8, 0)]
    if "length" in checksum.include:
        octets.append(size)

    value = np.full(len(payloads), checksum.initial, np.int64)
    table = np.array(list(checksum.table), np.int64)
    for octet in octets:
        if checksum.kind == "crc":
            value = table.take(value ^ octet)
        else:
            value = value + octet if checksum.kind == "sum" else value ^ octet
    return (value ^ checksum.final_xor).astype(np.uint64) & np.uint64(bits.mask)
