"""A frame that the rig repeats, and what an injection may do to it."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

KEEP_ALIVE = "periodic"
"""The name for all that a map has under `periodic`."""


class PeriodicFrame(NamedTuple):
    """A CAN message that the rig repeats, or a Modbus map's periodic writes."""

    period_s: float
    carries: frozenset[str]
    """Its set-points, and `KEEP_ALIVE` if it has a periodic write."""
    checks: frozenset[str]
    """Which of `counter` and `crc` it has."""


class FrameFault(NamedTuple):
    """What is done to a periodic frame."""

    delay_s: float = 0.0
    """Added to each period. Infinity stops the frame."""
    corrupt: Literal["counter", "crc"] | None = None

    @property
    def stops(self) -> bool:
        return math.isinf(self.delay_s)
