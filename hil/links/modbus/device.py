"""A device on a Modbus link: its polls, set-points, steps and periodic writes."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from hil.errors import LinkError
from hil.links.base import Device, Link, LostWriteError, Sample
from hil.links.device_map import Counts, DeviceStep, in_use
from hil.links.modbus.device_map import ModbusMap
from hil.links.modbus.registers import (
    MOST_WRITTEN,
    Memory,
    Register,
    RegisterRange,
    RegisterWrite,
    blank_memory,
    blocks,
    parts_of,
    spans,
)
from hil.links.modbus.sunspec import discover
from hil.links.periodic import KEEP_ALIVE, FrameFault

_MOST_FAILURES_IN_A_ROW = 3
_PROMPT_S = 0.3


class _IntervalTimer:
    """Says when something is due, to a caller that asks once a tick."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._due_s = -math.inf

    def is_due(self, now_s: float) -> bool:
        # A tick that is a little early must not cost a whole period.
        return not 0.05 * self._period_s < self._due_s - now_s < 2 * self._period_s

    def done(self, now_s: float) -> None:
        on_time = abs(now_s - self._due_s) < self._period_s / 2
        self._due_s = (self._due_s if on_time else now_s) + self._period_s


class _Plan:
    """The requests for a map whose addresses are all known."""

    def __init__(self, device_map: ModbusMap, counts: Counts) -> None:
        signals = in_use(device_map.signal_registers, counts)
        setpoints = in_use(device_map.setpoint_registers, counts)
        self.signals, self.setpoints = blocks(signals), blocks(setpoints)
        self.polled = blank_memory(parts_of(signals))
        self.written = blank_memory(parts_of(setpoints))
        self.reads = device_map.reads(counts)
        self.last_read = {
            name: max(n for n, span in enumerate(self.reads) if any(map(span.touches, array)))
            for name, array in signals.items()
        }
        self.writes = {
            name: spans(array, 1 if array[0].function in (5, 6) else MOST_WRITTEN)
            for name, array in setpoints.items()
        }


class RegisterLink(Link):
    """What a Modbus device needs of its link."""

    @abstractmethod
    def read_span(self, span: RegisterRange, *, just_once: bool = False) -> Sequence[int]: ...

    @abstractmethod
    def write_span(
        self, span: RegisterRange, memory: Memory, function: int, *, may_restart: bool = False
    ) -> None: ...


