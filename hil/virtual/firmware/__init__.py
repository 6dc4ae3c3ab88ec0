"""The virtual BMS: look-up tables and small filters, as on a microcontroller.

It is a stranger to the references. It knows a datasheet and its own sensors, and nothing else.
"""

from collections.abc import Mapping
from typing import Any

from hil.virtual.firmware.board import Board
from hil.virtual.firmware.foxbms import FoxBms
from hil.virtual.firmware.generic import Generic


def build_firmware(
    datasheet: Mapping[str, Any], series: int, defect: str | None, build: Mapping[str, Any]
) -> Board:
    make = FoxBms if build.get("make") == "foxbms" else Generic
    return make(datasheet, series, defect, build)
