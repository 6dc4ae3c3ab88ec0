"""A BMS that behaves as Libre Solar's is documented to. It shares no code with that project."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.storage import Storage


class LibreSolar(Storage):
    """It reads its SOC from the voltage at each power-on, and from then on only counts."""

    def _remembered(self) -> Mapping[str, Any]:
        return {}

    def _set_right(self, dt_s: float, reading: Reading, counted_pct: float) -> float:
        return counted_pct
