"""A current limit that is a trapezoid over cell voltage and temperature, and predicts nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.firmware.makes.defects import Faults
from hil.firmware.makes.sensing import Reading
from hil.firmware.makes.tables import Tables

# The headroom to the voltage limit at which the current is zero, and at which it is whole.
_HEADROOM_V = {"i_max_a": (0.1, 0.9), "i_max_charge_a": (0.02, 0.32)}
_TEMPERATURE_C = {"i_max_a": (-20, 0, 50, 60), "i_max_charge_a": (0, 15, 48, 55)}


def derated_limits_a(
    means: Mapping[str, Mapping[str, Any]], reading: Reading, tables: Tables, faults: Faults
) -> dict[str, float]:
    """The discharge and the charge limit, with any defect."""
    return {
        name: faults.current_limit_a(name, derated_a(name, means[name], reading, tables, faults))
        for name in _HEADROOM_V
    }


def is_forbidden(quantity: str, means: Mapping[str, Any], reading: Reading, faults: Faults) -> bool:
    """Whether its map allows no such current at these temperatures."""
    if not (allowed_c := means.get("zero_outside_c")):
        return False
    coldest_c, warmest_c = _extremes_c(quantity, reading, faults)
    return bool(coldest_c < allowed_c[0] or warmest_c > allowed_c[1])


def _extremes_c(quantity: str, reading: Reading, faults: Faults) -> tuple[float, float]:
    if quantity == "i_max_charge_a" and faults["charge-limit-ignores-cold"]:
        return 25.0, max(reading.warmest_c, 25.0)
    return reading.coldest_c, reading.warmest_c


def derated_a(
    quantity: str, means: Mapping[str, Any], reading: Reading, tables: Tables, faults: Faults
) -> float:
    if is_forbidden(quantity, means, reading, faults):
        return 0.0
    if quantity == "i_max_a":
        headroom_v = reading.min_cell_v - means.get("voltage_limit_v", tables.cut_off_v)
    else:
        headroom_v = means.get("voltage_limit_v", tables.full_v) - reading.max_cell_v
    by_voltage = np.interp(headroom_v, _HEADROOM_V[quantity], (0, 1))
    extremes_c = _extremes_c(quantity, reading, faults)
    by_temperature = np.interp(extremes_c, _TEMPERATURE_C[quantity], (0, 1, 1, 0)).min()
    return float(means.get("cap_a", tables.rated_current_a) * min(by_voltage, by_temperature))
