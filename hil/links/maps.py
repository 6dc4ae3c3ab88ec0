"""Reading a device's map. Everything is checked here, the DBC included."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files import nearest, parse_model
from hil.files.yaml_tree import LinedDict, read_yaml
from hil.links.can.map_file import CanMapFile
from hil.links.device_map import DeviceMap, DeviceStep, DeviceSteps
from hil.links.driver.map_file import DriverMapFile
from hil.links.map_file import Spec
from hil.links.meanings import QUANTITIES
from hil.links.modbus.map_file import ModbusMapFile

__all__ = ["DeviceMap", "DeviceStep", "DeviceSteps", "Spec", "load_map"]


def load_map(path: str | PathLike[str]) -> DeviceMap:
    path = Path(path)
    data = read_yaml(path)
    _check_quantities(data, path)
    device_map: DeviceMap
    if isinstance(data, dict) and "driver" in data:
        device_map = parse_model(data, path, DriverMapFile).build(path)
    elif _is_for_can(data):
        device_map = parse_model(data, path, CanMapFile).build(path)
    else:
        device_map = parse_model(data, path, ModbusMapFile).build(path)
    if not device_map.signals and not device_map.setpoints and not device_map.steps.every:
        raise InputError.at(path, "names no 'signals' and no 'setpoints'")
    return device_map


def _check_quantities(data: Any, path: Path) -> None:
    settable = [name for name, quantity in QUANTITIES.items() if quantity.settable]
    for section, known in (("signals", list(QUANTITIES)), ("setpoints", settable)):
        entries = data.get(section) if isinstance(data, dict) else None
        if isinstance(entries, LinedDict):
            for name in entries:
                if name not in known:
                    cause = f"{section} cannot hold {name!r}; {nearest(name, known)}"
                    raise InputError.at(path, cause, entries.lines[name])


def _is_for_can(data: Any) -> bool:
    """By its `dbc`; a map that forgot or misspelt that key is known by its entries."""
    if not isinstance(data, dict):
        return False
    sections = [data.get("signals"), data.get("setpoints")]
    entries = [entry for part in sections if isinstance(part, dict) for entry in part.values()]
    keys = {key for entry in entries if isinstance(entry, dict) for key in entry}
    return "dbc" in data or ("signal" in keys and "register" not in keys)
