"""A stopwatch that other work on the machine does not advance."""

import time
from contextlib import suppress
from pathlib import Path


class Stopwatch:
    """The time since it was made, less what these processes' threads spent waiting for a core.

    Read it while they live: Linux forgets a thread's count when the thread ends.
    """

    def __init__(self, pids):
        self._pids, self._queued_ns = pids, {}
        self._before_s = self._queued_s()
        self._started_s = time.monotonic()

    def wall_s(self):
        return time.monotonic() - self._started_s

    def unloaded_s(self):
        return self.wall_s() - (self._queued_s() - self._before_s)

    def _queued_s(self):
        for pid in self._pids:
            with suppress(OSError):
                for thread in Path(f"/proc/{pid}/task").iterdir():
                    with suppress(OSError):
                        self._queued_ns[thread] = int((thread / "schedstat").read_text().split()[1])
        return sum(self._queued_ns.values()) / 1e9
