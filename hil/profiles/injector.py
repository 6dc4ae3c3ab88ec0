"""The injections that are in force, and the values that they make of the pack's in each tick."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.battery.pack import PackState
from hil.profiles.injection import Injection, ValueInjection
from hil.temperature_channels import cell_of_each_channel

_NOISE_STREAM = 0x1A7EC7


@dataclass(eq=False)
class Running:
    """An injection, from the start of its step to the end."""

    injection: Injection
    start_s: float
    length_s: float | None
    first: Floats
    """The pack's own values as it began."""


class Injected(NamedTuple):
    """What the BMS is to be given in one tick."""

    running: tuple[Running, ...]
    cell_voltage_v: Floats
    channel_temperature_c: Floats | None
    """None if no temperature is injected."""
    current_a: float


class Injector:
    """Applies the injections of the running steps, the outermost first."""

    def __init__(
        self,
        temperature_channels: int,
        envelope: Mapping[str, tuple[float, float]] | None = None,
        seed: int = 0,
    ) -> None:
        """Set it up. Noise is cut to the envelope, since no rehearsal can foresee it."""
        self._channels, self._envelope = max(temperature_channels, 1), envelope or {}
        self._random = np.random.default_rng([_NOISE_STREAM, seed])
        self._running: tuple[Running, ...] = ()

    @contextmanager
    def during(
        self,
        injections: Iterable[Injection],
        state: PackState,
        time_s: float,
        length_s: float | None,
    ) -> Iterator[None]:
        """Keep these in force through a step that begins in that state."""
        outer, own = self._running, []
        for injection in injections:
            first = self._own_values(state, state.current_a).get(injection.TARGET, np.empty(0))
            own.append(Running(injection, time_s, length_s, first))
        self._running += tuple(own)
        try:
            yield
        finally:
            self._running = outer

    def applied(self, state: PackState, sensed_a: float, time_s: float) -> Injected | None:
        """What they make of the tick that ends then, if any is in force."""
        if not self._running:
            return None
        values = self._own_values(state, sensed_a)
        for running in self._running:
            if isinstance(injection := running.injection, ValueInjection):
                own = slice(None) if (n := injection.number) is None else slice(n - 1, n)
                part = values[injection.TARGET][own]
                part[:] = self._changed(injection, running, part, running.first[own], time_s)
        is_heated = any(each.injection.TARGET == "temperature_c" for each in self._running)
        channels_c = values["temperature_c"] if is_heated else None
        return Injected(
            self._running, values["cell_voltage_v"], channels_c, values["current_a"].item()
        )

    def _changed(
        self, asked: ValueInjection, running: Running, now: Floats, first: Floats, time_s: float
    ) -> Floats:
        start = first if asked.value is None else np.full_like(now, asked.value)
        if asked.ramp_to is not None:
            left = max(1 - (time_s - running.start_s) / (asked.over_s or running.length_s or 1), 0)
            values = asked.ramp_to + left * (start - asked.ramp_to)
        elif asked.freeze or asked.value is not None:
            values = start
        else:
            values = now + (asked.offset or 0.0)
        if not asked.noise:
            return values
        least, greatest = self._envelope.get(asked.TARGET, (-math.inf, math.inf))
        noisy = values + self._random.normal(0.0, asked.noise, len(values))
        return np.asarray(np.clip(noisy, np.minimum(least, values), np.maximum(greatest, values)))

    def _own_values(self, state: PackState, current_a: float) -> dict[str, Floats]:
        shown = cell_of_each_channel(self._channels, len(state.cell_voltage_v))
        return {
            "cell_voltage_v": state.cell_voltage_v.copy(),
            "temperature_c": state.cell_temperature_c[shown].astype(np.float64),
            "current_a": np.array([current_a], dtype=np.float64),
        }
