"""A plain charge counter, as a firmware for the virtual bench."""

import numpy as np

# The mean of a C/20 charge and discharge of a Samsung INR21700-30T, as measured by
# P. Kollmeyer and M. Skells (doi:10.17632/9xyvy2njj3.2).
SOC_PCT = [0, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100]
OCV_V = [2.667, 3.321, 3.396, 3.503, 3.589, 3.650, 3.730, 3.841, 3.921, 4.028, 4.079, 4.189]


class Counter:
    """Takes its SOC from the voltage at power-on, and from then on only counts."""

    period_s = 0.5

    def __init__(self, memory, capacity_ah):
        self.capacity_ah = capacity_ah
        self.power_ons = int(memory or 0) + 1
        self.soc_pct = None
        print(f"power-on {self.power_ons}")

    def step(self, dt_s, sensed):
        if self.soc_pct is None:
            self.soc_pct = np.interp(sensed.cell_voltage_v.mean(), OCV_V, SOC_PCT)
        self.soc_pct -= 100 * sensed.current_a * dt_s / 3600 / self.capacity_ah
        return {"soc_pct": self.soc_pct}

    def save(self):
        return str(self.power_ons).encode()
