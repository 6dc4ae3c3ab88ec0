"""The tables of what plugs in: link kinds and quantities, shipped or from entry points.

Entries are named as text and imported on first use. So a lower layer finds a part that is built
above it, and a rig pays only for the libraries that it uses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, TypeVar

from hil.errors import InputError

Entry = TypeVar("Entry")

SHIPPED = {
    # A map that does not state its kind goes to the first of these that claims it.
    "hil.links": {
        "driver": "hil.links.driver.kind:DRIVER",
        "can": "hil.links.can.kind:CAN",
        "modbus": "hil.links.modbus.kind:MODBUS",
    },
    "hil.quantities": {
        "soc_pct": "hil.quantities.soc:SOC",
        "soh_pct": "hil.quantities.soh:SOH",
        "i_max_a": "hil.quantities.current_limit:DISCHARGE_LIMIT",
        "i_max_charge_a": "hil.quantities.current_limit:CHARGE_LIMIT",
        "time_to_limit_s": "hil.quantities.time_to_limit:TIME_TO_LIMIT",
        "current_a": "hil.quantities.measured:SETTABLE",
        "voltage_v": "hil.quantities.measured:SETTABLE",
        "temperature_c": "hil.quantities.measured:TEMPERATURE",
        "cell_voltage_v": "hil.quantities.measured:CELL_VOLTAGES",
        "min_cell_voltage_v": "hil.quantities.measured:READ_ONLY",
        "max_cell_voltage_v": "hil.quantities.measured:READ_ONLY",
        "firmware_version": "hil.quantities.measured:READ_ONLY",
        # What else an impersonated sensor sends. The counters rise on discharge.
        "link_voltage_v": "hil.quantities.measured:SETTABLE",
        "power_w": "hil.quantities.measured:SETTABLE",
        "charge_ah": "hil.quantities.measured:SETTABLE",
        "energy_wh": "hil.quantities.measured:SETTABLE",
        "wire_fault": "hil.quantities.measured:WIRE_FAULTS",
        "connected": "hil.quantities.contactors:CONNECTED",
        "charge_switch": "hil.quantities.contactors:FLAG",
        "discharge_switch": "hil.quantities.contactors:FLAG",
        "precharging": "hil.quantities.contactors:FLAG",
        "fault": "hil.quantities.contactors:FAULT",
    },
}
"""By entry-point group: each name, and its object as an entry point would give it."""


class Registry(Mapping[str, Entry]):
    """The objects of one entry-point group by name, the shipped ones first."""

    def __init__(self, group: str, kind: type[Entry]) -> None:
        self._group, self._kind = group, kind
        self._loaded: dict[str, Entry] = {}

    def __getitem__(self, name: str) -> Entry:
        if name not in self._loaded:
            shipped = SHIPPED[self._group].get(name)
            self._loaded[name] = resolve_name(shipped) if shipped else self._load_installed(name)
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in SHIPPED[self._group] or name in self._installed

    def __iter__(self) -> Iterator[str]:
        # The search for entry points is slow, and most callers stop at a shipped entry.
        yield from SHIPPED[self._group]
        yield from self._installed

    def __len__(self) -> int:
        return len(SHIPPED[self._group]) + len(self._installed)

    @cached_property
    def _installed(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for point in entry_points(group=self._group):
            taken = SHIPPED[self._group].get(point.name) or found.get(point.name, point.value)
            if taken != point.value:
                raise InputError(f"{self._told(point.name, point.value)} has the name of {taken}")
            found[point.name] = point.value
        return found

    def _load_installed(self, name: str) -> Entry:
        told = self._told(name, self._installed[name])
        try:
            entry = resolve_name(self._installed[name])
        except Exception as error:  # It is the user's own code.
            raise InputError(f"{told} cannot be loaded: {error!r}") from None
        if not isinstance(entry, self._kind):
            raise InputError(f"{told} must be a hil.{self._kind.__name__}, but is {entry!r}")
        return entry

    def _told(self, name: str, value: str) -> str:
        return f"the entry point {name} = {value}, in the group {self._group},"


def load_reader() -> Any:
    """The importer that reads a profile's table from a file: a `LoadReader`."""
    return resolve_name("hil.importers.load_table:read_load")
