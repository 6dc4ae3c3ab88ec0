"""Works out a load's ticks in runs, where they do not depend on the BMS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

from hil.errors import HilError
from hil.profiles.drive import Tick

_RUN_TICKS = 128


def in_runs(next_tick: Callable[[], Tick | None]) -> Iterator[Tick]:
    """The same ticks, and the same error at the same tick.

    Between two turns of the bench the processor's caches go cold, and a tick costs three times
    what it does in a tight loop.
    """
    ticks = iter(next_tick, None)
    while True:
        run: list[Tick] = []
        try:
            run.extend(islice(ticks, _RUN_TICKS))
        except HilError:
            yield from run
            raise
        if not run:
            return
        yield from run
