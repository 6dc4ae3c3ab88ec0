"""A current limit that is a trapezoid over cell voltage and temperature, and predicts nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.tables import Tables

# The headroom to the voltage limit at which the current is zero, and at which it is whole.
_HEADROOM_V = {"i_max_a": (0.1, 0.9), "i_max_charge_a": (0.02, 0.32)}
_TEMPERATURE_C = {"i_max_a": (-20, 0, 50, 60), "i_max_charge_a": (0, 15, 48, 55)}


def derated_a(quantity: str, means: Mapping[str, Any], reading: Reading, tables: Tables) -> float:
    if quantity == "i_max_a":
        headroom_v = reading.min_cell_v - means.get("voltage_limit_v", tables.cut_off_v)
    else:
        headroom_v = means.get("voltage_limit_v", tables.full_v) - reading.max_cell_v
    by_voltage = np.interp(headroom_v, _HEADROOM_V[quantity], (0, 1))
    by_temperature = np.interp(reading.temperature_c, _TEMPERATURE_C[quantity], (0, 1, 1, 0))
    return float(means.get("cap_a", tables.rated_current_a) * min(by_voltage, by_temperature))
