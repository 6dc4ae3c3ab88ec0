"""What a firmware is given, and what it must offer. hil_firmware.h says the same in C."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from hil.arrays import Floats

CELLS = "cell_voltage_v"
CONTACTORS = "contactors_closed"
"""The real state of the contactors, which reaches the rig without passing the bus."""
FRAMES = "frames"
"""The key under which a Python class returns the frames that it sends."""


class CanFrame(NamedTuple):
    """A CAN frame. The bench stamps one that the firmware sends with the time of that step."""

    id: int
    data: bytes
    is_extended: bool = False
    is_fd: bool = False
    time_s: float = 0.0
    """Since power-on."""


class Sensed(NamedTuple):
    """The inputs of one step, as the emulators put them out. Positive current is discharge."""

    time_s: float
    """Since power-on, at the end of this step."""
    current_a: float
    cell_voltage_v: Floats
    temperature_c: Floats
    """One for each cell."""
    link_voltage_v: float = math.nan
    """This and the two counters are NaN unless a sensor's map has them as set-points."""
    charge_ah: float = math.nan
    energy_wh: float = math.nan
    written_soc_pct: float = math.nan
    """NaN unless the rig has written an SOC since the last step."""
    heard: Mapping[str, float] = {}
    """The maps' lists of steps and set-points that came since then, in order, with their times."""
    frames: Sequence[CanFrame] = ()
    """Those that came since then, at `level: frames`."""


class Firmware(Protocol):
    """A firmware as a Python class. An attribute `period_s` gives it a task period of its own."""

    def __init__(self, memory: bytes, **options: Any) -> None:
        """Power on. `memory` is what `save` gave, or b"" when new and after `forget`."""

    def step(self, dt_s: float, sensed: Sensed) -> Mapping[str, Any]:
        """Run the task once, and return quantities by name.

        A value is sent until another replaces it. NaN is "not ready", and None stops its frame.
        """

    def save(self) -> bytes:
        """The non-volatile memory, at power-off."""
