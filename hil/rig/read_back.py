"""Checks an emulator's read-back, so that the rig's error is never blamed on the BMS."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from hil.arrays import Floats
from hil.errors import LinkError, RigError
from hil.links import Sample

_OLDEST_S = 2.0


class ReadBack:
    """Compares one quantity that one device reads back with its recent set-points."""

    def __init__(self, device: str, quantity: str, first_cell: int, accuracy: float, lag_s: float):
        self._name, self._quantity, self._first_cell = device, quantity, first_cell
        self.accuracy, self._lag_s = accuracy, lag_s
        self._set: deque[tuple[float, float | Floats]] = deque()
        self._wrong_since_s: float | None = None
        self.latest: Sample | None = None
        self.shorted: list[int] = []
        """The elements that an injected short keeps from following their set-points."""

    def note_set(self, time_s: float, value: float | Floats) -> None:
        self._set.append((time_s, value))
        while len(self._set) > 2 and self._set[1][0] < time_s - self._lag_s:
            self._set.popleft()

    @property
    def set_point(self) -> float | Floats:
        return self._set[-1][1]

    def note_read(self, sample: Sample) -> None:
        if not np.isnan(sample.value).any():
            self.latest = sample

    def value(self, now_s: float, tick_s: float) -> float | Floats:
        """The latest reading. Raises if it is old, or has been off for longer than the lag."""
        if self.latest is None or self.latest.time_s < now_s - max(_OLDEST_S, 2 * tick_s):
            raise LinkError(f"{self._name} gives no read-back of {self._quantity}")
        read, wanted = self.latest.value, self.set_point
        error = np.atleast_1d(read - wanted)
        if self.shorted:
            error[self.shorted] = 0.0
        if np.abs(error).max() > self.accuracy:
            recent = np.array([value for _, value in self._set])
            error = np.atleast_1d(read - np.clip(read, recent.min(axis=0), recent.max(axis=0)))
            error[self.shorted] = 0.0
        worst = int(np.abs(error).argmax())
        if abs(error[worst]) <= self.accuracy:
            self._wrong_since_s = None
            return read
        self._wrong_since_s = now_s if self._wrong_since_s is None else self._wrong_since_s
        if now_s - self._wrong_since_s >= self._lag_s or math.isinf(error[worst]):
            self._wrong_since_s = None
            element = "cell" if self._quantity == "cell_voltage_v" else "channel"
            cell = f" of {element} {self._first_cell + worst + 1}" if np.ndim(read) else ""
            raise RigError(
                f"{self._name} reads back {self._quantity}{cell} as "
                f"{np.atleast_1d(read)[worst]:.5g} where {np.atleast_1d(wanted)[worst]:.5g} was "
                f"set, beyond the rig's accuracy of {self.accuracy:g}. It has an offset, or "
                "clamps or ignores its set-point; the BMS is not judged"
            )
        return read
