"""A BMS for the protection rules of Libre Solar's. It shares no code with that project."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.storage import Storage


class LibreSolar(Storage):
    """It stores no SOC, so it reads one from the voltage at each power-on."""

    def _remembered(self) -> Mapping[str, Any]:
        return {}
