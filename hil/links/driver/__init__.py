"""The odd device, which speaks neither CAN nor Modbus and so needs a little Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol


class Driver(Protocol):
    """Made with the link's keys as arguments. Any exception is a rig fault; no call may hang."""

    def write(self, quantity: str, values: Sequence[float]) -> None:
        """A set-point: one value, or one for each cell in use."""

    def read(self, quantity: str, count: int) -> Sequence[float]:
        """A signal's present values. NaN is "not ready"."""

    def command(self, write: str | Mapping[str, object]) -> None:
        """The `write` of a step in the map."""

    def close(self) -> None: ...
