"""What every make has: a front end, contactors, and a main task that reports."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from hil.arrays import Floats
from hil.virtual.firmware.contactors import Contactors
from hil.virtual.firmware.defects import faults_of
from hil.virtual.firmware.sensing import FrontEnd, Reading
from hil.virtual.firmware.tables import Tables

Report = dict[str, float | Floats]


class Board(ABC):
    """The base of every virtual BMS. A make supplies its set-up and its estimates."""

    def __init__(
        self,
        datasheet: Mapping[str, Any],
        series: int,
        defect: str | None,
        build: Mapping[str, Any],
    ) -> None:
        self.link_voltage_v: float | None = None
        """Behind the contactors, if the rig presents it."""
        self.faults = faults_of(defect)
        self.tables = Tables(datasheet)
        self.means: Mapping[str, Mapping[str, Any]] = defaultdict(dict, build.get("meanings", {}))
        self.contactors = Contactors(self.means, self.faults, build.get("waits_for_request", False))
        self._series = series
        self.reseed(0)
        self._set_up(build.get("stored_soc_pct"))

    def reseed(self, seed: int) -> None:
        self._front_end = FrontEnd(self.tables.rated_current_a, self._series, seed, self.faults)

    def hear(self, event: str, at_s: float | None) -> None:
        """Takes a command, a keep-alive ("periodic") or a sensor's frame.

        Lockstep gives no time.
        """
        self.contactors.hear(event)

    def step(
        self, dt_s: float, cell_voltage_v: Floats, current_a: float, temperature_c: float
    ) -> Report:
        """Run once on these inputs. NaN is "not ready", and infinity "not within the hour"."""
        reading = self._front_end.convert(cell_voltage_v, current_a, temperature_c)
        self.tables.select(reading.temperature_c)
        flags = self.contactors.step(dt_s, reading, self.link_voltage_v)
        return {
            **self._estimate(dt_s, reading),
            **flags,
            "current_a": _as_sent(reading.current_a, swapped=bool(self.faults["swapped-words"])),
            "voltage_v": reading.pack_v,
            "temperature_c": reading.temperature_c,
            "cell_voltage_v": reading.cell_v,
            "min_cell_voltage_v": reading.min_cell_v,
            "max_cell_voltage_v": reading.max_cell_v,
            "firmware_version": 1.0,
        }

    @abstractmethod
    def _set_up(self, stored_soc_pct: float | None) -> None:
        """As it leaves the factory, but for an SOC that it may remember."""

    @abstractmethod
    def _estimate(self, dt_s: float, reading: Reading) -> Mapping[str, float]:
        """A quantity that is left out is not sent."""


def _as_sent(current_a: float, *, swapped: bool) -> float:
    if not swapped:
        return current_a
    octets = round(current_a * 100).to_bytes(4, signed=True)
    return int.from_bytes(octets[2:] + octets[:2], signed=True) / 100
