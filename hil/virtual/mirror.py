"""A device's side of its map: it takes the set-points, gives the signals and knows the steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.links.can.frames import Frame
from hil.links.conversions import Conversions
from hil.links.device_map import Counts, DeviceMap, Place

Values = Mapping[str, float | Floats]


class Mirror(ABC):
    """One virtual device on a link."""

    def __init__(self, device_map: DeviceMap, on_event: Callable[[str], None]) -> None:
        """Set up a device that tells `on_event` what it receives.

        It gets the name of a list of steps once all its writes came, in order; that of a set-point
        whenever it comes; and "periodic" for each periodic write.
        """
        self._told, self._said = Conversions(device_map.setpoints), Conversions(device_map.signals)
        self.setpoints: dict[str, float | Floats] = {}
        self._on_event = on_event
        forms = {name: spec.form for name, spec in device_map.setpoints.items()}
        self._repeated = {
            q for q, form in forms.items() if not (form.is_array or form.has_channels)
        }
        self._extras = {name for name, spec in device_map.signals.items() if spec.form.is_extra}
        self._writes = {
            name: writes
            for name, steps in device_map.steps.items()
            if (writes := [step.write for step in steps if step.write is not None])
        }
        self._progress = dict.fromkeys(self._writes, 0)

    def has_writes(self, steps: str) -> bool:
        return steps in self._writes

    def report(self, values: Values, now_ns: int) -> list[Frame]:
        """Take the signals' present values, and return the frames that are due."""
        return self._report(self._said.to_wire(values), now_ns)

    def _extras_first(self, signals: Mapping[str, Place]) -> dict[str, Place]:
        """The signals in the order of writing. Where an extra overlaps another, that one holds."""
        return dict(sorted(signals.items(), key=lambda item: item[0] not in self._extras))

    @abstractmethod
    def _report(self, values: Values, now_ns: int) -> list[Frame]: ...

    def _take(self, quantity: str, value: float | Floats) -> None:
        if quantity in self._repeated and isinstance(value, np.ndarray):
            value = float(value[0])
        is_converted = quantity in self._told.quantities
        self.setpoints[quantity] = self._told.from_wire(quantity, value) if is_converted else value
        self._on_event(quantity)

    @abstractmethod
    def restart(self) -> None:
        """Forget what was reported, and when."""

    def _follow_steps(self, came: Callable[[Any], bool]) -> None:
        for name, writes in self._writes.items():
            if came(writes[self._progress[name]]):
                self._progress[name] += 1
            if self._progress[name] == len(writes):
                self._progress[name] = 0
                self._on_event(name)


class Server(ABC):
    """The bench's end of one link."""

    reached_by: dict[str, Any]
    """The link as a rig file would give it, to reach this server."""

    @abstractmethod
    def mirror(
        self, device_map: DeviceMap, counts: Counts, on_event: Callable[[str], None]
    ) -> Mirror:
        """Put a device on the link."""

    def has_received(self, frames_sent: int) -> bool:
        """Whether all that the rig says it has sent is here. For lockstep."""
        return True

    def emit(self, frames: Sequence[Frame], time_ns: int) -> None:  # noqa: B027
        """Send what the devices say unasked, if the link has such a thing."""
