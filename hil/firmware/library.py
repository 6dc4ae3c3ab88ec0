"""A firmware that is a shared library, built against hil_firmware.h."""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Mapping, Sequence
from ctypes import byref, c_char_p, c_double, c_uint32, c_void_p
from typing import Any

from hil.errors import InputError
from hil.firmware import abi
from hil.firmware.adapter import FLAGS, FirmwareAdapter
from hil.firmware.architecture import check_architecture
from hil.firmware.protocol import CELLS, CanFrame, Sensed
from hil.firmware.source import Source

_MEMORY_BYTES = 1 << 20
_FUNCTIONS = {
    "hil_power_on": (c_char_p, (c_void_p,)),
    "hil_step": (None, (c_double, c_void_p, c_void_p)),
    "hil_save": (c_uint32, (c_void_p, c_uint32)),
}


class LibraryAdapter(FirmwareAdapter):
    """Calls the three functions of the header."""

    def __init__(self, source: Source) -> None:
        self._source, self._library = source, _load(source)
        count = source.cell_count
        self._cells_v, self._temperatures_c = (c_double * count)(), (c_double * count)()
        self._sensed = abi.HilSensed(
            cell_voltage_v=self._cells_v, temperature_c=self._temperatures_c, cell_count=count
        )
        self._inbox = (abi.HilFrame * 0)()
        self._out = abi.HilOutputs()
        self._arguments = ctypes.addressof(self._sensed), ctypes.addressof(self._out)
        self._places: dict[str, int] = {}
        self._flag_places: dict[str, int] = {}

    def power_on(self, memory: bytes) -> float | None:
        given = self._source.options
        options = (abi.HilOption * len(given))(*(_option(name, given[name]) for name in given))
        # It is kept, since the firmware may hold on to its pointers.
        self._setup = setup = abi.HilSetup(
            0.0, memory, options, len(memory), len(given), self._source.cell_count
        )
        refusal = self._library.hil_power_on(byref(setup))
        for name, option in zip(given, options, strict=True):
            if option.read_as == abi.READ_AS_NUMBER and math.isnan(option.number):
                raise InputError(f"it takes the option {name} as a number, not {given[name]!r}")
        if refusal is not None:
            raise InputError(f"hil_power_on refuses: {refusal.decode(errors='replace')}")
        unread = [name for name, option in zip(given, options, strict=True) if not option.read_as]
        if unread and not memory:
            raise InputError(f"hil_power_on does not ask for the option {', '.join(unread)}")
        return float(setup.period_s) or None

    def present(self, sensed: Sensed) -> None:
        own = self._sensed
        self._cells_v[:] = list(sensed.cell_voltage_v)
        self._temperatures_c[:] = list(sensed.temperature_c)
        own.current_a, own.link_voltage_v = sensed.current_a, sensed.link_voltage_v
        own.charge_ah, own.energy_wh = sensed.charge_ah, sensed.energy_wh
        own.written_soc_pct = sensed.written_soc_pct
        own.commands = sum(abi.COMMANDS.get(name, 0) for name in sensed.heard)

    def step(self, time_s: float, dt_s: float, frames: Sequence[CanFrame]) -> Sequence[CanFrame]:
        sensed, out = self._sensed, self._out
        sensed.time_s, sensed.frame_count = time_s, len(frames)
        if frames:
            self._fill_inbox(frames)
        self._library.hil_step(dt_s, *self._arguments)
        sensed.commands, sensed.written_soc_pct = 0, math.nan
        if out.value_count != len(self._places):
            names = out.names[: out.value_count]
            self._places = {name.value.decode(errors="replace"): n for n, name in enumerate(names)}
            self._flag_places = {name: n for name, n in self._places.items() if name in FLAGS}
        if not out.frame_count:
            return ()
        sent, out.frame_count = out.frames[: out.frame_count], 0
        return [
            CanFrame(f.id, bytes(f.data).ljust(f.size)[: f.size], f.is_extended > 0, f.is_fd > 0)
            for f in sent
        ]

    def flags(self) -> Mapping[str, float | None]:
        places = self._flag_places
        return {name: self._out.values[n] for name, n in places.items()} if places else places

    def values(self) -> dict[str, Any]:
        out = self._out
        if out.overflow:
            raise InputError(abi.OVERFLOWS.get(out.overflow, "it has overwritten its hil_outputs"))
        values = dict(zip(self._places, out.values[: len(self._places)], strict=True))
        if out.cell_count:
            values[CELLS] = out.cell_voltage_v[: out.cell_count]
        return values

    def save(self) -> bytes:
        memory = ctypes.create_string_buffer(_MEMORY_BYTES)
        size = self._library.hil_save(memory, _MEMORY_BYTES)
        if size > _MEMORY_BYTES:
            raise InputError(f"hil_save returns {size}, but its capacity is {_MEMORY_BYTES}")
        return memory.raw[:size]

    def _fill_inbox(self, frames: Sequence[CanFrame]) -> None:
        if len(frames) > len(self._inbox):
            self._sensed.frames = self._inbox = (abi.HilFrame * len(frames))()
        for n, frame in enumerate(frames):
            slot = self._inbox[n]
            slot.time_s, slot.id, slot.size = frame.time_s, frame.id, len(frame.data)
            slot.is_extended, slot.is_fd = frame.is_extended, frame.is_fd
            ctypes.memmove(slot.data, frame.data.ljust(64, b"\0"), 64)


def _load(source: Source) -> ctypes.CDLL:
    assert source.path
    check_architecture(source.path)
    try:
        library = ctypes.CDLL(str(source.path))
    except OSError as error:
        cause = str(error).removeprefix(f"{source.path}: ")
        if sys.platform == "win32":
            cause += " A DLL that it needs must lie beside it"
        raise InputError(f"it cannot be loaded: {cause}") from None
    if not hasattr(library, "hil_abi_version"):
        raise InputError("it has no symbol hil_abi_version; build it with hil_firmware.h included")
    if (version := c_uint32.in_dll(library, "hil_abi_version").value) != abi.VERSION:
        raise InputError(
            f"it was built with ABI version {version} of hil_firmware.h, and this bms-hil has "
            f"version {abi.VERSION}; build it with this one's header, or upgrade bms-hil"
        )
    if missing := [name for name in _FUNCTIONS if not hasattr(library, name)]:
        raise InputError(f"it has no symbol {', '.join(missing)}, which hil_firmware.h declares")
    for name, (returned, arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = returned, arguments
    return library


def _option(name: str, value: Any) -> abi.HilOption:
    if not isinstance(value, str | int | float):
        raise InputError(f"a library takes numbers and text, but the option {name} is {value!r}")
    text = str(value).lower() if isinstance(value, bool) else str(value)
    try:
        number = float(value)
    except (ValueError, OverflowError):
        number = math.nan
    return abi.HilOption(name.encode(), text.encode(), number, 0)
