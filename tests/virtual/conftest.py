import numpy as np
import pytest

from hil.firmware.makes import MAKES
from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import FrontEnd
from hil.firmware.protocol import Sensed
from hil.rig.bench import shipped_make


class Powered:
    """A rig's shipped make behind its sensors, stepped once a second with no bench."""

    def __init__(self, rig):
        self._make = shipped_make(rig)
        self._sensors = FrontEnd(rig.rated_current_a, rig.series, 0, Faults())
        self.power_on(b"")

    def power_on(self, memory):
        self.firmware = MAKES[self._make.name](memory, **self._make.options)

    def step(self, cells_v, current_a, heard=()):
        cells_v, current_a, celsius = self._sensors.convert(cells_v, current_a, np.array([25]))
        sensed = Sensed(0.0, current_a, cells_v, celsius, heard=dict.fromkeys(heard, 0.0))
        return self.firmware.step(1, sensed)


@pytest.fixture(scope="session")
def powered():
    return Powered
