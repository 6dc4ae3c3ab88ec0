"""What a virtual bench is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import InputError
from hil.files import nearest
from hil.links.config import LinkConfig
from hil.links.maps import DeviceMap, load_map

HOST = "127.0.0.1"

EMULATED = {
    "cell_emulator": "cell_voltage_v",
    "current_source": "current_a",
    "temperature_emulator": "temperature_c",
}
"""The quantity that each emulator puts out."""
ROLES = ("bms", "auxiliary", *EMULATED)


def kind_of(role: str) -> str:
    """A second box is named "cell_emulator 2"."""
    return role.partition(" ")[0]


class Placed(NamedTuple):
    link: str
    map: DeviceMap
    cells: slice

    @property
    def counts(self) -> dict[str, int]:
        return {"cell_voltage_v": self.cells.stop - self.cells.start}


@dataclass(frozen=True)
class BenchSpec:
    links: Mapping[str, LinkConfig]
    """Only their kind and time-out count: the bench serves each on a free port of 127.0.0.1."""
    devices: Mapping[str, Placed | tuple[str, Path]]
    """The link and the map of each role."""
    series: int
    rated_current_a: float
    temperature_c: float
    datasheet: Mapping[str, Any]
    seed: int = 0
    defect: str | None = None
    real_time: bool = False
    own_ports: bool = False
    """Serve on the ports that the links name, and not on free ones."""
    idle_cell_v: float = 0.0
    """What the BMS sees while the cell emulator is off."""
    build: Mapping[str, Any] = field(default_factory=dict)
    """Which firmware runs, and what it means by its values."""

    @property
    def counts(self) -> dict[str, int]:
        return {"cell_voltage_v": self.series}

    def placed(self) -> dict[str, Placed]:
        devices: dict[str, Placed] = {}
        for role, device in self.devices.items():
            kind, link = kind_of(role), device[0]
            if kind not in ROLES:
                raise InputError(f"there is no role {role!r}; {nearest(role, ROLES)}")
            if link not in self.links:
                raise InputError(f"{role}: there is no link {link!r}; {nearest(link, self.links)}")
            if not isinstance(device, Placed):
                device = Placed(link, load_map(device[1]), slice(0, self.series))
            device.map.check_link(link, self.links[link].kind)
            device.map.check_channels(device.counts)
            if kind in EMULATED and EMULATED[kind] not in device.map.setpoints:
                cause = f"a {kind} needs the set-point {EMULATED[kind]}"
                raise InputError.at(device.map.path, cause)
            for other in devices.values():
                if other.link == link:
                    device.map.check_apart(other.map, link, device.counts, other.counts)
            devices[role] = device
        return devices
