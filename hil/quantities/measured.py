"""The quantities that a BMS measures or an emulator presents."""

from __future__ import annotations

from hil.core.quantity import Meaning, Quantity


class TemperatureMeaning(Meaning):
    """What a map may say of a temperature."""

    table_c: tuple[tuple[float, float], ...] = ()
    """[°C, value] pairs, for a device that takes a thermistor's ohms or volts."""


READ_ONLY = Quantity()
SETTABLE = Quantity(settable=True)
TEMPERATURE = Quantity(meaning=TemperatureMeaning, has_channels=True, settable=True)
CELL_VOLTAGES = Quantity(per_cell=True, settable=True)
