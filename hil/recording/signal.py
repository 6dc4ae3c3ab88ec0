"""One quantity over time."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from hil.arrays import Floats

_UNITS = {"pct": "%", "a": "A", "ah": "Ah", "v": "V", "w": "W", "s": "s", "c": "°C"}


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples in time order. NaN is "not ready"; infinity is "beyond the horizon"."""

    name: str
    time_s: Floats
    values: Floats
    step: float = 0.0
    """The resolution on the bus, in the signal's unit."""
    link_heard_s: Floats | None = None
    """When its link carried any traffic: it tells a stopped value from a dead link."""
    origin: tuple[Path, str] | None = None
    """The recording and the group that it was read from."""

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name.rpartition("_")[2], "")
