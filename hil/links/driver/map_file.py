"""The map of a device that has a Python driver."""

from __future__ import annotations

import runpy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import Field

from hil.errors import InputError
from hil.files import nearest
from hil.links.coding import Coding
from hil.links.device_map import DeviceMap, DeviceStep, DeviceSteps
from hil.links.driver import Driver
from hil.links.entries import MAX_CELLS, Spec, StepSpec, StepsSection
from hil.links.map_file import MapFile

NUMBER = Coding(64, is_float=True)
_ENTRY_POINTS = "hil.drivers"


class DriverValue(NamedTuple):
    """One number of a device, and the address by which its driver knows it."""

    coding: Coding
    where: str


class DriverSpec(Spec):
    """One entry of a driver's map."""

    address: str | None = None
    """What the driver is asked for. By default the entry's own name."""
    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)

    def channels(self, quantity: str) -> list[DriverValue]:
        if self.form.is_array and self.count is None:
            raise self.error(f"{quantity} needs 'count', the most cells that the device has")
        return [DriverValue(self.coding(NUMBER), self.address or quantity)] * (self.count or 1)


@dataclass(frozen=True)
class DriverMap(DeviceMap):
    """A loaded map of a device that has a Python driver."""

    driver: Callable[..., Driver] | str
    """The class, an entry point's name, or `file.py:Class` beside the map."""
    signal_channels: Mapping[str, Sequence[DriverValue]]
    setpoint_channels: Mapping[str, Sequence[DriverValue]]

    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[DriverValue]]:
        return self.setpoint_channels if setpoints else self.signal_channels

    def shifted(self, offset: int) -> Self:
        raise InputError.at(self.path, "a driver takes no address_offset; give each box a link")

    def load_class(self) -> Callable[..., Driver]:
        if not isinstance(self.driver, str):
            return self.driver
        file, _, name = self.driver.rpartition(":")
        installed = entry_points(group=_ENTRY_POINTS)
        if not file and name not in installed.names:
            cause = f"no driver {name!r} is installed; {nearest(name, installed.names)}"
            raise InputError.at(self.path, cause)
        try:
            found: Callable[..., Driver] = (
                runpy.run_path(str(self.path.parent / file))[name]
                if file
                else installed[name].load()
            )
        except Exception as error:  # It is the user's own code.
            cause = f"driver {self.driver} cannot be loaded: {error!r}"
            raise InputError.at(self.path, cause) from None
        return found


class DriverMapFile(MapFile[DriverSpec]):
    """The file of a map whose link kind brings the driver."""

    steps: StepsSection[StepSpec] = Field(default_factory=dict)

    def with_driver(self, path: Path, driver: Callable[..., Driver] | str) -> DriverMap:
        sections = self.readings, self.setpoints
        read, written = ({q: spec.channels(q) for q, spec in part.items()} for part in sections)
        steps = {n: [DeviceStep(s.write, s.wait_s) for s in of] for n, of in self.steps.items()}
        built = DriverMap(path, *sections, DeviceSteps(steps), driver, read, written)
        built.load_class()
        return built


class NamedDriverMapFile(DriverMapFile):
    """The file of a map that names its own driver."""

    driver: str

    def build(self, path: Path) -> DriverMap:
        return self.with_driver(path, self.driver)
