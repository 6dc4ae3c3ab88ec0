"""A check's arguments as JSON, and back.

What came from the recording is stored as the way to get it again, and the rest as its values.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.derivation import RECORDED
from hil.core.events import Event, EventKind
from hil.core.recording import PlayedStep, Recording
from hil.core.reference import Reference
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.judge.limits import Limit, Limits
from hil.quantities.references import References

_MOST_NUMBERS = 2_000_000
_OF_THE_RECORDING = ("origin", "cut", "load", "injections")


class NotRepeatableError(Exception):
    """A check cannot be made again, for the reason that this gives."""


@dataclass(frozen=True)
class ArgumentWriter:
    """Turns arguments into JSON for the recording at `path`."""

    path: Path
    limits: Limits

    def write(self, value: Any) -> Any:
        match value:
            case None | bool() | int() | float() | str():
                return value
            case np.generic():
                return value.item()
            case np.ndarray() if value.size <= _MOST_NUMBERS and value.dtype.kind in "biuf":
                return {"array": value.tolist()}
            case Recording() if value.path == self.path:
                return {"recording": True}
            case Signal() | Reference():
                return self._curve(value)
            case Limit():
                entry = next((name for name in self.limits if self.limits[name] is value), None)
                return {"limit": value.model_dump(mode="json"), "entry": entry}
            case PlayedStep():
                return {"step": list(value)}
            case Event():
                return {"event": asdict(value)}
            case list() | tuple():
                return [self.write(each) for each in value]
            case dict() if all(isinstance(key, str) for key in value):
                return {"mapping": self.write_options(value)}
        raise NotRepeatableError(f"it was given a {type(value).__name__}, which cannot be stored")

    def write_options(self, options: Any) -> dict[str, Any]:
        return {key: self.write(value) for key, value in options.items()}

    def _curve(self, curve: Signal | Reference) -> dict[str, Any]:
        made = curve.derivation
        if made and made.name != RECORDED and not _is_another(made.arguments[0], self.path):
            on, options = self.write(made.arguments), self.write_options(made.options)
            return {"call": made.name, "on": on, "options": options}
        if made and isinstance(curve, Signal) and curve.origin and curve.origin[0] == self.path:
            return {"recorded": list(made.arguments), "crc": _crc(curve)}
        kept = (f.name for f in fields(curve) if f.init and f.name not in _OF_THE_RECORDING)
        stored = self.write_options({name: getattr(curve, name) for name in kept})
        return {"reference" if isinstance(curve, Reference) else "signal": stored}


@dataclass(frozen=True)
class ArgumentReader:
    """Makes arguments again from a recording. `other_limits` replace the entries they have."""

    run: Recording
    other_limits: Limits | None
    original: Recording | None = None
    """The recording that the check was made on, where `run` was made by feeding that one."""

    def read(self, stored: Any) -> Any:
        match stored:
            case list():
                return [self.read(each) for each in stored]
            case {"recording": True}:
                return self.run
            case {"array": values}:
                return np.array(values)
            case {"mapping": entries}:
                return self.read_options(entries)
            case {"step": step}:
                return PlayedStep(*step)
            case {"event": event}:
                return Event(**event | {"kind": EventKind(event["kind"])})
            case {"limit": limit, "entry": entry}:
                return self.other_limits[entry] if self.other_limits and entry else Limit(**limit)
            case {"recorded": ["reported" | "presented" | "truth" as group, name]}:
                judged = getattr(getattr(self.original or self.run, group), name, None)
                if judged is None or _crc(judged) != stored["crc"]:
                    raise NotRepeatableError("the test made or changed its signal itself")
                if (found := getattr(getattr(self.run, group), name, None)) is None:
                    raise NotRepeatableError(f"this BMS's map has no {name}")
                return found
            case {"call": name, "on": on, "options": options}:
                return _call(name, self.read(on), self.read_options(options))
            case {"signal": signal}:
                made = Signal(**self.read_options(signal), cut=self.run.cut, load=self._load)
                return replace(made, extent=made.extent and Span(*made.extent))
            case {"reference": reference}:
                return Reference(**self.read_options(reference), load=self._load)
            case dict():
                raise ValueError(f"an argument has the unknown keys {sorted(stored)}")
        return stored

    def read_options(self, stored: dict[str, Any]) -> dict[str, Any]:
        return {key: self.read(value) for key, value in stored.items()}

    @property
    def _load(self) -> Signal:
        return self.run.presented.current_a


def asks_the_bms(check: Mapping[str, Any]) -> bool:
    """Whether a stored check takes what it judges from the BMS's answer, and not from the test."""

    def is_reported(stored: Any) -> bool:
        if isinstance(stored, dict) and stored.get("recorded", [None])[0] == "reported":
            return True
        inner = stored.values() if isinstance(stored, dict) else stored
        return isinstance(stored, dict | list) and any(map(is_reported, inner))

    given = [*check["arguments"], *check["options"].values()]
    is_the_tests = bool(given) and isinstance(given[0], dict) and "signal" in given[0]
    return not is_the_tests and (is_reported(given) or {"recording": True} in given)


def recording_of(value: Any) -> Path | None:
    """The first recording that an argument came from, if any did."""
    match value:
        case Recording():
            return value.path
        case Signal(origin=(path, _)):
            return path
        case Reference():
            return recording_of([value.load, value.derivation and value.derivation.arguments])
        case list() | tuple():
            return next(filter(None, map(recording_of, value)), None)
    return None


def _is_another(argument: Any, path: Path) -> bool:
    return isinstance(argument, Recording) and argument.path != path


def _call(name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    """Call a reference or a method that derives a curve. A recording can name nothing else."""
    first, *rest = arguments
    if isinstance(first, Recording):
        if name.startswith("_") or not hasattr(References(), name):
            raise NotRepeatableError(f"the reference {name} is not installed here")
        return getattr(References(), name)(first, *rest, **options)
    is_noted = isinstance(first, Signal) and hasattr(getattr(Signal, name, None), "__wrapped__")
    if not (is_noted or (isinstance(first, Reference) and name == "during")):
        raise ValueError(f"{name!r} derives no curve")
    return getattr(first, name)(*rest, **options)


def _crc(signal: Signal) -> int:
    """The CRC of a signal's samples, which shows whether the test changed them in place."""
    arrays = (np.ascontiguousarray(each, "<f8") for each in (signal.time_s, signal.values))
    return zlib.crc32(b"".join(each.tobytes() for each in arrays))
