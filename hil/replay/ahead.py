"""Works out a load's ticks in runs, where they do not depend on the BMS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

from hil.errors import HilError
from hil.profiles.actions import Action
from hil.profiles.tick import Tick

_RUN_TICKS = 128


def in_runs(next_tick: Callable[[], Tick | Action | None]) -> Iterator[Tick | Action]:
    """The same ticks, and the same error at the same tick.

    Between two turns of the bench the processor's caches go cold, and a tick costs three times
    what it does in a tight loop.
    """
    ticks = iter(next_tick, None)
    while True:
        run: list[Tick | Action] = []
        try:
            for tick in islice(ticks, _RUN_TICKS):
                run.append(tick)
                # How long the pack rests for it depends on the BMS.
                if isinstance(tick, Action):
                    break
        except HilError:
            yield from run
            raise
        if not run:
            return
        yield from run
