"""What every make has: contactors, a memory, and a task that reports."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from hil.firmware.makes.contactors import Contactors
from hil.firmware.makes.defects import faults_of
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.tables import Tables
from hil.firmware.protocol import Sensed


class Make(ABC):
    """The base of the shipped firmwares. A make supplies its set-up and its estimates."""

    def __init__(
        self,
        memory: bytes,
        *,
        datasheet: Mapping[str, Any],
        meanings: Mapping[str, Mapping[str, Any]] | None = None,
        extras: tuple[str, ...] = (),
        defect: str | None = None,
        stored_soc_pct: float | None = None,
        waits_for_request: bool = False,
        real_time: bool = False,
    ) -> None:
        self.faults = faults_of(defect)
        self.tables = Tables(datasheet)
        self.means: Mapping[str, Mapping[str, Any]] = defaultdict(dict, meanings or {})
        self.extras, self.real_time = extras, real_time
        self._is_asleep = False
        self.contactors = Contactors(self.means, self.faults, waits_for_request)
        self._set_up(json.loads(memory or b"{}"), stored_soc_pct)

    def step(self, dt_s: float, sensed: Sensed) -> dict[str, Any]:
        reading = Reading.of(sensed)
        is_averaged = self.faults["cold-cell-ignored"]
        self.tables.select(reading.temperature_c if is_averaged else reading.coldest_c)
        for event in sensed.heard:
            self.contactors.hear(event)
            self._is_asleep = event == "sleep" or (self._is_asleep and event != "wake")
        flags = self.contactors.step(dt_s, reading, sensed.link_voltage_v)
        values = {
            **self._estimate(dt_s, sensed, reading),
            **flags,
            "current_a": _as_sent(reading.current_a, swapped=bool(self.faults["swapped-words"])),
            "voltage_v": reading.pack_v,
            "temperature_c": reading.temperature_c,
            "cell_voltage_v": reading.cell_v,
            "min_cell_voltage_v": reading.min_cell_v,
            "max_cell_voltage_v": reading.max_cell_v,
            "firmware_version": 1.0,
        }
        # Asleep, it goes on measuring and only stops talking.
        return dict.fromkeys(values) if self._is_asleep else values

    def save(self) -> bytes:
        return json.dumps(self._remembered()).encode()

    @abstractmethod
    def _set_up(self, remembered: Mapping[str, Any], stored_soc_pct: float | None) -> None:
        """Power on. `stored_soc_pct` is the rig file's, and stands for an SOC from elsewhere."""

    @abstractmethod
    def _remembered(self) -> Mapping[str, Any]:
        """What it keeps through a power cycle."""

    @abstractmethod
    def _estimate(
        self, dt_s: float, sensed: Sensed, reading: Reading
    ) -> Mapping[str, float | None]: ...


def _as_sent(current_a: float, *, swapped: bool) -> float:
    if not swapped:
        return current_a
    octets = round(current_a * 100).to_bytes(4, signed=True)
    return int.from_bytes(octets[2:] + octets[:2], signed=True) / 100
