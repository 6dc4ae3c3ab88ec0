"""A load that changes with time: inline rows or a file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import FiniteFloat, PositiveFloat, PrivateAttr, model_validator

from hil.arrays import Floats
from hil.core.load_columns import M_S_PER_SPEED_UNIT, Discharge, LoadReader
from hil.files import ExistingFile, FileModel
from hil.profiles.road_load import Vehicle
from hil.registry import load_reader

if TYPE_CHECKING:
    from hil.battery.pack import Pack

_SPEED, _CURRENT = "speed_m_s", "current_a"
_INLINE_SPEEDS = {
    _SPEED: 1.0,
    "speed_kmh": M_S_PER_SPEED_UNIT["kmh"],
    "speed_mph": M_S_PER_SPEED_UNIT["mph"],
}
_CHUNK_TICKS = 4096

InlineQuantity = Literal[
    "current_a", "c_rate", "power_w", "e_rate", "speed_m_s", "speed_kmh", "speed_mph"
]


def whole_ticks(duration_s: float, tick_s: float) -> int:
    """The ticks that a duration touches; rounding error starts no further one."""
    return max(1, math.ceil(duration_s / tick_s - 1e-6))


def in_pack_units(quantity: str, pack: Pack, *, per_cell: bool = False) -> tuple[bool, float]:
    """Whether a quantity is a power, and the factor that makes it the pack's watts or amperes."""
    return {
        "current_a": (False, pack.parallel if per_cell else 1.0),
        "c_rate": (False, pack.rated_capacity_ah),
        "power_w": (True, pack.series * pack.parallel if per_cell else 1.0),
        "e_rate": (True, pack.rated_energy_wh),
    }[quantity]


@dataclass(frozen=True, eq=False)
class Load:
    """A table as the running integral of its quantity, which any tick can average exactly."""

    quantity: str
    """current_a, c_rate, power_w or e_rate."""
    per_cell: bool
    time_s: Floats
    integral: Floats
    notes: tuple[str, ...]

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def means(self, tick_s: float, end_s: float) -> Iterator[float]:
        """The mean over each tick up to `end_s`, after which the load counts as zero."""
        ticks = whole_ticks(end_s, tick_s)
        for first in range(0, ticks, _CHUNK_TICKS):
            edges_s = np.arange(first, min(first + _CHUNK_TICKS, ticks) + 1) * tick_s
            integral = np.interp(np.minimum(edges_s, end_s), self.time_s, self.integral)
            yield from (np.diff(integral) / tick_s).tolist()


class LoadTable(FileModel):
    """A step's `table`: a load over time, from inline rows or from a file."""

    file: ExistingFile | None = None
    columns: tuple[Literal["duration_s", "time_s"], InlineQuantity] | None = None
    rows: tuple[tuple[FiniteFloat, FiniteFloat], ...] = ()
    discharge: Discharge | None = None
    """The sign that the table gives to discharge. In a file's current it is found by default."""
    per_cell: bool | None = None
    """By default a file's current is one cell's, and everything else is the pack's."""
    capacity_ah: PositiveFloat | None = None
    """Of the cell that carried this current, which is then played as a C-rate."""
    vehicle: Vehicle | None = None
    gaps: Literal["refuse", "fill"] = "refuse"
    column: dict[str, str] | None = None
    """With the next two, what the commands' options of these names say of a file."""
    sheet: str | None = None
    skip_bad_rows: bool = False

    _load: Load = PrivateAttr()

    @property
    def load(self) -> Load:
        return self._load

    @model_validator(mode="after")
    @np.errstate(over="ignore", invalid="ignore")  # `_scaled` refuses what overflows.
    def _read(self) -> Self:
        if hasattr(self, "_load"):
            return self
        if self.file and not (self.columns or self.rows):
            self._load = self._from_file(self.file)
        elif self.column or self.sheet or self.skip_bad_rows:
            raise ValueError("'column', 'sheet' and 'skip_bad_rows' go with 'file' alone")
        elif self.columns and self.rows and not self.file:
            self._load = self._from_rows(*self.columns)
        else:
            raise ValueError("a table has either 'file', or 'columns' and 'rows'")
        return self

    def _from_rows(self, clock: str, quantity: str) -> Load:
        time_s, values = np.array(self.rows).T
        if clock == "duration_s":
            if quantity in _INLINE_SPEEDS:
                raise ValueError("a speed is given at points in time: use time_s")
            time_s, values = np.append(0.0, np.cumsum(time_s)), np.append(0.0, values)
        if len(time_s) < 2:
            raise ValueError("with time_s the first row only marks the start: add a second")
        if (stalled := np.flatnonzero(np.diff(time_s) <= 0)).size:
            row = stalled[0] + (1 if clock == "duration_s" else 2)
            raise ValueError(f"time does not move forward in row {row}")
        if quantity in _INLINE_SPEEDS:
            quantity, values = _SPEED, values * _INLINE_SPEEDS[quantity]
        return self._from_points(quantity, time_s, values, [])

    def _from_file(self, path: Path) -> Load:
        read: LoadReader = load_reader()
        found = read(
            path,
            discharge=self.discharge,
            fill_gaps=self.gaps == "fill",
            columns=self.column or {},
            sheet=self.sheet,
            skip_bad_rows=self.skip_bad_rows,
        )
        return self._scaled(*found) if found.quantity == _CURRENT else self._from_points(*found)

    def _from_points(self, quantity: str, time_s: Floats, values: Floats, notes: list[str]) -> Load:
        if quantity != _SPEED:
            sign = -1.0 if self.discharge == "negative" else 1.0
            return self._scaled(quantity, time_s, sign * values[1:], notes)
        if self.vehicle is None:
            raise ValueError("a table of speed needs a 'vehicle'")
        if values.min() < 0 or self.discharge:
            raise ValueError("a speed has no sign: none may be negative, nor 'discharge' be set")
        kept = np.diff(time_s, append=np.inf) > 0
        e_rate = self.vehicle.e_rate(time_s[kept], values[kept])
        return self._scaled(quantity, time_s[kept], e_rate, notes)

    def _scaled(self, quantity: str, time_s: Floats, values: Floats, notes: list[str]) -> Load:
        """Build the load. `values` holds one value for each interval between stamps."""
        if self.vehicle and quantity != _SPEED:
            raise ValueError(f"'vehicle' goes with a table of speed, but this holds {quantity}")
        if self.capacity_ah and quantity != _CURRENT:
            raise ValueError(f"'capacity_ah' goes with a table of current, not of {quantity}")
        if self.capacity_ah:
            quantity, values = "c_rate", values / self.capacity_ah
        if self.per_cell is not None and quantity not in ("current_a", "power_w"):
            raise ValueError("'per_cell' has no meaning for a load that is relative to the pack")
        integral = np.append(0.0, np.cumsum(values * np.diff(time_s)))
        if not np.isfinite(integral).all():
            raise ValueError("its times or loads are too large to add up")
        measured = self.file is not None and quantity == _CURRENT
        return Load(
            quantity="e_rate" if self.vehicle else quantity,
            per_cell=measured if self.per_cell is None else self.per_cell,
            time_s=time_s - time_s[0],
            integral=integral,
            notes=tuple(f"{self.file.name}: {note}" for note in notes) if self.file else (),
        )
