"""The pack's SOC from one run to the next, for a BMS that cannot be reset."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from hil.errors import InputError
from hil.files import read_text, replacing
from hil.rig.rig import Rig

FORMAT_VERSION = 1
FIRST_SOC_PCT = 50.0
"""Where the pack is if nothing is stored."""


class PackMemory:
    """Stores the pack's SOC between runs. Nothing is kept for a virtual BMS, which starts anew."""

    def __init__(self, rig: Rig, folder: Path | None) -> None:
        self._path = None
        if folder and not rig.virtual and not rig.can_be_reset:
            self._path = folder / (quote(rig.name, safe="") + ".json")

    def load(self) -> float | None:
        if self._path is None or not self._path.exists():
            return None
        try:
            stored = json.loads(read_text(self._path))
            if (version := stored["format_version"]) > FORMAT_VERSION:
                raise InputError.at(self._path, f"has format_version {version}; upgrade bms-hil")
            if not -20 <= stored["soc_pct"] <= 120:
                raise ValueError("soc_pct is no SOC")
            return float(stored["soc_pct"])
        except (ValueError, LookupError, TypeError) as error:
            cause = f"is damaged ({error}); delete it, and the pack starts at the BMS's own SOC"
            raise InputError.at(self._path, cause) from None

    def forget(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()

    def save(self, soc_pct: float) -> None:
        if self._path:
            stored = {"format_version": FORMAT_VERSION, "soc_pct": soc_pct}
            with replacing(self._path) as scratch:
                scratch.write_text(json.dumps(stored), encoding="utf-8")
