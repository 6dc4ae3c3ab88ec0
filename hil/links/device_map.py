"""A loaded map: what a device reports, what it is told, and where each is on the wire."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeVar

from hil.errors import InputError
from hil.links.coding import Coding
from hil.links.entries import Spec
from hil.links.periodic import PeriodicFrame

Counts = Mapping[str, int]
"""By the name of each array: how many of its elements, or channels, the rig uses."""


class Location(Protocol):
    """Where one number is on the wire."""

    @property
    def coding(self) -> Coding: ...

    @property
    def where(self) -> str: ...


@dataclass(frozen=True)
class DeviceStep:
    """A write, in its link's own form, or a wait; never both."""

    write: Any = None
    wait_s: float | None = None


class DeviceSteps(dict[str, list[DeviceStep]]):
    """A loaded map's lists of steps, by name. One that the map lacks is empty."""

    def __missing__(self, name: str) -> list[DeviceStep]:
        return []

    @property
    def every(self) -> list[DeviceStep]:
        return [step for steps in self.values() for step in steps]

    @property
    def writes(self) -> list[Any]:
        return [step.write for step in self.every if step.write is not None]


@dataclass(frozen=True)
class DeviceMap(ABC):
    """A loaded map. Its signals include those under `extra`."""

    impossible_value_hint: ClassVar[str] = "check its scale and offset"

    path: Path
    signals: Mapping[str, Spec]
    setpoints: Mapping[str, Spec]
    steps: DeviceSteps
    kind: str = field(default="", kw_only=True)
    """Its link kind's name."""

    @abstractmethod
    def places(self, *, setpoints: bool) -> Mapping[str, Sequence[Location]]:
        """Where each quantity is on the wire: one place, or one for each cell."""

    @abstractmethod
    def shifted(self, offset: int) -> Self:
        """The map of another box of this type: every CAN identifier or Modbus unit moved up."""

    def periodic_frames(self) -> dict[str, PeriodicFrame]:
        """What the rig repeats for this device, by name."""
        return {}

    def resolution(self, quantity: str) -> float:
        """The step of the signal, or of the set-point if there is no signal; 0 for a float."""
        places = self.places(setpoints=quantity not in self.signals)[quantity]
        return max(place.coding.resolution for place in places)

    def check_channels(self, counts: Counts) -> None:
        for setpoints, specs in ((True, self.setpoints), (False, self.signals)):
            for quantity, places in self.places(setpoints=setpoints).items():
                if specs[quantity].form.is_array and counts.get(quantity, 0) > len(places):
                    raise specs[quantity].error(
                        f"{quantity} carries {len(places)} cells, "
                        f"but the pack has {counts[quantity]} in series for it"
                    )

    def check_read_back_channels(self) -> None:
        """A signal that has channels reads back as many as are set, or else only the first."""
        written = self.places(setpoints=True)
        for name, places in self.places(setpoints=False).items():
            spec, count = self.signals[name], len(written.get(name, ()))
            if spec.form.has_channels and len(places) not in (1, count):
                sets = f"this map sets {count}" if count else "only an emulator has several"
                raise spec.error(f"{name} is read on {len(places)} channels, but {sets}")

    def check_link(self, name: str, kind: str) -> None:
        if kind != self.kind:
            raise InputError.at(self.path, f"is a {self.kind} map, but link {name!r} is {kind}")

    def check_apart(self, other: DeviceMap, link: str, counts: Counts, others: Counts) -> None:
        """Raise if two devices of one link would take each other's set-points or signals."""
        for setpoints in (True, False):
            if shared := self._addresses(setpoints, counts) & other._addresses(setpoints, others):
                raise InputError.at(
                    self.path, f"uses {min(shared)} on link {link!r}, and so does {other.path}"
                )

    def _addresses(self, setpoints: bool, counts: Counts) -> set[str]:
        arrays = in_use(self.places(setpoints=setpoints), counts).values()
        return {place.where for places in arrays for place in places}


Place = TypeVar("Place")


def in_use(places: Mapping[str, Sequence[Place]], counts: Counts) -> dict[str, Sequence[Place]]:
    """Cut each array to the cells that the rig has."""
    return {quantity: found[: counts.get(quantity)] for quantity, found in places.items()}
