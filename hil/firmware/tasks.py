"""Runs a firmware's task at its own period, whatever the rig's tick is."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import MutableSequence
from typing import Any, NamedTuple

from hil.errors import InputError
from hil.firmware.adapter import FirmwareAdapter
from hil.firmware.protocol import CanFrame, Sensed

SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 1e-5, 60.0
_SAME_S = 1e-9
_FD_SIZES = frozenset((*range(9), 12, 16, 20, 24, 32, 48, 64))


class TickResult(NamedTuple):
    """What a firmware did in one tick. Times are since power-on."""

    values: dict[str, Any]
    frames: list[CanFrame]
    flag_changes: list[tuple[float, str, float]]
    """Time, name and value. Contactors can open and close again within a tick."""


class TaskRunner:
    """Turns ticks into a firmware's steps. `progress_ns[0]` shows which one is running."""

    def __init__(
        self,
        adapter: FirmwareAdapter,
        period_s: float | None = None,
        progress_ns: MutableSequence[int] | memoryview | None = None,
        longest_step_s: float = math.inf,
    ) -> None:
        self._longest_ns = longest_step_s * 1e9
        self._adapter, self._period_s = adapter, period_s
        self._progress_ns = [0] if progress_ns is None else progress_ns
        self._time_ns = 0
        self._flags: dict[str, float] = {}
        self._unseen: Sensed | None = None
        self._inbox: deque[CanFrame] = deque()

    def power_on(self, memory: bytes) -> None:
        own_s = self._adapter.power_on(memory)
        self._period_s = period_s = self._period_s or own_s
        is_number = isinstance(period_s, int | float)
        if period_s is not None and not (
            is_number and SHORTEST_PERIOD_S <= period_s <= LONGEST_PERIOD_S
        ):
            raise InputError(
                f"its period_s is {period_s!r}; give {SHORTEST_PERIOD_S:g} to "
                f"{LONGEST_PERIOD_S:g} seconds"
            )

    def run(self, sensed: Sensed) -> TickResult:
        """Run every step that ends by `sensed.time_s`. With no period, that is one.

        A tick that is longer than the rig's own is still cut into steps, which a filter may need.
        """
        adapter, inbox = self._adapter, self._inbox
        inbox.extend(sensed.frames)
        sensed = self._with_unseen(sensed)
        end_ns = round(sensed.time_s * 1e9)
        tick_ns = max(end_ns - self._time_ns, 1)
        dt_ns = tick_ns // max(round(tick_ns / self._longest_ns), 1)
        dt_ns = round(self._period_s * 1e9) if self._period_s else dt_ns
        steps_ns = range(self._time_ns + dt_ns, end_ns + 1, dt_ns)
        self._unseen = None if steps_ns else sensed
        sent: list[CanFrame] = []
        changes = []
        if steps_ns:
            adapter.present(sensed)
            self._time_ns = steps_ns[-1]
        for time_ns in steps_ns:
            self._progress_ns[0], time_s = time_ns, time_ns / 1e9
            came = []
            while inbox and inbox[0].time_s <= time_s + _SAME_S:
                came.append(inbox.popleft())
            for frame in adapter.step(time_s, dt_ns / 1e9, came):
                sent.append(_stamped(frame, time_s))
            for name, value in adapter.flags().items():
                if value is not None and value != self._flags.get(name) and not math.isnan(value):
                    self._flags[name] = value
                    changes.append((time_s, name, value))
        return TickResult(adapter.values(), sent, changes)

    def save(self) -> bytes:
        return self._adapter.save()

    def _with_unseen(self, sensed: Sensed) -> Sensed:
        """Add what came in the ticks that were too short for a step."""
        if (earlier := self._unseen) is None:
            return sensed
        heard = {name: at_s for name, at_s in earlier.heard.items() if name not in sensed.heard}
        latest = earlier if math.isnan(sensed.written_soc_pct) else sensed
        return sensed._replace(
            heard={**heard, **sensed.heard}, written_soc_pct=latest.written_soc_pct
        )


def _stamped(frame: CanFrame, time_s: float) -> CanFrame:
    """The frame with its time, if a CAN bus can carry it."""
    bits, size = 29 if frame.is_extended else 11, len(frame.data)
    if not 0 <= frame.id < 1 << bits:
        advice = "" if frame.is_extended else "; set is_extended"
        raise InputError(f"it sends frame {frame.id:#x}, which is more than {bits} bits{advice}")
    if size > 8 and not (frame.is_fd and size in _FD_SIZES):
        cause = "no CAN FD frame has" if frame.is_fd else "needs is_fd"
        raise InputError(f"it sends frame {frame.id:#x} with {size} bytes, which {cause}")
    return CanFrame(frame.id, frame.data, frame.is_extended, frame.is_fd, time_s)
