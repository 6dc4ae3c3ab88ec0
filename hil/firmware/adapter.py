"""What the task runner needs of a firmware, whatever it is written in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from hil.firmware.protocol import CONTACTORS, CanFrame, Sensed

FLAGS = (CONTACTORS, "connected", "fault")


class FirmwareAdapter(ABC):
    """A firmware that is loaded. It is powered on once, since only a new process clears it.

    A mistake in how it uses the protocol is an InputError. Any other exception is its own.
    """

    @abstractmethod
    def power_on(self, memory: bytes) -> float | None:
        """Start it. Returns its task period, if it states one."""

    @abstractmethod
    def present(self, sensed: Sensed) -> None:
        """Set the inputs of the coming steps. What was heard or written is for the first alone."""

    @abstractmethod
    def step(self, time_s: float, dt_s: float, frames: Sequence[CanFrame]) -> Sequence[CanFrame]:
        """Run its task once. Returns the frames that it sent."""

    @abstractmethod
    def flags(self) -> Mapping[str, float | None]:
        """The latest value of each of `FLAGS` that it has reported. It is asked at every step."""

    @abstractmethod
    def values(self) -> dict[str, Any]:
        """The latest value of each quantity that it has reported."""

    @abstractmethod
    def save(self) -> bytes: ...
