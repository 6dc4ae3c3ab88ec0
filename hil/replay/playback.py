"""A measured cell's own voltage, current and temperature, with no pack model between."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.battery.pack import Pack, PackState
from hil.core.recording import AMBIENT_TOLERANCE_K
from hil.errors import InputError
from hil.importers.logs import Discharge, Log, read_log
from hil.importers.logs.gaps import interval_currents
from hil.profiles.sensor_error import SensorError
from hil.profiles.table import whole_ticks
from hil.profiles.tick import Tick
from hil.rig.rig import Rig

_REST_C_RATE = 1 / 20


@dataclass(frozen=True, eq=False)
class Playback:
    """One cell's log. Every cell of the pack repeats it."""

    log: Log
    voltage_v: Floats
    discharged_ah: Floats
    """By the tester's counter where the log has one."""

    @classmethod
    def from_log(cls, path: Path, discharge: Discharge | None = None) -> Playback:
        log = read_log(path, discharge=discharge)
        if log.voltage_v is None:
            raise InputError.at(path, "has no voltage to play back")
        # This refuses a gap: the voltage in it is unknown.
        steps_ah = interval_currents(log, fill=False)[0] * np.diff(log.time_s) / 3600
        if log.ah is not None:
            counted_ah = np.diff(log.ah)
            is_reset = np.abs(counted_ah - steps_ah) > 0.01 * np.ptp(log.ah)
            steps_ah = np.where(is_reset, steps_ah, counted_ah)
        return cls(log, log.voltage_v, np.append(0.0, np.cumsum(steps_ah)))

    @property
    def name(self) -> str:
        return f"{Path(self.log.path.name.removesuffix('.gz')).stem}, as measured"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.log.notes

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "playback": str(self.log.path)}

    def start_soc_pct(self, rig: Rig) -> float:
        """The SOC at the first voltage, which must be of a rested cell."""
        return float(np.clip(rig.cell.soc_pct_at(self.voltage_v[0]), 0, 100))

    def obstacle(self, rig: Rig) -> str | None:
        """Why this rig cannot present this log, if it cannot."""
        pack, envelope, log = rig.file.pack, rig.file.envelope, self.log
        if pack.cell_capacity_ah or pack.resistance_factor != 1:
            return "its cell is scaled, so no measured cell is like it"
        if abs(log.current_a[0]) > _REST_C_RATE * rig.cell.capacity_ah:
            return f"{log.path.name} starts under load, and the BMS must start from rest"
        current_a, voltage_v, temperature_c = self.on_ticks(rig.tick_s)
        wanted = {"current_a": current_a * pack.parallel, "cell_voltage_v": voltage_v}
        if temperature_c is not None:
            if rig.sets_temperature:
                wanted["temperature_c"] = temperature_c
            elif np.abs(temperature_c - pack.temperature_c).max() > AMBIENT_TOLERANCE_K:
                ambient = f"{pack.temperature_c:g} °C"
                return f"it has no temperature_emulator, and {log.path.name} is far from {ambient}"
        for quantity, values in wanted.items():
            least, greatest = getattr(envelope, quantity)
            if values.min() < least or values.max() > greatest:
                reach = f"{values.min():.4g} to {values.max():.4g}"
                return f"{log.path.name} takes {quantity} from {reach}, outside its envelope"
            least, greatest = getattr(rig.protection, quantity) or (least, greatest)
            if values.min() < least or values.max() > greatest:
                return f"{log.path.name} takes {quantity} past the BMS's protection"
        return None

    def on_ticks(self, tick_s: float) -> tuple[Floats, Floats, Floats | None]:
        """The means over each tick of current, voltage and temperature."""
        time_s, edges_s = self.log.time_s, self.edges_s(tick_s)

        def means(values: Floats) -> Floats:
            integral = np.append(0.0, np.cumsum(values[1:] * np.diff(time_s)))
            return np.asarray(np.diff(np.interp(edges_s, time_s, integral)) / np.diff(edges_s))

        temperature_c = self.log.temperature_c
        return (
            means(self.log.current_a),
            means(self.voltage_v),
            None if temperature_c is None else means(temperature_c),
        )

    def edges_s(self, tick_s: float) -> Floats:
        time_s = self.log.time_s
        ticks = whole_ticks(time_s[-1] - time_s[0], tick_s)
        return np.asarray(np.minimum(time_s[0] + np.arange(ticks + 1) * tick_s, time_s[-1]))


class Player:
    """Gives a playback's ticks as `Drive` gives a profile's."""

    obeyed_limit = None
    soh_pct = math.nan

    def __init__(
        self, playback: Playback, rig: Rig, pack: Pack, start: PackState, error: SensorError
    ) -> None:
        self._name, self._error = playback.name, error
        cell_a, self._voltage_v, temperature_c = playback.on_ticks(rig.tick_s)
        self._current_a = cell_a * pack.parallel
        if temperature_c is None or not rig.sets_temperature:
            temperature_c = np.full_like(cell_a, start.temperature_c)
        self._temperature_c = temperature_c
        ends_s = playback.edges_s(rig.tick_s)[1:]
        drawn_ah = np.interp(ends_s, playback.log.time_s, playback.discharged_ah) * pack.parallel
        self._soc_pct = start.soc_pct - 100 * drawn_ah / pack.capacity_ah
        self._ones = np.ones(pack.series)
        self.start = replace(
            start,
            cell_voltage_v=playback.voltage_v[0] * self._ones,
            temperature_c=float(temperature_c[0]),
        )
        self._played = 0
        self.expected_s = len(cell_a) * rig.tick_s

    @property
    def progress(self) -> float:
        return self._played / len(self._current_a)

    def tick(self, reported: Mapping[str, float]) -> Tick | None:
        at = self._played
        if at == len(self._current_a):
            return None
        self._played += 1
        state = replace(
            self.start,
            current_a=float(self._current_a[at]),
            cell_voltage_v=self._voltage_v[at] * self._ones,
            soc_pct=float(self._soc_pct[at]),
            temperature_c=float(self._temperature_c[at]),
        )
        return Tick(
            state, 0, self._name, False, False, sensor_error_a=self._error.at_a(state.current_a)
        )
