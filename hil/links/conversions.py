"""Between a quantity and the value on the wire, where no scale and offset will do."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from hil.arrays import Floats
from hil.links.map_file import Spec
from hil.links.meanings import QUANTITIES

Value = float | Floats
_ZERO_C_IN_K = 273.15


class Conversions:
    """For one section of a map. `from_wire` takes a single value, or many of one quantity."""

    def __init__(self, specs: Mapping[str, Spec]) -> None:
        self._flags = {q: s for q, s in specs.items() if "true_when" in QUANTITIES[q].meaning}
        self._tables = {q: _Thermistor(s.table_c) for q, s in specs.items() if s.table_c}
        self._powers = {q for q, s in specs.items() if s.given_as == "power"}
        self.quantities = frozenset({*self._flags, *self._tables, *self._powers})

    def from_wire(self, quantity: str, value: Value, voltage_v: Value = math.nan) -> Value:
        """NaN stays "not ready". A power with no voltage above 0 becomes that too."""
        if quantity in self._flags:
            chosen = self._flags[quantity].true_when
            is_set = np.isin(value, chosen) if chosen else np.not_equal(value, 0)
            value = np.where(np.isnan(value), np.nan, is_set)
        elif quantity in self._tables:
            value = self._tables[quantity].celsius(value)
        elif quantity in self._powers:
            value = value / np.where(np.greater(voltage_v, 0), voltage_v, np.nan)
        return value if np.ndim(value) else float(value)

    def to_wire(self, values: Mapping[str, Value]) -> Mapping[str, Value]:
        """A temperature outside its table becomes NaN, which is never sent."""
        if not self.quantities:
            return values
        wire = dict(values)
        for quantity in self.quantities & values.keys():
            if quantity in self._flags:
                wire[quantity] = self._state(self._flags[quantity], values)
            elif quantity in self._tables:
                wire[quantity] = self._tables[quantity].reading(float(values[quantity]))
            else:
                wire[quantity] = values[quantity] * values.get("voltage_v", math.nan)
        return wire

    def _state(self, spec: Spec, values: Mapping[str, Value]) -> float:
        """Several flags may be states of one signal."""
        sharing = {
            quantity: other.true_when or (1.0,)
            for quantity, other in self._flags.items()
            if other.location == spec.location
        }
        for quantity, chosen in sharing.items():
            if values.get(quantity) == 1:
                return chosen[0]
        taken = {value for chosen in sharing.values() for value in chosen}
        return min(set(range(len(taken) + 1)) - taken)


class _Thermistor:
    """Between two rows the logarithm of the value is linear in 1/T, as for an NTC."""

    def __init__(self, pairs: tuple[tuple[float, float], ...]) -> None:
        celsius, values = np.array(pairs).T
        self._per_k, self._logs = 1 / (celsius + _ZERO_C_IN_K), np.log(values)

    def reading(self, celsius: float) -> float:
        return float(np.exp(_within(1 / (celsius + _ZERO_C_IN_K), self._per_k, self._logs)))

    def celsius(self, value: Value) -> Value:
        logs = np.log(np.where(np.greater(value, 0), value, np.nan))
        return 1 / _within(logs, self._logs, self._per_k) - _ZERO_C_IN_K


def _within(at: Value, axis: Floats, values: Floats) -> Floats:
    order = np.argsort(axis)
    return np.asarray(np.interp(at, axis[order], values[order], left=np.nan, right=np.nan))
