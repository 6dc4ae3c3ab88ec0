"""A load as a file gives it: what the importers hand to the profiles."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from hil.arrays import Floats

Discharge = Literal["positive", "negative"]
"""The sign that a file gives to discharge."""

M_S_PER_SPEED_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704}


class LoadColumns(NamedTuple):
    """The time and the load of a file."""

    quantity: str
    """current_a, c_rate, power_w, e_rate or speed_m_s."""
    time_s: Floats
    values: Floats
    """A current has one for each interval, with discharge positive. The rest have one a row."""
    notes: list[str]


class LoadReader(Protocol):
    """Reads a profile's table from a file. The options are the table's keys."""

    def __call__(
        self,
        path: Path,
        *,
        discharge: Discharge | None,
        fill_gaps: bool,
        columns: dict[str, str],
        sheet: str | None,
        skip_bad_rows: bool,
    ) -> LoadColumns: ...
