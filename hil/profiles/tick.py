"""One tick of a load, as the loop plays it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from hil.battery.pack import PackState
from hil.profiles.injector import Injected


class Tick(NamedTuple):
    """One played tick: the pack's state, and the step that it belongs to."""

    state: PackState
    """After the tick, with the current that flowed during it."""
    step_index: int
    """Counts every step played, from 0. Each takes at least one tick."""
    step_name: str
    stopped: bool
    """This tick met a stop condition of the step, or of a repeat around it."""
    clipped: bool
    """The demand was cut to what the pack may or can give."""
    soh_pct: float = math.nan
    """The mean group's capacity over the rated one. A measured cell's is not known."""
    sensor_error_a: float = 0.0
    """How much more than the true current the BMS is to be given."""
    changes_sensor_error: bool = False
    """Its step has set another error than the one before had."""
    injected: Injected | None = None

    def with_injected(self, injected: Injected | None, lets_flow: Callable[[float], bool]) -> Tick:
        """This tick under injections. No current is given that an open switch would stop."""
        sensed_a = injected.current_a if injected else self.state.current_a + self.sensor_error_a
        if not lets_flow(sensed_a):
            sensed_a = 0.0
        elif injected is None:
            return self
        return self._replace(
            sensor_error_a=sensed_a - self.state.current_a,
            injected=injected and injected._replace(current_a=sensed_a),
        )
