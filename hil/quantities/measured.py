"""The quantities that a BMS measures or an emulator presents."""

from __future__ import annotations

from hil.core.quantity import Meaning, Quantity


class TemperatureMeaning(Meaning):
    """What a map may say of a temperature."""

    table_c: tuple[tuple[float, float], ...] = ()
    """[°C, value] pairs, for a device that takes a thermistor's ohms or volts."""


class WireFaultMeaning(Meaning):
    """The codes of a cell emulator's fault relays."""

    whole: float = 0.0
    open_wire: float | None = None
    short: float | None = None


READ_ONLY = Quantity()
SETTABLE = Quantity(settable=True)
TEMPERATURE = Quantity(meaning=TemperatureMeaning, has_channels=True, settable=True)
CELL_VOLTAGES = Quantity(per_cell=True, settable=True)
WIRE_FAULTS = Quantity(meaning=WireFaultMeaning, per_cell=True, settable=True)
