"""Conversions between a quantity and its value on the wire, beyond a scale and an offset."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from hil.arrays import Floats
from hil.links.entries import Spec

Value = float | Floats
_ZERO_C_IN_K = 273.15


class Conversions:
    """The flags, thermistor tables and divided values of one section of a map."""

    def __init__(self, specs: Mapping[str, Spec]) -> None:
        self._flags = {q: s for q, s in specs.items() if s.form.is_flag}
        self._tables = {q: _Thermistor(s.table_c) for q, s in specs.items() if s.table_c}
        self.divisors = {q: s.form.divisor for q, s in specs.items() if s.form.divisor}
        self.quantities = frozenset({*self._flags, *self._tables, *self.divisors})

    def from_wire(
        self, quantity: str, value: Value, latest: Mapping[str, Value] | None = None
    ) -> Value:
        """Convert one value or many, given the `latest` of the other signals.

        NaN stays "not ready". A value whose divisor is not above 0 becomes that too.
        """
        if quantity in self._flags:
            chosen = self._flags[quantity].true_when
            is_set = np.isin(value, chosen) if chosen else np.not_equal(value, 0)
            value = np.where(np.isnan(value), np.nan, is_set)
        elif quantity in self._tables:
            value = self._tables[quantity].celsius(value)
        elif quantity in self.divisors:
            divisor = (latest or {}).get(self.divisors[quantity], math.nan)
            value = value / np.where(np.greater(divisor, 0), divisor, np.nan)
        return value if np.ndim(value) else float(value)

    def to_wire(self, values: Mapping[str, Value]) -> Mapping[str, Value]:
        """The values as the wire carries them. A temperature outside its table becomes NaN."""
        if not self.quantities:
            return values
        wire = dict(values)
        for quantity in self.quantities & values.keys():
            if quantity in self._flags:
                wire[quantity] = self._state(self._flags[quantity], values)
            elif quantity in self._tables:
                wire[quantity] = self._tables[quantity].reading(values[quantity])
            else:
                wire[quantity] = values[quantity] * values.get(self.divisors[quantity], math.nan)
        return wire

    def _state(self, spec: Spec, values: Mapping[str, Value]) -> float:
        """The value of a signal of which several flags may be states."""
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
    """An NTC's table. Between two rows the logarithm of the value is linear in 1/T."""

    def __init__(self, pairs: tuple[tuple[float, float], ...]) -> None:
        celsius, values = np.array(pairs).T
        self._per_k, self._logs = 1 / (celsius + _ZERO_C_IN_K), np.log(values)

    def reading(self, celsius: Value) -> Value:
        value = np.exp(_within(1 / (celsius + _ZERO_C_IN_K), self._per_k, self._logs))
        return value if np.ndim(value) else float(value)

    def celsius(self, value: Value) -> Value:
        logs = np.log(np.where(np.greater(value, 0), value, np.nan))
        return 1 / _within(logs, self._logs, self._per_k) - _ZERO_C_IN_K


def _within(at: Value, axis: Floats, values: Floats) -> Floats:
    order = np.argsort(axis)
    return np.asarray(np.interp(at, axis[order], values[order], left=np.nan, right=np.nan))
