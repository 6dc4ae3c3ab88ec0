"""Plays the steps of a protection probe, each of which may end on what the BMS says."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TypeAlias, TypeVar

from hil.battery.pack import Pack, PackState
from hil.profiles.actions import Action
from hil.profiles.guard import Guard
from hil.profiles.injection import Injection
from hil.profiles.injector import Injector
from hil.profiles.tick import Tick
from hil.replay.gate import LoadGate
from hil.rig.connection import Connection

_Result = TypeVar("_Result")
Played: TypeAlias = Generator[Tick | Action, None, _Result]


class StepPlayer:
    """Steps the pack under constant loads and injections, by the rig's own clock."""

    def __init__(
        self,
        connection: Connection,
        gate: LoadGate,
        pack: Pack,
        state: PackState,
        guard: Guard,
        tick_s: float,
    ) -> None:
        self._clock, self._gate, self._pack, self._guard = connection.clock, gate, pack, guard
        self._injector = Injector(connection.rig.temperature_channels)
        self.state, self._usual_tick_s, self._index = state, tick_s, -1

    def hold(
        self,
        name: str,
        duration_s: float,
        *,
        tick_s: float | None = None,
        load_a: float = 0.0,
        inject: Iterable[Injection] = (),
        until: Callable[[], bool] = lambda: False,
    ) -> Played[bool]:
        """Play one step, of a tick or more. Returns whether `until` ended it."""
        self._index += 1
        # The gate looks one tick ahead.
        self._clock.tick_s = tick_s = tick_s or self._usual_tick_s
        end_s = self._clock.now_s() + duration_s
        with self.injecting(inject):
            while True:
                yield self._tick(name, load_a, tick_s)
                if until():
                    return True
                if self._clock.now_s() > end_s - tick_s / 2:
                    return False

    def injecting(self, inject: Iterable[Injection]) -> AbstractContextManager[None]:
        """Keep these in force through several steps and actions."""
        return self._injector.during(inject, self.state, 0.0, None)

    def rests(self, name: str) -> Iterator[Tick]:
        """Ticks at rest for as long as an action takes."""
        self._index += 1
        self._clock.tick_s = self._usual_tick_s
        while True:
            yield self._tick(name, 0.0, self._usual_tick_s)

    def _tick(self, name: str, load_a: float, tick_s: float) -> Tick:
        pack, before, lets_flow = self._pack, self.state, self._gate.lets_flow
        after = pack.step(before, load_a if lets_flow(load_a) else 0.0, tick_s)
        self.state = state = self._guard.held(pack, before, after, tick_s)
        soh_pct = 100 * pack.capacity_ah / pack.rated_capacity_ah
        tick = Tick(state, self._index, name, False, False, soh_pct)
        return tick.with_injected(self._injector.applied(state, state.current_a, 0.0), lets_flow)
