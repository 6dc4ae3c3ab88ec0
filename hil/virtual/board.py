"""The virtual BMS's board: it powers a firmware, keeps its memory, and survives its death."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.firmware.makes import MAKES
from hil.firmware.makes.defects import faults_of
from hil.firmware.makes.sensing import FrontEnd
from hil.firmware.printed import Printed
from hil.firmware.process import FirmwareDiedError, FirmwareProcess
from hil.firmware.protocol import CELLS, CONTACTORS, CanFrame, Sensed
from hil.firmware.python_class import PythonAdapter
from hil.firmware.source import Source
from hil.firmware.tasks import TaskRunner, TickResult
from hil.temperature_channels import channel_of_each_cell
from hil.virtual.reported import Reported
from hil.virtual.spec import CHANNELS, BenchSpec, ShippedMake

_SENSOR_VALUES = ("link_voltage_v", "charge_ah", "energy_wh")
_OPPOSITES = {"connect": "disconnect", "disconnect": "connect"}
_LAST_LINES = 20
SWITCHES = ("connected", "charge_switch", "discharge_switch")


class Board:
    """Runs a shipped make in this process, or a user's firmware in a process of its own.

    Its times are the bench's. The firmware's own start from each power-on.
    """

    def __init__(self, spec: BenchSpec, on_wait: Callable[[str], None]) -> None:
        self._spec, self._on_wait = spec, on_wait
        self.reported = Reported(spec)
        self.printed = Printed()
        self.failure: dict[str, Any] | None = None
        """Why the firmware no longer runs, if it does not."""
        self.contactor_states: list[tuple[float, float]] = []
        """Times and states since they were last taken, if the firmware reports the real ones."""
        self.switches = dict.fromkeys(SWITCHES, 0.0)
        """Their true states, as an auxiliary input would sense them."""
        self._scratch = tempfile.TemporaryDirectory(prefix="bms-hil-", ignore_cleanup_errors=True)
        self._was_closed = False
        self._front_end: FrontEnd | None = None
        self._firmware: FirmwareProcess | TaskRunner | None = None
        self._on_ns: int | None = None
        self._now_ns, self._memory = 0, b""
        self._heard_s: dict[str, float] = {}
        self._written_soc_pct = math.nan
        self.reseed()
        with self._guarded():
            self._is_ready(wait=True)
        if self.failure and "input_error" in self.failure:
            self.close()
            raise InputError(self.failure["input_error"])

    def reseed(self) -> None:
        """A shipped make has noisy sensors. A user's firmware gets what the emulators give."""
        spec, firmware = self._spec, self._spec.firmware
        if isinstance(firmware, ShippedMake):
            faults = faults_of(firmware.options.get("defect"))
            self._front_end = FrontEnd(spec.rated_current_a, spec.series, spec.seed, faults)
        elif isinstance(self._firmware, FirmwareProcess):
            self._firmware.follow_affinity()

    def hear(self, event: str, at_s: float) -> None:
        """Take the name of a list of steps, of a set-point, or "periodic" for a keep-alive."""
        for superseded in (event, _OPPOSITES.get(event, "")):
            self._heard_s.pop(superseded, None)
        self._heard_s[event] = at_s
        self.reported.hear(event)

    def write_soc(self, soc_pct: float) -> None:
        self._written_soc_pct = soc_pct

    def power_cycle(self, *, keeps_memory: bool) -> None:
        """Switch the firmware off. The next step powers it on, so two in a row cost one start."""
        if self._on_ns is not None and self._firmware:
            with self._guarded():
                self._memory = self._firmware.save() if keeps_memory else b""
            self._switch_off()
        self._memory = self._memory if keeps_memory else b""
        self._heard_s, self._written_soc_pct = {}, math.nan
        self.reported.restart()

    def replace_firmware(self) -> None:
        """Put in a fresh one for one that has died. Its memory may be what killed it."""
        self.failure = None
        self.power_cycle(keeps_memory=False)

    def step(
        self, now_ns: int, outputs: dict[str, Any], frames: Sequence[CanFrame]
    ) -> TickResult | None:
        """Run up to `now_ns` on the emulators' outputs. None: it is off, starting or dead."""
        began_ns, self._now_ns = self._now_ns, now_ns
        # A user's firmware would take its SOC from the 0 V of an emulator that is still off.
        is_unpowered = self._on_ns is None and not self._front_end and outputs[CELLS].min() <= 0
        if self.failure or is_unpowered:
            return None
        with self._guarded():
            if not self._is_ready(wait=not self._spec.real_time):
                return None
            assert self._firmware
            if self._on_ns is None:
                self._firmware.power_on(self._memory)
                self._on_ns = began_ns
            on_s = self._on_ns / 1e9
            sensed = self._sensed(on_s, (now_ns - self._on_ns) / 1e9, outputs, frames)
            result = self._firmware.run(sensed)
            if not self._front_end:
                self.printed.collect(now_ns / 1e9)
                self._note_contactors(on_s, result)
            values = self.reported.for_the_bus(result, outputs)
            self._note_switches(result, values)
            sent = [frame._replace(time_s=on_s + frame.time_s) for frame in result.frames]
            return TickResult(values, sent, [])
        return None

    def close(self) -> None:
        self._switch_off()
        self.printed.file.close()
        self._scratch.cleanup()

    def _is_ready(self, *, wait: bool) -> bool:
        firmware = self._spec.firmware
        if self._firmware is None and isinstance(firmware, ShippedMake):
            self._firmware = TaskRunner(PythonAdapter(MAKES[firmware.name], firmware.options))
        elif self._firmware is None and isinstance(firmware, Source):
            scratch = Path(self._scratch.name)
            self._firmware = FirmwareProcess(firmware, scratch, self.printed, self._on_wait)
        own = self._firmware
        return not isinstance(own, FirmwareProcess) or own.has_loaded(wait=wait)

    def _switch_off(self) -> None:
        if isinstance(self._firmware, FirmwareProcess):
            self._firmware.close()
            self.printed.collect(self._now_ns / 1e9, is_last=True)
        self._firmware = self._on_ns = None
        self.switches = dict.fromkeys(SWITCHES, 0.0)

    def _sensed(
        self, on_s: float, uptime_s: float, outputs: dict[str, Any], frames: Sequence[CanFrame]
    ) -> Sensed:
        cells_v, current_a, celsius = outputs[CELLS], outputs["current_a"], outputs[CHANNELS]
        if self._front_end:
            cells_v, current_a, celsius = self._front_end.convert(cells_v, current_a, celsius)
        heard = {event: at_s - on_s for event, at_s in self._heard_s.items()}
        written_pct, self._heard_s, self._written_soc_pct = self._written_soc_pct, {}, math.nan
        # Lists, so that the process of a C library need not import numpy.
        cells_c = celsius[channel_of_each_cell(len(celsius), len(cells_v))]
        arrays: Any = {CELLS: cells_v.tolist(), "temperature_c": cells_c.tolist()}
        return Sensed(
            time_s=uptime_s,
            current_a=current_a,
            **arrays,
            **{name: outputs[name] for name in _SENSOR_VALUES if name in outputs},
            written_soc_pct=written_pct,
            heard=heard,
            frames=[frame._replace(time_s=max(frame.time_s - on_s, 0.0)) for frame in frames],
        )

    def _note_contactors(self, on_s: float, result: TickResult) -> None:
        closed = result.values.get(CONTACTORS)
        if closed is not None and not math.isnan(closed):
            changes = [(on_s + at_s, v) for at_s, q, v in result.flag_changes if q == CONTACTORS]
            now_s = self._now_ns / 1e9
            self.contactor_states += [each for each in changes if each[0] < now_s - 1e-6]
            self.contactor_states.append((now_s, closed))

    def _note_switches(self, result: TickResult, values: dict[str, Any]) -> None:
        if self._spec.takes_frames and CONTACTORS not in values:
            # Only its own frames tell of them, and an input must not say that they are open.
            self.switches = dict.fromkeys(SWITCHES, math.nan)
            return
        self.switches |= {name: values[name] for name in SWITCHES if name in values}
        if CONTACTORS in values:
            # An opening that is over by the end of the tick must still be seen.
            changes = [value for _, name, value in result.flag_changes if name == CONTACTORS]
            has_opened = 0 in changes and self._was_closed
            self._was_closed = bool(values[CONTACTORS])
            self.switches["connected"] = float(self._was_closed and not has_opened)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Note a firmware's death or misuse. The bench goes on, so that the rig can stop."""
        try:
            yield
        except (FirmwareDiedError, InputError) as error:
            on_ns, name = self._on_ns, self._spec.firmware.name
            self._switch_off()
            if isinstance(error, InputError):
                self.failure = {"input_error": f"the firmware {name}: {error}"}
                return
            time_s, uptime_s = self._now_ns / 1e9, error.uptime_s
            if uptime_s is not None and on_ns is not None:
                time_s = on_ns / 1e9 + uptime_s
            self.failure = {
                "what": f"The firmware {name} {error}",
                "time_s": time_s,
                "uptime_s": uptime_s,
                "last_output": self.printed.last(_LAST_LINES),
            }
