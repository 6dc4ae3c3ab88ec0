"""The fuel gauge: a charge counter, anchored to the rest voltage, that learns capacity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.soc_chain import CAPACITY_ERROR, CoulombCounter
from hil.firmware.makes.tables import Tables

_REST_C_RATE = 1 / 20
_REST_S = 240.0
_ANCHOR_TIME_S = 10.0
_FLAT_V_PER_PCT = 0.004
_LEARNING_SWING_PCT = 50.0
_PLAUSIBLE_HEALTH = (0.5, 1.1)
REMEMBERED = ("health", "weakest_health", "full_cycles", "charged_cycles")
"""What a gauge keeps through a power cycle."""
_CELLS = ("least", "mean", "greatest")


class Gauge:
    """Tracks the SOC and the capacity of the least, the mean and the greatest cell."""

    def __init__(self, tables: Tables, faults: Faults, means: Mapping[str, Any]) -> None:
        self._tables, self._faults = tables, faults
        self._rest_a: float = means.get("rest_below_a", _REST_C_RATE * tables.capacity_ah)
        self._rest_s: float = faults["reset-unrelaxed"] or means.get("rest_s") or _REST_S
        self._new_capacity_ah = tables.capacity_ah * CAPACITY_ERROR
        self._table_error_v = np.interp(tables.soc_pct, (15, 30, 70, 85), (0, 1, 1, 0)) / 1000
        self._table_error_v *= faults["wrong-ocv-table"]
        self.health = self.weakest_health = 1.0
        """Learnt capacity over new capacity."""
        self.full_cycles = self.charged_cycles = 0.0
        self.start((0.0, 0.0, 0.0), None)

    @property
    def capacity_ah(self) -> float:
        return self._new_capacity_ah * self.health

    @property
    def soc_pct(self) -> float:
        return self._soc_pct[1]

    @property
    def charged_since_rest_pct(self) -> float:
        """The net charge that it has counted since it last read a rested voltage."""
        return max(self.soc_pct - self._anchored_pct, 0.0)

    def of_cell(self, which: str) -> float:
        return self._soc_pct[_CELLS.index(which)]

    def start(self, extremes_v: Sequence[float], stored_pct: float | None) -> None:
        """Sets the SOC from memory, or else from the least, mean and greatest cell's voltage."""
        tables = self._tables
        self._soc_pct = [
            (tables.soc_at(tables.storage_v, cell_v) if stored_pct is None else stored_pct)
            + self._faults["power-on-soc"]
            for cell_v in extremes_v
        ]
        self._rested_s = self._swing_ah = 0.0
        self._anchored_pct = self.soc_pct
        self._counter = CoulombCounter(self._faults)
        self._swing_start_pct = list(self._soc_pct)
        self._swing_end_pct: list[float] | None = None
        self._direction = 0.0
        self.is_anchored = False
        """The last step took the SOC from a rested voltage."""

    def step(self, dt_s: float, reading: Reading) -> None:
        drawn_ah = reading.current_a * dt_s / 3600
        self._count(dt_s, drawn_ah)
        self._swing_ah += drawn_ah
        self.is_anchored = False
        self.full_cycles += abs(drawn_ah) / 2 / self._new_capacity_ah
        self.charged_cycles += max(-drawn_ah, 0) / self._new_capacity_ah
        # +1 after a few points of discharge, -1 after a charge: the rest voltage depends on it.
        self._direction = min(max(self._direction + 20 * drawn_ah / self.capacity_ah, -1.0), 1.0)
        if abs(reading.current_a) < self._rest_a:
            self._rested_s += dt_s
            if self._rested_s >= self._rest_s and not self._faults["no-rest-reset"]:
                self._anchor(dt_s, reading)
        else:
            if self._swing_end_pct is not None:
                self._swing_start_pct, self._swing_ah = self._swing_end_pct, drawn_ah
            self._rested_s, self._swing_end_pct = 0.0, None

    def curve_v(self, current_a: float) -> Floats:
        """The voltage to expect under a steady current, after the recent charge or discharge."""
        tables = self._tables
        return tables.discharge_v(current_a) + (1 - self._direction) * tables.hysteresis_v

    def _count(self, dt_s: float, drawn_ah: float) -> None:
        health = 1.0 if self._faults["soc-uses-nominal-capacity"] else self.health
        drawn_pct = self._counter.drawn_pct(dt_s, drawn_ah, self._new_capacity_ah * health)
        self._soc_pct[0] -= drawn_pct * self.health / self.weakest_health
        self._soc_pct[1] -= drawn_pct
        self._soc_pct[2] -= drawn_pct

    def _anchor(self, dt_s: float, reading: Reading) -> None:
        tables = self._tables
        curve_v = self.curve_v(0.0) - self._table_error_v
        rested_pct = [tables.soc_at(curve_v, cell_v) for cell_v in reading.extremes_v]
        if tables.slope_v_per_pct(curve_v, rested_pct[1]) < _FLAT_V_PER_PCT:
            return
        self.is_anchored, self._anchored_pct = True, rested_pct[1]
        # Eased in, so that the dashboard does not jump.
        share = min(dt_s / _ANCHOR_TIME_S, 1.0)
        for cell, soc_pct in enumerate(rested_pct):
            self._soc_pct[cell] += (soc_pct - self._soc_pct[cell]) * share
        weakest_swing_pct, swing_pct, _ = np.subtract(self._swing_start_pct, rested_pct).tolist()
        has_learnt = self.health != 1 and self._swing_end_pct is None
        is_deaf = self._faults["soh-stuck-at-100"] or (
            self._faults["soh-learnt-once"] and has_learnt
        )
        if abs(swing_pct) > _LEARNING_SWING_PCT and not is_deaf:
            self._swing_end_pct = rested_pct
            health = 100 * self._swing_ah / swing_pct / self._new_capacity_ah
            if _PLAUSIBLE_HEALTH[0] < health < _PLAUSIBLE_HEALTH[1]:
                self.health = self.weakest_health = health
                # Only a discharge shows the smallest cell: it is the one that has fallen furthest.
                if weakest_swing_pct > swing_pct > 0:
                    self.weakest_health *= swing_pct / weakest_swing_pct
