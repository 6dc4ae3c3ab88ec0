"""The map of a device that has a Python driver."""

from __future__ import annotations

import runpy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

from pydantic import Field

from hil.errors import InputError
from hil.files import FileModel, nearest
from hil.links.coding import Coding
from hil.links.device_map import DeviceMap, DeviceStep, DeviceSteps
from hil.links.driver import Driver
from hil.links.map_file import MAX_CELLS, Spec, StepSpec, StepsSection, with_meanings
from hil.links.meanings import QUANTITIES

NUMBER = Coding(64, is_float=True)
_ENTRY_POINTS = "hil.drivers"


class DriverValue(NamedTuple):
    coding: Coding
    where: str


class DriverSpec(Spec):
    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)

    def channels(self, quantity: str) -> list[DriverValue]:
        if QUANTITIES[quantity].per_cell and self.count is None:
            raise self.error(f"{quantity} needs 'count', the most cells that the device has")
        return [DriverValue(self.coding(NUMBER), quantity)] * (self.count or 1)


@dataclass(frozen=True)
class DriverMap(DeviceMap):
    kind = "driver"

    driver: str
    signal_channels: Mapping[str, Sequence[DriverValue]]
    setpoint_channels: Mapping[str, Sequence[DriverValue]]

    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[DriverValue]]:
        return self.setpoint_channels if setpoints else self.signal_channels

    def shifted(self, offset: int) -> Self:
        raise InputError.at(self.path, "a driver takes no address_offset; give each box a link")

    def load_class(self) -> Callable[..., Driver]:
        """An entry point's name, or `file.py:Class` beside the map."""
        file, _, name = self.driver.rpartition(":")
        installed = entry_points(group=_ENTRY_POINTS)
        if not file and name not in installed.names:
            cause = f"no driver {name!r} is installed; {nearest(name, installed.names)}"
            raise InputError.at(self.path, cause)
        try:
            if file:
                return cast(Any, runpy.run_path(str(self.path.parent / file))[name])  # type: ignore[no-any-return]
            return cast(Any, installed[name].load())  # type: ignore[no-any-return]
        except Exception as error:  # It is the user's own code.
            cause = f"driver {self.driver} cannot be loaded: {error!r}"
            raise InputError.at(self.path, cause) from None


class DriverMapFile(FileModel):
    driver: str
    signals: dict[str, DriverSpec] = Field(default_factory=dict)
    setpoints: dict[str, DriverSpec] = Field(default_factory=dict)
    steps: StepsSection[StepSpec] = StepsSection[StepSpec]()

    def build(self, path: Path) -> DriverMap:
        sections = with_meanings(self.signals), with_meanings(self.setpoints)
        read, written = ({q: spec.channels(q) for q, spec in part.items()} for part in sections)
        steps = {name: [DeviceStep(s.write, s.wait_s) for s in steps] for name, steps in self.steps}
        built = DriverMap(path, *sections, DeviceSteps(**steps), self.driver, read, written)
        built.load_class()
        return built
