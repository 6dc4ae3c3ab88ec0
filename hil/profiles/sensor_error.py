"""An error of the current sensor, which a test or a step injects."""

from __future__ import annotations

from typing import NamedTuple

from hil.profiles.steps import Step


class SensorError(NamedTuple):
    """The BMS is given the true current times one plus the gain error, plus the offset."""

    offset_a: float = 0.0
    gain_error_pct: float = 0.0

    def at_a(self, true_current_a: float) -> float:
        """How much more than this current the BMS is given."""
        return true_current_a * self.gain_error_pct / 100 + self.offset_a

    def changed_by(self, step: Step) -> SensorError:
        offset_a, gain_pct = step.current_offset_a, step.current_gain_error_pct
        return SensorError(
            self.offset_a if offset_a is None else offset_a,
            self.gain_error_pct if gain_pct is None else gain_pct,
        )
