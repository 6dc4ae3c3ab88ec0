"""A model's capacities for one log, with how far to trust them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.estimators.soh.cycles import Cycle, cycles_of
from hil.estimators.soh.model import SohModel
from hil.estimators.soh.steps import CycleStep

# Each condition's name and unit, and how far it may pass the trained range: a share, and an amount.
_CONDITIONS = {
    "capacity_ah": ("the capacity", "Ah", 0.1, 0.0),
    "charge_a": ("the charge current", "A", 0.1, 0.0),
    "discharge_a": ("the discharge current", "A", 0.1, 0.0),
    "full_v": ("the charge voltage", "V", 0.0, 0.04),
    "end_v": ("the voltage that the capacity is counted to", "V", 0.0, 0.1),
    "temperature_c": ("the temperature on charge", "°C", 0.0, 4.0),
}
_REMEMBERED = 20
_LEAST_SHARE = 0.001
"""No count of charge is better than this, however clean the training runs were."""
_UNACQUAINTED_CYCLES, _UNACQUAINTED_SHARE = 3, 0.005
"""In a log's first cycles it is not yet known what is usual for the cell."""
_FAULT_SHARE = 0.03
_OUTSIDE_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted capacities: one for each discharge that has an earlier one and a charge since."""

    step_index: Ints
    capacity_ah: Floats
    uncertainty_ah: Floats
    """Two sigma."""
    suspect: Flags
    """The cycle before it was faulty, or lay outside what the model was trained on."""
    warnings: tuple[str, ...]


def predict(model: SohModel, steps: Sequence[CycleStep]) -> Prediction:
    cycles, faults = cycles_of(steps, model.cut_off_v)
    capacity_ah = model.capacities_ah([one.before for one in cycles])
    outside, warnings = _outside(model, cycles)
    faulty = np.array([c.before.charge_faulty or c.before.level_replaced for c in cycles], bool)
    uncertainty_ah = np.zeros(len(cycles))
    errors: list[float] = []
    for n, cycle in enumerate(cycles):
        trained = max(model.error_share, _LEAST_SHARE) * (_OUTSIDE_FACTOR if outside[n] else 1)
        # The model's record on this cell so far, less its worst miss, which may be a fault.
        recent = sorted(errors[-_REMEMBERED:])[:-1] or [0.0]
        share = max(trained, np.sqrt(np.mean(np.square(recent))), _FAULT_SHARE * faulty[n])
        if n < _UNACQUAINTED_CYCLES:
            share = max(share, _UNACQUAINTED_SHARE)
        uncertainty_ah[n] = 2 * share * cycle.before.level_ah
        if cycle.complete and not faulty[n]:
            errors.append(abs(capacity_ah[n] - cycle.capacity_ah) / cycle.before.level_ah)
    step_index = np.array([one.step_index for one in cycles], np.int64)
    return Prediction(
        step_index, capacity_ah, uncertainty_ah, faulty | outside, (*faults, *warnings)
    )


def _outside(model: SohModel, cycles: Sequence[Cycle]) -> tuple[Flags, list[str]]:
    outside, warnings = np.zeros(len(cycles), bool), []
    for key, (name, unit, share, amount) in _CONDITIONS.items():
        low, high = model.ranges.get(key, (-np.inf, np.inf))
        values = np.array([one.before.conditions.get(key, np.nan) for one in cycles])
        beyond = (values < low * (1 - share) - amount) | (values > high * (1 + share) + amount)
        if beyond.any():
            warnings.append(
                f"{name} is outside what the model was trained on "
                f"({low:.3g} to {high:.3g} {unit}): "
                f"{values[beyond].min():.3g} to {values[beyond].max():.3g} {unit} before "
                f"{beyond.sum()} of {len(cycles)} discharges, from step "
                f"{cycles[int(beyond.argmax())].step_index}"
            )
        outside |= beyond
    return outside, warnings
