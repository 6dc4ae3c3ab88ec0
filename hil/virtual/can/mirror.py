"""A CAN device's side of its map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.links.can import j1939
from hil.links.can.device_map import CanMap
from hil.links.can.frames import (
    Frame,
    FrameDecoder,
    FrameEncoder,
    FrameKey,
    FrameValidator,
    Message,
)
from hil.links.coding import Codings
from hil.links.device_map import Counts, DeviceSteps, in_use
from hil.virtual.mirror import Mirror, Values

_DEFAULT_CYCLE_TIME_S = 0.1

Receivers = dict[FrameKey, list[Callable[[FrameKey, bytes], None]]]


class CanMirror(Mirror):
    """A virtual device on a CAN link."""

    def __init__(
        self,
        device_map: CanMap,
        counts: Counts,
        receivers: Receivers,
        on_event: Callable[[str], None],
    ) -> None:
        used = {
            name: [step for step in steps if step.write is None or step.write.is_used(counts)]
            for name, steps in device_map.steps.items()
        }
        device_map = replace(device_map, steps=DeviceSteps(used))
        super().__init__(device_map, on_event)
        signals = self._extras_first(in_use(device_map.signal_slots, counts))
        self._codings = {
            name: Codings(slot.coding for slot in slots) for name, slots in signals.items()
        }
        self._flagged = {name for name, slots in signals.items() if slots[0].valid_when}
        self._encoder = FrameEncoder(signals)
        self._decoder = FrameDecoder(in_use(device_map.setpoint_slots, counts))
        self._flagged_setpoints = {
            q for q, s in device_map.setpoint_slots.items() if s[0].valid_when
        }
        self._frames: dict[Message, list[Frame]] = {}
        for frame in self._encoder.frames:
            self._frames.setdefault(frame.message, []).append(frame)
        self._has_long_messages = any(message.is_multi_packet for message in self._frames)
        self._periodic = [write.assignments[0][0] for write in device_map.periodic_writes]
        # A BMS's only keep-alive needs no name.
        self._names_periodic = len(device_map.periodic_frames()) > 1 or not device_map.signals
        commands = {w.message for w in (*device_map.steps.writes, *device_map.periodic_writes)}
        self._step_keys = {message.key for message in commands}
        self._validator = FrameValidator(commands)
        self.restart()
        for key in self._decoder.keys | self._step_keys:
            receivers.setdefault(key, []).append(self._receive)

    def restart(self) -> None:
        self._due_ns = dict.fromkeys(self._frames, 0)
        self._epoch_ns: int | None = None

    def _report(self, values: Values, now_ns: int) -> list[Frame]:
        if self._epoch_ns is None:
            self._epoch_ns = now_ns
        elapsed_ns = now_ns - self._epoch_ns
        due: list[Frame] = []
        for message, frames in self._frames.items():
            if elapsed_ns >= self._due_ns[message]:
                cycle_ns = round((message.cycle_time_s or _DEFAULT_CYCLE_TIME_S) * 1e9)
                self._due_ns[message] = (elapsed_ns // cycle_ns + 1) * cycle_ns
                due += frames
        if not due:
            return due
        # A frame stops if one of its values is left out, or is not ready and has no code for that.
        unencodable, not_ready = set(), {}
        for quantity, codings in self._codings.items():
            if quantity in self._extras and quantity not in values:
                # The firmware does not know it, which must not stop a frame that it shares.
                if (raws := codings.encode_as_firmware(math.nan)) is not None:
                    self._encoder.put(quantity, raws)
                continue
            raws = codings.encode_as_firmware(values[quantity]) if quantity in values else None
            if raws is None and quantity in values and quantity in self._flagged:
                elements = np.atleast_1d(values[quantity])
                not_ready[quantity] = np.flatnonzero(np.isnan(elements)).tolist()
                raws = codings.encode_as_firmware(np.nan_to_num(elements))
            if raws is None:
                unencodable.add(quantity)
            else:
                self._encoder.put(quantity, raws)
        # Last, since values may share a flag.
        for quantity, missing in not_ready.items():
            self._encoder.mark_not_ready(quantity, missing)
        said = [f.sealed() if f.sealer else f for f in due if unencodable.isdisjoint(f.quantities)]
        if not self._has_long_messages:
            return said
        return [p for f in said for p in (j1939.broadcast(f) if f.message.is_multi_packet else [f])]

    def _receive(self, key: FrameKey, payload: bytes) -> None:
        for quantity, value in self._decoder.decode(key, payload):
            # A step may send a set-point's frame before its value, and so with its flag down.
            if quantity not in self._flagged_setpoints or not np.isnan(value).any():
                self._take(quantity, value)
        if key in self._step_keys and self._validator.admits(key, payload):
            for slot in self._periodic:
                if slot.is_in(key, payload):
                    self._on_event("periodic")
                    if self._names_periodic:
                        self._on_event(f"periodic.{slot.message.name}")
            self._follow_steps(lambda write: write.is_in(key, payload))
