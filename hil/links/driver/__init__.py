"""Python drivers, for devices that speak neither CAN nor Modbus."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol


class Driver(Protocol):
    """A device's client. It gets the link's keys as arguments, and no call may hang."""

    def write(self, address: str, values: Sequence[float], /) -> None:
        """Send a set-point: one value, or one for each cell in use."""

    def read(self, address: str, count: int, /) -> Sequence[float]:
        """Return a signal's present values. NaN is "not ready"."""

    def command(self, write: str | Mapping[str, object]) -> None:
        """Carry out the `write` of a step in the map."""

    def close(self) -> None: ...