class ModbusDevice(Device):
    """A device on a Modbus link: it polls the signals and writes the set-points of its map."""

    def __init__(self, link: RegisterLink, device_map: ModbusMap, counts: Counts) -> None:
        super().__init__(device_map, counts)
        self._link = link
        self._map = device_map
        self._counts = counts
        self._poll = _IntervalTimer(device_map.poll_s) if device_map.poll_s else None
        self._periodic = [_IntervalTimer(each.period_s) for each in device_map.periodic]
        self._next_writes = [each.write for each in device_map.periodic]
        self._fault, self._sent_s = FrameFault(), [-math.inf] * len(device_map.periodic)
        self._shutdown = [step.write for step in device_map.steps["shutdown"] if step.write]
        self._in_control = False
        self._confirmed_steps: set[int] = set()

    def perform(self, step: DeviceStep) -> None:
        if step.write is None:
            return
        self._take_control()
        shutting_down = any(step.write is write for write in self._shutdown)
        self._write(step.write, persist=shutting_down)
        if shutting_down and step.write is self._shutdown[-1]:
            self._in_control = False

    def perform_restart(self, step: DeviceStep) -> None:
        self._take_control()
        asked_s = self._link.now_s()
        try:
            self._write(step.write, may_restart=True)
        except LostWriteError as error:
            # A device that confirms this step promptly, and is still there, did not get it.
            if id(step) in self._confirmed_steps and self._answers():
                raise
            self._link.note_retry("writes not confirmed", error.cause)
        else:
            if self._link.now_s() - asked_s < _PROMPT_S:
                self._confirmed_steps.add(id(step))
        self._in_control = False

    def rejoin(self) -> None:
        self._in_control = False
        for span in self._plan.reads[:1]:
            self._link.read_span(span, just_once=True)

    def _answers(self) -> bool:
        try:
            self.rejoin()
        except LinkError:
            return False
        return True

    def disturb(self, faults: Mapping[str, FrameFault]) -> None:
        self._fault = faults.get(KEEP_ALIVE, FrameFault())

    def sent_s(self, frame: str) -> list[float]:
        return [max(self._sent_s)]

    def keep_alive(self) -> None:
        fault = self._fault
        for n, (periodic, timer) in enumerate(zip(self._map.periodic, self._periodic, strict=True)):
            now_s = self._link.now_s()
            is_early = now_s < self._sent_s[n] + periodic.period_s + fault.delay_s
            if timer.is_due(now_s) and not (fault.stops or (fault.delay_s and is_early)):
                write, self._sent_s[n] = self._next_writes[n], now_s
                if periodic.increment and not fault.corrupt:
                    coding, raw = write.register.coding, write.raw + 1
                    wraps = raw >> coding.bits or raw in coding.codes
                    self._next_writes[n] = replace(write, raw=0 if wraps else raw)
                self._write(write)
                timer.done(now_s)

    @cached_property
    def _model_address(self) -> int:
        if self._map.sunspec is None:
            return 0
        unit = self._map.unit

        def read(address: int, count: int) -> Sequence[int]:
            return self._link.read_span(
                RegisterRange((unit, "holding"), range(address, address + count))
            )

        try:
            return discover(self._map.sunspec, read)
        except ValueError as error:
            raise self._link.fault(f"unit {unit} {error}") from None

    @cached_property
    def _plan(self) -> _Plan:
        located = self._map.with_model_at(self._model_address) if self._map.sunspec else self._map
        return _Plan(located, self._counts)

    def _read(self) -> list[Sample]:
        asked_s = self._link.now_s()
        if self._poll and not self._poll.is_due(asked_s):
            return []
        plan, times_s = self._plan, []
        for span in plan.reads:
            words = self._link.read_span(span)
            plan.polled[span.bank].update(zip(span.addresses, words, strict=True))
            times_s.append(self._link.now_s())
        if self._poll:
            self._poll.done(asked_s)
        return [
            Sample(times_s[plan.last_read[quantity]], quantity, block.value(plan.polled))
            for quantity, block in plan.signals.items()
        ]

    def _send(self, quantity: str, raws: Sequence[int]) -> None:
        self._take_control()
        plan = self._plan
        block, requests = plan.setpoints[quantity], plan.writes[quantity]
        block.put(plan.written, raws)
        first = block.registers[0]
        if first.sink:
            # The direction that is not wanted is zeroed first.
            sink = [RegisterRange(first.bank, first.sink.addresses)]
            requests = requests + sink if first.is_negative(raws[0]) else sink + requests
            if raws[0] == 0:
                try:
                    self._link.write_span(requests.pop(0), plan.written, first.function)
                finally:  # One direction that fails must not leave the other flowing.
                    self._link.write_span(requests.pop(), plan.written, first.function)
        for span in requests:
            self._link.write_span(span, plan.written, first.function)

    def _take_control(self) -> None:
        if not self._in_control:
            for write in self._map.take_control:
                self._write(write)
            self._in_control = True

    def _write(
        self, write: RegisterWrite, *, persist: bool = False, may_restart: bool = False
    ) -> None:
        """Write to each channel. With `persist`, one that fails does not leave the rest on."""
        failures: list[LinkError] = []
        in_a_row = 0
        for register in write.registers(self._map.channels_in_use(self._counts)):
            try:
                self._write_register(register, write.raw, may_restart)
                in_a_row = 0
            except LinkError as error:
                failures.append(error)
                in_a_row += 1
                if not persist or in_a_row == _MOST_FAILURES_IN_A_ROW:
                    break
        if len(failures) > 1:
            rest = ", and the rest were not tried" if in_a_row == _MOST_FAILURES_IN_A_ROW else ""
            raise LinkError(f"{failures[0]}; {len(failures)} channels failed{rest}")
        if failures:
            raise failures[0]

    def _write_register(self, register: Register, raw: int, may_restart: bool) -> None:
        if register.in_model:
            register = replace(register, address=self._model_address + register.address)
        memory = blank_memory([register])
        register.put(memory, raw)
        span = RegisterRange(register.bank, register.addresses)
        self._link.write_span(span, memory, register.function, may_restart=may_restart)
