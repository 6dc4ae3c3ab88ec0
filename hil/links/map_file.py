"""The file of a map: what every link kind's has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar, get_args

from pydantic import Field

from hil.errors import InputError
from hil.files import FileModel
from hil.links.device_map import DeviceMap
from hil.links.entries import Form, Spec

SECTIONS = ("signals", "extra", "protections", "setpoints")

AnySpec = TypeVar("AnySpec", bound=Spec)


class MapFile(FileModel, Generic[AnySpec]):
    """A map as it is written, without its keys of meaning. A link kind adds its own keys."""

    kind: str | None = None
    signals: dict[str, AnySpec] = Field(default_factory=dict)
    extra: dict[str, AnySpec] = Field(default_factory=dict)
    protections: dict[str, AnySpec] = Field(default_factory=dict)
    """The place of each rule's flag."""
    setpoints: dict[str, AnySpec] = Field(default_factory=dict)

    @classmethod
    def entry_keys(cls) -> set[str]:
        """The keys that an entry takes on this kind of link."""
        _, spec = get_args(cls.model_fields["signals"].annotation)
        return {field.alias or name for name, field in spec.model_fields.items()}

    @property
    def readings(self) -> dict[str, AnySpec]:
        """Every entry that is read from the device."""
        return self.signals | self.extra | self.protections

    def load(self, path: Path, kind: str, forms: Mapping[str, Form]) -> DeviceMap:
        """The loaded map, given the form of each entry."""
        for name, spec in (*self.readings.items(), *self.setpoints.items()):
            spec._form = forms[name]
        loaded = replace(self.build(path), kind=kind)
        if not loaded.signals and not loaded.setpoints and not loaded.steps.every:
            raise InputError.at(path, "names no 'signals' and no 'setpoints'")
        # A virtual device hears its lists, its set-points and its keep-alive by their names.
        for name in loaded.steps.keys() & {*loaded.setpoints, "periodic"}:
            raise self.error(f"steps: {name!r} has another meaning; rename that list", "steps")
        loaded.check_read_back_channels()
        return loaded

    def build(self, path: Path) -> DeviceMap:
        """Find each entry's place on the wire."""
        raise NotImplementedError
