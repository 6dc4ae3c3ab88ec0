"""A firmware that is a Python class."""

from __future__ import annotations

import inspect
import math
import operator
import sys
import traceback
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from types import ModuleType
from typing import Any

import numpy as np

from hil.errors import InputError, nearest
from hil.firmware.adapter import FLAGS, FirmwareAdapter
from hil.firmware.protocol import CELLS, FRAMES, CanFrame, Firmware, Sensed
from hil.firmware.source import Source


class PythonAdapter(FirmwareAdapter):
    """Calls a class that follows `Firmware`."""

    def __init__(self, kind: type[Firmware], options: Mapping[str, Any]) -> None:
        self._kind, self._options = kind, options
        self._values: dict[str, Any] = {}

    def power_on(self, memory: bytes) -> float | None:
        self._firmware = self._kind(memory, **self._options)
        return getattr(self._firmware, "period_s", None)

    def present(self, sensed: Sensed) -> None:
        self._sensed = sensed

    def step(self, time_s: float, dt_s: float, frames: Sequence[CanFrame]) -> Sequence[CanFrame]:
        given = self._sensed
        # Each step gets arrays of its own, which it may keep or change.
        sensed = given._replace(
            time_s=time_s,
            cell_voltage_v=np.array(given.cell_voltage_v),
            temperature_c=np.array(given.temperature_c),
            frames=frames,
        )
        if given.heard:
            self._sensed = given._replace(heard={}, written_soc_pct=math.nan)
        returned = self._firmware.step(dt_s, sensed)
        if not isinstance(returned, dict | Mapping):
            raise InputError(
                f"its step returns {repr(returned)[:60]}; return a dict, such as "
                f"{{'soc_pct': 71.5}} or {{{FRAMES!r}: [...]}}"
            )
        self._values.update(returned)
        return [_as_frame(frame) for frame in self._values.pop(FRAMES, None) or ()]

    def flags(self) -> Mapping[str, float | None]:
        values = self._values
        return {name: _as_number(name, values[name]) for name in FLAGS if name in values}

    def values(self) -> dict[str, Any]:
        return {str(name): _as_number(name, value) for name, value in self._values.items()}

    def save(self) -> bytes:
        memory = self._firmware.save()
        if not isinstance(memory, bytes | bytearray):
            raise InputError(f"its save returns {repr(memory)[:60]}; return bytes, or b'' for none")
        return bytes(memory)


def load_class(source: Source) -> PythonAdapter:
    """Import the class, and see that it fits the protocol and takes the options."""
    module, name = _import(source), source.name.rpartition(":")[2]
    kind: Any = getattr(module, name, None)
    if not callable(kind):
        classes = [key for key, value in vars(module).items() if inspect.isclass(value)]
        raise InputError(f"it has no class {name}; {nearest(name, classes)}")
    for method, arguments in (("step", ("dt_s", "sensed")), ("save", ())):
        wanted = f"{method}({', '.join(('self', *arguments))})"
        try:
            inspect.signature(getattr(kind, method)).bind(None, *arguments)
        except (AttributeError, TypeError):
            raise InputError(f"its class needs a method {wanted}") from None
    signature = inspect.signature(kind)
    try:
        signature.bind(b"", **source.options)
    except TypeError as error:
        raise InputError(
            f"{name}{signature} cannot be called with the memory and its options: {error}"
        ) from None
    return PythonAdapter(kind, source.options)


def _import(source: Source) -> ModuleType:
    path = source.path
    sys.path.insert(0, str(path.parent if path else source.folder))
    try:
        if path is None:
            return import_module(source.name.rpartition(":")[0])
        # Under its own name, so that it can pickle its own classes, unless that name is taken.
        name = f"_{path.stem}" if path.stem in sys.modules else path.stem
        spec = spec_from_file_location(name, path)
        assert spec
        assert spec.loader
        module = sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(module)
    except Exception as error:  # It is the user's own code.
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f", at line {own[-1]}" if own else ""
        raise InputError(f"it cannot be imported{place}: {type(error).__name__}: {error}") from None
    return module


def _as_number(name: str, value: Any) -> Any:
    if value is None or type(value) is float:
        return value
    try:
        if name == CELLS:
            return np.array(value, dtype=float, ndmin=1)
        if not isinstance(value, str | bytes) and np.ndim(value) == 0:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"it reports {name} as {repr(value)[:60]}, which is not a number")


def _as_frame(frame: Any) -> CanFrame:
    try:
        data = bytes(iter(frame.data))
        return CanFrame(operator.index(frame.id), data, bool(frame.is_extended), bool(frame.is_fd))
    except (AttributeError, TypeError, ValueError):
        cause = "which is not a hil.CanFrame of a whole number and bytes"
        raise InputError(f"it sends {repr(frame)[:80]}, {cause}") from None
