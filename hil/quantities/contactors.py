"""The flags that tell a BMS's contactor state, and the thresholds at which it opens."""

from __future__ import annotations

from hil.core.protection import Protection
from hil.core.quantity import Meaning, Quantity


class FlagMeaning(Meaning):
    """What a map may say of a flag."""

    true_when: tuple[float, ...] = ()
    """The values that set it. By default any but 0 does."""


class ContactorMeaning(FlagMeaning):
    """What a map may say of the flag that shows a trip."""

    protection: Protection = Protection()


CONNECTED = Quantity(meaning=ContactorMeaning, is_flag=True)
FLAG = Quantity(meaning=FlagMeaning, is_flag=True)
FAULT = Quantity(meaning=ContactorMeaning, is_flag=True, is_alarm=True)
