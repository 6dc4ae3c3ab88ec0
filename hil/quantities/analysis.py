"""What the references of one recording have in common, worked out once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hil import estimators
from hil.arrays import Floats, Ints
from hil.battery.hysteresis import with_hysteresis
from hil.battery.pack import Pack, PackState, resistance_growth
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InconclusiveError, InputError
from hil.estimators import CellStates, Estimate, Measurements
from hil.estimators.initial_state import KnownCourse, KnownStart
from hil.estimators.truth import true_states
from hil.files import nearest

_SOH_ROUNDING_PCT = 0.001
_LEAST_OFFSET_C_RATE = 0.0005


class Analysis:
    """The pack of one recording, and its cells' states as estimated and as they truly were."""

    def __init__(self, run: Recording) -> None:
        if len(run.time_s) < 2:
            raise InconclusiveError(f"the recording has no load to judge: {run.info.ending}")
        self.run = run
        self.pack = Pack.from_dict(run.info.pack)
        self.group = self.pack.cell.scaled(self.pack.rated_capacity_ah)
        self.is_emulated = not run.info.profile.playback
        presented_c = run.presented.temperature_c.values
        stated_c = run.info.conditions.temperature_c
        self.temperature_c = np.where(np.isnan(presented_c), stated_c, presented_c)
        """As presented, or as the rig file states it where nothing presented one."""
        self.measured = Measurements(
            run.time_s, run.presented.current_a.values, run.cell_voltage_v, self.temperature_c
        )

    @cached_property
    def estimated(self) -> CellStates:
        """An emulated pack's start and ageing are known to the filter, and so is a sensor error.

        On a flat curve the voltage would tell it neither.
        """
        if not self.is_emulated:
            return estimators.track(self.group, self.measured)
        if self.run.info.format_version == 1:
            # So that it is judged again as it was judged live.
            return estimators.track(self.group, self.measured, tuning=estimators.EMULATED)
        current_a = self.measured.current_a - self.run.truth.sensor_error_a.values
        # The filter allows for as much offset as the read-back shows against the set-points.
        strayed_a = abs(np.mean(current_a - self.run.truth.current_a.values))
        offset_c_rate = _LEAST_OFFSET_C_RATE + 2 * float(strayed_a) / self.group.capacity_ah
        # The resistance's course is known. Free to wander, it would sink in a long rest, where the
        # read-back's noise looks like a current that drops no voltage.
        tuning = estimators.EMULATED._replace(
            offset_std_c_rate=offset_c_rate, resistance_walk_per_root_h=0.0
        )
        first = true_states(self.pack, self._start, np.zeros(1), np.zeros(1))
        cells = first.cell_soc_pct[0], first.capacity_factor[0], first.resistance_factor[0]
        known = KnownStart(*cells, self.run.info.start_hysteresis)
        growth = resistance_growth(self.pack.soh_pct / 100 * self.capacity_share_left)
        course = KnownCourse(self.capacity_share_left, growth / growth[0], self._warmer_k)
        measured = replace(self.measured, current_a=current_a)
        return estimators.track(self.group, measured, tuning=tuning, known=known, course=course)

    @cached_property
    def _warmer_k(self) -> Floats | None:
        """Each cell's presented temperature less their mean, where they differed."""
        cells_c = getattr(self.run.presented, "cell_temperature_c", None)
        return None if cells_c is None else cells_c.values - self.temperature_c[:, None]

    @cached_property
    def extremes_c(self) -> tuple[Floats, Floats]:
        """The temperature of the coldest cell at each tick, and of the warmest."""
        warmer_k = np.zeros((1, 1)) if self._warmer_k is None else self._warmer_k
        return self.temperature_c + warmer_k.min(axis=1), self.temperature_c + warmer_k.max(axis=1)

    @cached_property
    def _start(self) -> PackState:
        conditions = self.run.info.conditions
        rested = self.pack.rested(conditions.initial_soc_pct, conditions.temperature_c)
        return with_hysteresis(self.pack, rested, self.run.info.start_hysteresis)

    def predicted(self, predict: Callable[[CellStates], Estimate]) -> dict[str, Any]:
        """A prediction's values, with the model's truth or else their uncertainty."""
        if self.is_emulated:
            values = predict(replace(self.estimated, std=None)).values
            return {"values": values, "truth": predict(self.true).values}
        estimate = predict(self.estimated)
        return {"values": estimate.values, "uncertainty": estimate.uncertainty}

    @cached_property
    def true(self) -> CellStates:
        return self._played_on(self.pack)

    def true_with_resistance(self, factor: float, ticks: Ints) -> CellStates:
        """The states at these ticks of a pack with so many times the resistance."""
        # The model is linear in that factor.
        true, doubled = self.true.at(ticks), self._state_at_double_resistance[ticks]
        state = true.state + (factor - 1) * (doubled - true.state)
        return replace(true, state=state, resistance_factor=factor * true.resistance_factor)

    @cached_property
    def _state_at_double_resistance(self) -> Floats:
        pack = replace(self.pack, resistance_factor=2 * self.pack.resistance_factor)
        return self._played_on(pack).state

    def _played_on(self, pack: Pack) -> CellStates:
        truth, soh_pct = self.run.truth, pack.soh_pct * self.capacity_share_left
        load = self.run.time_s, truth.current_a.values, truth.temperature_c.values
        return true_states(pack, self._start, *load, soh_pct, self._warmer_k)

    @cached_property
    def capacity_share_left(self) -> Floats:
        """The share of its first capacity that the pack has at each tick, after `fade_pct`."""
        first_pct = 100 * self.pack.capacity_ah / self.pack.rated_capacity_ah
        soh_pct = self.run.truth.soh_pct.values
        return np.where(np.abs(soh_pct - first_pct) > _SOH_ROUNDING_PCT, soh_pct / first_pct, 1.0)

    def constant(self, value: float) -> Floats:
        return np.full(len(self.run.time_s), value)

    def held(self, name: str) -> Floats:
        """The reported value that is in force at each tick, or 0 if there is none."""
        reported = self.run.reported[name].whole
        latest = np.searchsorted(reported.time_s, self.run.time_s, side="right")
        return np.asarray(np.nan_to_num(np.r_[0.0, reported.values][latest]))

    def reference(self, name: str, values: Floats, **details: Any) -> Reference:
        """A reference with a value at each tick."""
        run = self.run
        # In lockstep a frame comes once a tick, so a test's longer tick is no lapse of the BMS's.
        is_longer = getattr(run.info.conditions, "lockstep_tick_s", None) == run.info.tick_s
        details |= {"load": run.presented.current_a, "long_tick_s": is_longer * run.info.tick_s}
        return Reference(name, run.time_s, values, **details)


analysis_of = lru_cache(maxsize=1)(Analysis)


def check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise InputError(f"there is no method {method!r}; {nearest(method, methods)}")
