"""The frames that a link repeats, and the thread that sends them in real time."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil.links.can.frames import Frame

# Too early is as bad as too late, so the frame after a late one makes up only this much.
_SHORTEST_GAP_OF_PERIOD = 0.98
_LONGEST_SLEEP_S = 0.01
_LATE_S = 0.1
_HELD_NAP_S = 0.002
_SAME_S = 1e-9
# By default a busy thread keeps the interpreter for 5 ms each time that this one asks for it.
_SWITCH_INTERVAL_S = 0.0005


@dataclass
class FrameTimer:
    """When one periodic frame is next due."""

    period_s: float
    sent: bytes | None
    """The payload that last went out."""
    due_s: float | None = None
    sent_s: float = -math.inf
    delay_s: float = 0.0
    """An injected fault, which is added to each period."""

    def is_held_back(self, now_s: float) -> bool:
        if math.isinf(self.delay_s):
            return True
        return self.delay_s > 0 and now_s < self.sent_s + self.period_s + self.delay_s - _SAME_S

    def advance(self, sent_s: float) -> None:
        on_grid_s = (sent_s if self.due_s is None else self.due_s) + self.period_s
        self.due_s = max(on_grid_s, sent_s + self.period_s * _SHORTEST_GAP_OF_PERIOD)


class Pacer:
    """Sends a link's periodic frames: once a tick in lockstep, or from a thread in real time."""

    def __init__(self, on_late: Callable[[Frame], None]) -> None:
        self._on_late = on_late
        # Replaced and never changed, since the thread runs through it.
        self._timers: dict[Frame, FrameTimer] = {}
        self._thread: threading.Thread | None = None
        self._stopping = False

    @property
    def is_running(self) -> bool:
        return self._thread is not None

    def add(self, frame: Frame, *, is_changed: bool) -> None:
        if frame not in self._timers:
            assert frame.period_s is not None
            timer = FrameTimer(frame.period_s, None if is_changed else bytes(frame.payload))
            self._timers = {**self._timers, frame: timer}

    def timer_of(self, frame: Frame) -> FrameTimer | None:
        return self._timers.get(frame)

    def changed(self) -> list[Frame]:
        return [
            frame for frame, timer in self._timers.items() if timer.sent != bytes(frame.payload)
        ]

    def send_all(self, send: Callable[[Sequence[Frame]], None], now_s: float) -> None:
        due = {
            frame: timer
            for frame, timer in self._timers.items()
            if not (timer.delay_s and timer.is_held_back(now_s))
        }
        send(list(due))
        for frame, timer in due.items():
            timer.sent, timer.sent_s = bytes(frame.payload), now_s

    def start(self, name: str, try_send: Callable[[Frame], bool]) -> None:
        self._thread = threading.Thread(target=self._run, args=(try_send,), name=name, daemon=True)
        self._thread.start()

    def stop(self, within_s: float) -> None:
        """Stop the thread. Changed frames that are due within that time are still sent."""
        if self._thread is None:
            return
        end_s = time.perf_counter() + within_s
        try:
            while time.perf_counter() < end_s and any(
                (self._timers[frame].due_s or 0) < end_s for frame in self.changed()
            ):
                time.sleep(_LONGEST_SLEEP_S / 5)
        finally:
            self._stopping = True
        self._thread.join(max(within_s, 2 * _LONGEST_SLEEP_S))

    def _run(self, try_send: Callable[[Frame], bool]) -> None:
        while not self._stopping:
            wake_s = time.perf_counter() + _LONGEST_SLEEP_S
            for frame, timer in self._timers.items():
                if timer.due_s is None and sys.getswitchinterval() > _SWITCH_INTERVAL_S:
                    sys.setswitchinterval(_SWITCH_INTERVAL_S)
                is_due = time.perf_counter() >= (timer.due_s or 0) and not self._stopping
                if is_due and timer.is_held_back(time.perf_counter()):
                    timer.due_s = time.perf_counter() + _HELD_NAP_S
                elif is_due:
                    if timer.due_s and time.perf_counter() > timer.due_s + _LATE_S:
                        self._on_late(frame)
                    sent_s, payload = time.perf_counter(), bytes(frame.payload)
                    if try_send(frame):
                        timer.sent, timer.sent_s = payload, sent_s
                    timer.advance(time.perf_counter())
                wake_s = min(wake_s, timer.due_s or 0)
            # Not Event.wait, which Windows rounds up to 16 ms.
            time.sleep(max(wake_s - time.perf_counter(), 0))
