"""A vehicle's speed as the load on its battery."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hil.arrays import Floats
from hil.files import FileModel

_GRAVITY_M_S2 = 9.81
_AIR_KG_M3 = 1.2


class Vehicle(FileModel):
    """A point mass on a level road."""

    mass_kg: PositiveFloat
    drag_area_m2: NonNegativeFloat
    """The drag coefficient times the frontal area."""
    rolling_coefficient: Annotated[float, Field(ge=0, lt=1)]
    drive_efficiency: Annotated[float, Field(gt=0, le=1)]
    regen_efficiency: Annotated[float, Field(ge=0, le=1)]
    """The share of the braking power at the wheels that reaches the battery."""
    auxiliary_w: NonNegativeFloat = 0.0
    battery_wh: PositiveFloat
    """The vehicle's own battery. The rig's pack is worked as hard for its size."""
    battery_limit_w: PositiveFloat | None = None
    """Beyond this, either way, a hybrid's engine or the friction brakes do the rest."""

    def e_rate(self, time_s: Floats, speed_m_s: Floats) -> Floats:
        """The E-rate in each interval between rising stamps, over which speed changes evenly."""
        mean_m_s = (speed_m_s[1:] + speed_m_s[:-1]) / 2
        force_n = (
            self.mass_kg * np.diff(speed_m_s) / np.diff(time_s)
            + self.mass_kg * _GRAVITY_M_S2 * self.rolling_coefficient
            + _AIR_KG_M3 / 2 * self.drag_area_m2 * mean_m_s**2
        )
        wheel_w = force_n * mean_m_s
        drive_w = np.where(
            wheel_w > 0, wheel_w / self.drive_efficiency, wheel_w * self.regen_efficiency
        )
        limit_w = self.battery_limit_w or np.inf
        return np.clip(drive_w + self.auxiliary_w, -limit_w, limit_w) / self.battery_wh
