"""The shipped makes of virtual BMS: look-up tables and small filters, as on a microcontroller.

They are strangers to the references. Each knows a datasheet and its own sensors, and nothing else.
"""

from hil.firmware.makes.base import Make
from hil.firmware.makes.foxbms import FoxBms
from hil.firmware.makes.generic import Generic
from hil.firmware.makes.libresolar import LibreSolar
from hil.firmware.makes.storage import Storage

MAKES: dict[str, type[Make]] = {
    "generic": Generic,
    "foxbms": FoxBms,
    "libresolar": LibreSolar,
    "storage": Storage,
}
