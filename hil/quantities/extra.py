"""A lab's own signal or flag: any name under a map's `extra`."""

from __future__ import annotations

from pydantic import Field

from hil.core.quantity import Meaning, Quantity
from hil.files import Name


class ExtraMeaning(Meaning):
    """What a map may say of a signal that the harness does not know."""

    measured_in: Name | None = Field(default=None, max_length=20)
    """Its unit, where its name does not tell it. On Modbus, `unit` is the device's address."""
    true_when: tuple[float, ...] = ()
    """The values that set it. With any, it is a flag."""
    beyond: tuple[float, ...] = ()
    table_c: tuple[tuple[float, float], ...] = ()


EXTRA = Quantity(meaning=ExtraMeaning)
ALARM = Quantity(meaning=ExtraMeaning, is_flag=True, is_alarm=True)
"""The flag of a protection rule, or of a cell that is bled."""
