"""What a virtual bench is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hil.firmware.source import Source
from hil.links.device_map import DeviceMap
from hil.links.kinds import LinkConfig

HOST = "127.0.0.1"
CHANNELS = "channel_temperature_c"
"""The output of the bench that has each channel's temperature. `temperature_c` is their mean."""
WIRE_FAULT = "wire_fault"


class BenchDevice(NamedTuple):
    """A device on the bench: its link, its map, and the cells that it presents or sees."""

    link: str
    map: DeviceMap
    cells: slice
    temperature_channels: range = range(0)
    whole_wire: float = 0.0
    """The code of a fault relay that is not switched."""

    @property
    def counts(self) -> dict[str, int]:
        return dict.fromkeys(("cell_voltage_v", WIRE_FAULT), self.cells.stop - self.cells.start)


class ShippedMake(NamedTuple):
    """One of `MAKES`, and its options."""

    name: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class BenchSpec:
    """The links, devices and firmware of one virtual bench."""

    links: Mapping[str, LinkConfig]
    """Only their kind and time-out count: the bench serves each on a free port of 127.0.0.1."""
    devices: Mapping[str, BenchDevice]
    """The link and the map of each role."""
    series: int
    rated_current_a: float
    temperature_c: float
    firmware: ShippedMake | Source
    takes_frames: bool = False
    """The firmware has a CAN stack of its own, so the bench sends nothing for it."""
    seed: int = 0
    has_noise: bool = True
    real_time: bool = False
    own_ports: bool = False
    """Serve on the ports that the links name, and not on free ones."""
    idle_cell_v: float = 0.0
    """What the BMS sees while the cell emulator is off."""
