"""What the references of one recording have in common, worked out once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from hil import estimators
from hil.arrays import Floats
from hil.battery.conventions import soc_as_meant, soh_as_meant
from hil.battery.pack import Pack
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InconclusiveError, InputError
from hil.estimators import CellStates, Estimate, Measurements
from hil.estimators.truth import true_states
from hil.judge import senses
from hil.links.meanings import Meaning

_SOH_ROUNDING_PCT = 0.001


class Analysis:
    def __init__(self, run: Recording) -> None:
        if len(run.time_s) < 2:
            raise InconclusiveError(f"the recording has no load to judge: {run.header['ending']}")
        self.run = run
        self.pack = Pack.from_dict(run.header["pack"])
        self.group = self.pack.cell.scaled(self.pack.rated_capacity_ah)
        self.is_emulated = not run.header["profile"]["playback"]
        presented_c = run.presented.temperature_c.values
        stated_c = run.header["conditions"]["temperature_c"]
        self.temperature_c = np.where(np.isnan(presented_c), stated_c, presented_c)
        """As presented, or as the rig file states it where nothing presented one."""
        self.measured = Measurements(
            run.time_s, run.presented.current_a.values, run.cell_voltage_v, self.temperature_c
        )

    @cached_property
    def estimated(self) -> CellStates:
        tuning = estimators.EMULATED if self.is_emulated else estimators.Tuning()
        return estimators.track(self.group, self.measured, tuning=tuning)

    def predicted(self, predict: Callable[[CellStates], Estimate]) -> dict[str, Any]:
        """Its error is measured where there is a model's truth, and bounded where there is none."""
        if self.is_emulated:
            values = predict(replace(self.estimated, doubt=None)).values
            return {"values": values, "truth": predict(self.true).values}
        estimate = predict(self.estimated)
        return {"values": estimate.values, "uncertainty": estimate.uncertainty}

    @cached_property
    def true(self) -> CellStates:
        conditions = self.run.header["conditions"]
        start = self.pack.rested(conditions["initial_soc_pct"], conditions["temperature_c"])
        current_a, soh_pct = self.run.truth.current_a.values, self.pack.soh_pct * self._unfaded
        return true_states(self.pack, start, self.run.time_s, current_a, soh_pct=soh_pct)

    @cached_property
    def _unfaded(self) -> Floats:
        """The share of its first capacity that the pack has at each tick, after `fade_pct`."""
        first_pct = 100 * self.pack.capacity_ah / self.pack.rated_capacity_ah
        soh_pct = self.run.truth.soh_pct.values
        return np.where(np.abs(soh_pct - first_pct) > _SOH_ROUNDING_PCT, soh_pct / first_pct, 1.0)

    def constant(self, value: float) -> Floats:
        return np.full(len(self.run.time_s), value)

    def meaning(self, quantity: str) -> Meaning:
        signals = self.run.header["signals"]
        if quantity not in signals:
            raise InputError(f"the BMS's map has no signals.{quantity} to judge")
        return Meaning.model_construct(**signals[quantity])

    def horizon_s(self, quantity: str) -> float:
        if (horizon_s := self.meaning(quantity).horizon_s) is None:
            raise InputError(f"the BMS's map has no signals.{quantity}.horizon_s to judge it by")
        return horizon_s

    def soc(self, states: CellStates, mean_pct: Floats) -> Floats:
        """In the BMS's sense, with the cells as far from `mean_pct` as `states` has them."""
        cells_pct = states.cell_soc_pct + (mean_pct - states.cell_soc_pct.mean(axis=1))[:, None]
        return soc_as_meant(self.meaning("soc_pct"), self.group, cells_pct, states.capacity_factor)

    def true_soc_pct(self) -> Floats:
        sense, mean_pct = self.meaning("soc_pct"), self.run.truth.soc_pct.values
        if self.is_emulated and (sense.cell, sense.capacity) != ("mean", "present"):
            return self.soc(self.true, mean_pct)
        health = self._unfaded * self.pack.capacity_ah / self.pack.rated_capacity_ah
        return soc_as_meant(sense, self.group, mean_pct[:, None], health[:, None])

    def soh(self, values: Floats, uncertainty: Floats, method: str) -> Reference:
        """From per cent of the rated capacity to the BMS's sense."""
        sense, rated_ah = self.meaning("soh_pct"), self.pack.rated_capacity_ah
        base_ah, end_pct = sense.base_ah or rated_ah, sense.end_of_life_pct
        convert = partial(soh_as_meant, base_ah=100 * base_ah / rated_ah, end_of_life_pct=end_pct)
        return self.reference(
            "soh_pct",
            convert(values),
            method=method,
            meaning=senses.of_soh(sense),
            truth=convert(self.run.truth.soh_pct.values) if self.is_emulated else None,
            uncertainty=uncertainty * rated_ah / base_ah * 100 / (100 - end_pct),
            stretch=100 / (100 - end_pct),
        )

    def reference(self, name: str, values: Floats, **details: Any) -> Reference:
        return Reference(
            name, self.run.time_s, values, load=self.run.presented.current_a, **details
        )


analysis_of = lru_cache(maxsize=1)(Analysis)
