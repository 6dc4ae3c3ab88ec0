"""One quantity over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hil.arrays import Floats
from hil.errors import InputError

_UNITS = {"pct": "%", "a": "A", "ah": "Ah", "v": "V", "w": "W", "s": "s", "c": "°C"}


class Cut(NamedTuple):
    """Why a recording holds less than its whole profile. Every verdict on it repeats this."""

    text: str
    allows_verdicts: bool
    """True if the BMS ended it, by opening. Whatever else ends one may have wronged the BMS."""


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples in time order. NaN is "not ready"; infinity is "beyond the horizon"."""

    name: str
    time_s: Floats
    values: Floats
    """For `cell_voltage_v`: a row for each sample, and a column for each cell."""
    step: float = 0.0
    """The resolution on the bus, in the signal's unit."""
    link_heard_s: Floats | None = None
    """When its link carried any traffic: it tells a stopped value from a dead link."""
    origin: tuple[Path, str] | None = None
    """The recording and the group that it was read from."""
    cut: Cut | None = None

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name.rpartition("_")[2], "")

    def cell(self, number: int) -> Signal:
        """One cell of `cell_voltage_v`, counted from 1."""
        count = self.values.shape[1] if self.values.ndim == 2 else 0
        if not 1 <= number <= count:
            raise InputError(f"{self.name} has {count} cells, so it has no cell {number}")
        return replace(self, name=f"cell_{number}_v", values=self.values[:, number - 1])
