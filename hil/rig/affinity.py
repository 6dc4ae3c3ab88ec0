"""Keeps the two sides of a lockstep run on one core."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def sharing_a_core(other_pid: int) -> Iterator[None]:
    """Pin this process and the other to one core.

    They only ever take turns, and waking an idle core for each turn can double a tick's cost.
    """
    if sys.platform != "linux":
        yield
        return
    allowed = os.sched_getaffinity(0)
    # The core that the scheduler has just chosen is the least busy one: field 39 of proc(5).
    with suppress(OSError):
        core = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
        for pid in (0, other_pid):
            os.sched_setaffinity(pid, {core})
    try:
        yield
    finally:
        with suppress(OSError):
            for pid in (0, other_pid):
                os.sched_setaffinity(pid, allowed)
