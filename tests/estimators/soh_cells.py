"""Made-up ageing runs for the SOH tests: 20 s samples at a constant temperature."""

from dataclasses import replace

import numpy as np

from hil.estimators.soh import CycleStep


def _step(index, kind, current_a, voltage_v, ah):
    time_s = 20.0 * np.arange(len(current_a))
    time_s *= 3600 * ah / abs(np.trapezoid(current_a, time_s))
    return CycleStep(index, kind, time_s, current_a, voltage_v, np.full(len(time_s), 24.0))


def charge(index, ah, size=1.0):
    current_a = -1.5 * size * np.append(np.ones(180), np.geomspace(1, 0.013, 180))
    voltage_v = np.append(np.linspace(3.4, 4.2, 180), np.full(180, 4.2))
    return _step(index, "charge", current_a, voltage_v, ah * size)


def discharge(index, ah, size=1.0):
    voltage_v = np.append(np.linspace(4.1, 3.3, 169), 2.69)
    return _step(index, "discharge", np.full(170, 2.0 * size), voltage_v, ah * size)


def ageing(cycles=24, seed=0, size=1.0):
    """Charge 2n refills the cell to the capacity that discharge 2n + 1 delivers."""
    fade = np.random.default_rng(seed).uniform(0, 0.006, cycles)
    steps = []
    for n, ah in enumerate(1.85 * np.cumprod(1 - fade)):
        steps += [charge(2 * n, ah, size), discharge(2 * n + 1, ah, size)]
    return steps


def part(step, share):
    end = int(share * len(step.time_s))
    signals = ("time_s", "current_a", "voltage_v", "temperature_c")
    return replace(step, **{name: getattr(step, name)[:end] for name in signals})
