"""Which system and processor a binary was built for. A loader's own error seldom says."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Literal

from hil.errors import InputError

_ELF = {3: "x86", 8: "MIPS", 20: "PowerPC", 40: "ARM", 62: "x86-64", 183: "ARM64", 243: "RISC-V"}
_PE = {0x14C: "x86", 0x1C4: "ARM", 0x8664: "x86-64", 0xAA64: "ARM64"}
_MACH_O = {0x01000007: "x86-64", 0x0100000C: "ARM64"}
_HEAD_BYTES = 4096


def check_architecture(library: Path) -> None:
    """Raise if this Python cannot load the library for what it was built for."""
    built, own = architecture_of(library), architecture_of(Path(sys.executable))
    if built and own and built != own:
        raise InputError(f"it was built for {built}, and this Python is for {own}")


def architecture_of(path: Path) -> str | None:
    """The processor and the system in a binary's header, if it has one that is known."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return None

    def named(names: dict[int, str], at: int, size: int, order: Literal["little", "big"]) -> str:
        number = int.from_bytes(head[at : at + size], order)
        return names.get(number, f"processor {number:#x}")

    if head.startswith(b"\x7fELF") and len(head) >= 20:
        processor = named(_ELF, 18, 2, "big" if head[5] == 2 else "little")
        return f"{processor} ({32 * head[4]}-bit ELF)"
    at = int.from_bytes(head[0x3C:0x40], "little")
    if head.startswith(b"MZ") and head[at : at + 4] == b"PE\0\0":
        return f"{named(_PE, at + 4, 2, 'little')} (Windows)"
    if head.startswith(b"\xcf\xfa\xed\xfe"):
        return f"{named(_MACH_O, 4, 4, 'little')} (macOS)"
    return None
