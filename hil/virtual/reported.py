"""From what a firmware reports to the values that the bench sends for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hil.errors import InputError, nearest
from hil.firmware.process import FirmwareDiedError
from hil.firmware.protocol import CELLS, CONTACTORS
from hil.firmware.source import Source
from hil.firmware.tasks import TickResult
from hil.links.device_map import DeviceMap
from hil.virtual.spec import BenchSpec

_MEASURED: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "current_a": lambda outputs: outputs["current_a"],
    "temperature_c": lambda outputs: outputs["temperature_c"],
    CELLS: lambda outputs: outputs[CELLS],
    "voltage_v": lambda outputs: float(outputs[CELLS].sum()),
    "min_cell_voltage_v": lambda outputs: float(outputs[CELLS].min()),
    "max_cell_voltage_v": lambda outputs: float(outputs[CELLS].max()),
    "precharging": lambda _: 0.0,
    "fault": lambda _: 0.0,
}


class Reported:
    """Checks a user's firmware's values, and stands in for those of the map that it leaves out.

    A gauge alone has neither sensors nor contactors, and must still fit a whole BMS's map.
    """

    def __init__(self, spec: BenchSpec) -> None:
        self._source = spec.firmware if isinstance(spec.firmware, Source) else None
        self._takes_frames = spec.takes_frames
        if self._source:
            self._map = bms_map = spec.devices["bms"].map
            self._lacks_not_ready = _without_code_for_not_ready(bms_map)
            self._mapped = () if spec.takes_frames else tuple(bms_map.signals)
            self._flags = [name for name, each in bms_map.signals.items() if each.form.is_flag]
            self._waits_for_request = bool(bms_map.steps["connect"])
        self.restart()

    def restart(self) -> None:
        self._request: bool | None = None
        self._latest: Mapping[str, Any] | None = None
        self._was_ready: set[str] = set()

    def hear(self, event: str) -> None:
        if event in ("connect", "disconnect"):
            self._request = event == "connect"

    @property
    def stood_in(self) -> list[str]:
        """The signals of the map that the firmware has not reported since its power-on."""
        if self._latest is None:
            return []
        own = {*self._latest, *["connected"] * (CONTACTORS in self._latest)}
        return [name for name in self._mapped if name not in own]

    @property
    def not_ready(self) -> list[str]:
        """The quantities whose latest value is NaN."""
        latest = self._latest or {}
        return [name for name, v in latest.items() if v is not None and np.isnan(v).any()]

    def for_the_bus(self, result: TickResult, outputs: Mapping[str, Any]) -> dict[str, Any]:
        own = result.values
        values = {name: value for name, value in own.items() if value is not None}
        if self._source is None:
            return values
        if self._latest is None or own.keys() != self._latest.keys():
            self._check_names(self._source, own)
        self._latest = own
        if result.frames and not self._takes_frames:
            raise InputError("it sends CAN frames, so virtual_bms needs level: frames")
        if CELLS in values:
            values[CELLS] = self._checked_cells(self._source, values[CELLS])
        for name in self._mapped:
            if name not in own:
                values[name] = self._stand_in(name, values, outputs)
            elif name in self._lacks_not_ready and name in values:
                self._check_carried(name, values[name])
        # A trip that is over by the end of the tick must still be seen.
        for _, name, value in result.flag_changes:
            if (name, bool(value)) in (("connected", False), ("fault", True)):
                values[name] = value
        for name in self._flags:
            if not math.isnan(values.get(name, math.nan)):
                values[name] = float(values[name] != 0)
        return values

    def _stand_in(self, name: str, values: Mapping[str, Any], outputs: Mapping[str, Any]) -> Any:
        if name in _MEASURED:
            return _MEASURED[name](outputs)
        if name == "connected":
            is_asked = not self._waits_for_request if self._request is None else self._request
            return values.get(CONTACTORS, float(is_asked))
        # With no code for "not ready", NaN would stop a frame that other signals share.
        return 0.0 if name in self._lacks_not_ready else math.nan

    def _check_names(self, source: Source, own: Mapping[str, Any]) -> None:
        for name in sorted(own.keys() - source.quantities):
            advice = f"A signal of your own goes under 'extra' in {self._map.path.name}"
            if source.kind == "fmu":
                advice += ", and virtual_bms.variables can give the FMU's own names"
            hint = nearest(name, source.quantities)
            raise InputError(f"it reports {name!r}, which is no known quantity; {hint} {advice}")

    def _checked_cells(self, source: Source, cells_v: Any) -> Any:
        if np.shape(cells_v) != (source.cell_count,):
            found = f"it reports {np.size(cells_v)} values of {CELLS}"
            raise InputError(f"{found}, and the pack has {source.cell_count} cells")
        return np.asarray(cells_v)

    def _check_carried(self, name: str, value: Any) -> None:
        """Until its first number, silence or a blank register says "not ready" well enough."""
        if not (np.isnan(value).any() if name == CELLS else math.isnan(value)):
            self._was_ready.add(name)
        elif name in self._was_ready:
            raise FirmwareDiedError(
                f"reported NaN for {name}, for which {self._map.path.name} has no 'invalid' code"
            )


def _without_code_for_not_ready(device_map: DeviceMap) -> set[str]:
    return {
        name
        for name, (place, *_) in device_map.places(setpoints=False).items()
        if place.coding.encode_as_firmware(math.nan) is None
        and not getattr(place, "valid_when", ())
    }
