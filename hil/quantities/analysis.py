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
from hil.battery.pack import Pack, PackState
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InconclusiveError, InputError
from hil.estimators import CellStates, Estimate, Measurements
from hil.estimators.initial_state import KnownStart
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
        """An emulated pack's start is known to the filter, and so is an injected sensor error.

        On a flat curve the voltage would tell it neither.
        """
        if not self.is_emulated:
            return estimators.track(self.group, self.measured)
        if self.run.info.format_version == 1:
            # So that it is judged again as it was judged live.
            return estimators.track(self.group, self.measured, tuning=estimators.EMULATED)
        asked, tuning = self.run.info.conditions, estimators.EMULATED
        current_a = self.measured.current_a - asked.current_offset_a
        current_a /= 1 + asked.current_gain_error_pct / 100
        # The filter allows for as much offset as the read-back shows against the set-points.
        strayed_a = abs(np.mean(current_a - self.run.truth.current_a.values))
        offset_c_rate = _LEAST_OFFSET_C_RATE + 2 * float(strayed_a) / self.group.capacity_ah
        tuning = tuning._replace(offset_std_c_rate=offset_c_rate)
        first = true_states(self.pack, self._start, np.zeros(1), np.zeros(1))
        cells = first.cell_soc_pct[0], first.capacity_factor[0], first.resistance_factor[0]
        known = KnownStart(*cells, self.run.info.start_hysteresis)
        return estimators.track(
            self.group,
            replace(self.measured, current_a=current_a),
            tuning=tuning,
            # A pack that fades is not the one that it started as.
            known=known if (self.capacity_share_left == 1).all() else None,
        )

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
        current_a, soh_pct = (
            self.run.truth.current_a.values,
            pack.soh_pct * self.capacity_share_left,
        )
        return true_states(pack, self._start, self.run.time_s, current_a, soh_pct=soh_pct)

    @cached_property
    def capacity_share_left(self) -> Floats:
        """The share of its first capacity that the pack has at each tick, after `fade_pct`."""
        first_pct = 100 * self.pack.capacity_ah / self.pack.rated_capacity_ah
        soh_pct = self.run.truth.soh_pct.values
        return np.where(np.abs(soh_pct - first_pct) > _SOH_ROUNDING_PCT, soh_pct / first_pct, 1.0)

    def constant(self, value: float) -> Floats:
        return np.full(len(self.run.time_s), value)

    def reference(self, name: str, values: Floats, **details: Any) -> Reference:
        """A reference with a value at each tick."""
        return Reference(
            name, self.run.time_s, values, load=self.run.presented.current_a, **details
        )


analysis_of = lru_cache(maxsize=1)(Analysis)


def check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise InputError(f"there is no method {method!r}; {nearest(method, methods)}")
