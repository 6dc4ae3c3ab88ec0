"""The one clock that stamps everything: the wall's, or the virtual bench's in lockstep."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from hil.errors import RigError
from hil.links import Link
from hil.virtual.control import BenchControl

_LATE_LIMIT_S = 1.0
_HURRIED_TICK_S = 10.0


class Clock(Protocol):
    """Tells the time, and lets ticks pass."""

    tick_s: float
    slips: bool
    """A late tick is not made up for by shorter ones, which would shorten an injection."""

    def now_s(self) -> float: ...

    def restart(self) -> None:
        """Count the coming ticks from now."""

    def finish_tick(self, links: Mapping[str, Link]) -> None:
        """Return when one more tick has passed."""

    def links_to_tick(self, name: str, links: Mapping[str, Link]) -> Mapping[str, Link]:
        """The fewest links with which a tick can pass on the named one."""


@contextmanager
def hurried(clock: Clock) -> Iterator[None]:
    """In lockstep, take long ticks through a time that is neither recorded nor judged."""
    usual_s = clock.tick_s
    if isinstance(clock, LockstepClock):
        clock.tick_s = max(usual_s, _HURRIED_TICK_S)
    try:
        yield
    finally:
        clock.tick_s = usual_s


class RealTimeClock:
    """Sleeps until each tick's end, and raises if the loop has fallen behind."""

    def __init__(self, tick_s: float) -> None:
        self.tick_s, self.slips = tick_s, False
        self.restart()

    def now_s(self) -> float:
        # On Windows before Python 3.13, monotonic() moves in steps of 16 ms.
        return time.perf_counter()

    def restart(self) -> None:
        self._deadline_s = self.now_s()

    def finish_tick(self, links: Mapping[str, Link]) -> None:
        for link in links.values():
            link.keep_alive()
        # Deadlines are absolute, so that lateness does not add up.
        self._deadline_s += self.tick_s
        time.sleep(max(self._deadline_s - self.now_s(), 0.0))
        late_s = self.now_s() - self._deadline_s
        if late_s > max(_LATE_LIMIT_S, self.tick_s):
            self.restart()
            raise RigError(
                f"the loop fell {late_s:.1f} s behind its tick of {self.tick_s:g} s: "
                "a link is too slow for tick_s, or the PC is overloaded"
            )
        if self.slips and late_s > self.tick_s / 2:
            self.restart()

    def links_to_tick(self, name: str, links: Mapping[str, Link]) -> Mapping[str, Link]:
        return {name: links[name]}


class LockstepClock:
    """Advances the virtual bench by each tick, as fast as it computes."""

    def __init__(self, tick_s: float, bench: BenchControl) -> None:
        self.tick_s, self.slips = tick_s, False
        self._bench = bench
        self._now_ns = 0

    def now_s(self) -> float:
        return self._now_ns / 1e9

    def restart(self) -> None:
        pass

    def finish_tick(self, links: Mapping[str, Link]) -> None:
        for link in links.values():
            link.keep_alive()
        sent = {name: link.frames_sent for name, link in links.items()}
        emitted = self._bench.advance(self.tick_s, sent)
        self._now_ns += round(self.tick_s * 1e9)
        for name, frames in emitted.items():
            links[name].receive(frames, stamped=True)

    def links_to_tick(self, name: str, links: Mapping[str, Link]) -> Mapping[str, Link]:
        return links
