"""A profile played on the pack model, one tick at a time."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from hil.arrays import Flags, Floats, Ints
from hil.battery.pack import Pack, PackState
from hil.errors import InputError, RigError
from hil.profiles import Profile
from hil.profiles.actions import Action, check_actions, check_load_may_flow
from hil.profiles.demand import Demand
from hil.profiles.duration import check_length, expected_s, most_ticks, too_long
from hil.profiles.guard import Guard
from hil.profiles.injector import Injector
from hil.profiles.sensor_error import SensorError
from hil.profiles.steps import Step
from hil.profiles.stops import Stop, deadline_s, direction
from hil.profiles.table import whole_ticks
from hil.profiles.temperature import TemperatureRamps
from hil.profiles.tick import Tick

_NOTHING: Mapping[str, float] = MappingProxyType({})
_LONGEST_STOPPED_S = 600.0


class _Watch(NamedTuple):
    """What can end a running step, other than the end of its load."""

    step: Step
    stop: Stop | None
    last_tick: float
    overdue_tick: float


class Drive:
    """Plays a profile on the pack model, one tick at a time."""

    def __init__(
        self,
        pack: Pack,
        state: PackState,
        profile: Profile,
        *,
        rated_current_a: float,
        tick_s: float,
        guard: Guard = Guard(),  # noqa: B008 (it is frozen)
        sensor_error: SensorError = SensorError(),  # noqa: B008
        temperature_channels: int | None = None,
        injector: Injector | None = None,
    ) -> None:
        self.lets_flow: Callable[[float], bool] = lambda _: True
        """Whether the BMS's switches, and the rig, let that current flow in the coming tick."""
        self._stopped_s = 0.0
        self._guard, self._injector = (
            guard,
            injector or Injector(temperature_channels or pack.series),
        )
        self._sensor_error = self._played_error = sensor_error
        self._ramps = TemperatureRamps(profile, pack.series, temperature_channels)
        check_actions(profile.steps)
        self._action = Action("")
        for name, value in (("rated_current_a", rated_current_a), ("tick_s", tick_s)):
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a number above 0, but is {value}")
        self._state, self._profile = state, profile
        self._fit(pack)
        self._rated_a, self._tick_s = float(rated_current_a), float(tick_s)
        check_length(profile, pack, state.soc_pct, tick_s)
        self._most_ticks = most_ticks(tick_s)
        self._check_reported_steps()
        self.expected_s = max(expected_s(profile.steps, pack, state.soc_pct), tick_s)
        self._reported = _NOTHING
        self._is_ramping = False
        self._drawing: tuple[str, int] | None = None
        self._ticks_played, self._step_index, self._over = 0, -1, False
        self._ticks = self._play_profile()

    def tick(self, reported: Mapping[str, float] = _NOTHING) -> Tick | None:
        """Play one tick, given the BMS's latest values. None: the profile is over."""
        while isinstance(tick := self.advance(reported), Action):
            pass
        return tick

    def advance(self, reported: Mapping[str, float] = _NOTHING) -> Tick | Action | None:
        """As `tick`, for a caller that has a rig to perform the steps' actions on."""
        self._reported = reported
        if self._ticks_played > self._most_ticks:
            raise too_long(self._profile, self._tick_s)
        tick = next(self._ticks, None)
        if tick is None and not self._over:
            raise RigError(f"profile {self._profile.name!r} was ended by an error")
        return tick

    def rests(self, name: str) -> Iterator[Tick]:
        """Ticks at rest for as long as an action takes. They make a step of this name."""
        self._step_index += 1
        self._drawing = None
        while True:
            self._move_temperatures()
            self._state = self._pack.step(self._state, 0.0, self._tick_s)
            self._ticks_played += 1
            # An injected offset would be a real current through contactors that are opening.
            tick = Tick(self._state, self._step_index, name, False, False, self.soh_pct)
            yield self._injected(tick, lambda _: False)

    @property
    def progress(self) -> float:
        """An estimate from 0 to 1, which is 1 only once the profile is over."""
        if self._over:
            return 1.0
        return min(self._time_s / self.expected_s, 0.99)

    @property
    def obeyed_limit(self) -> tuple[str, float] | None:
        """The reported limit that set or bounded the last tick's load, and for how long it has."""
        if self._drawing:
            quantity, first_tick = self._drawing
            return quantity, (self._ticks_played - first_tick) * self._tick_s
        quantity = "i_max_a" if self._state.current_a >= 0 else "i_max_charge_a"
        return (quantity, 0.0) if self._guard.obeys_limits and quantity in self._reported else None

    def _fit(self, pack: Pack) -> None:
        self._pack, self.soh_pct = pack, 100 * pack.capacity_ah / pack.rated_capacity_ah

    def _check_reported_steps(self) -> None:
        # A part tick would draw the limit too long and blame the BMS, or too weakly and excuse it.
        for step in self._profile.walk():
            if step.reported and step.duration_s:
                played_s = whole_ticks(step.duration_s, self._tick_s) * self._tick_s
                if not math.isclose(played_s, step.duration_s, rel_tol=1e-6):
                    raise step.error(
                        f"{step.reported} cannot be drawn for {step.duration_s:g} s "
                        f"in whole ticks of {self._tick_s:g} s",
                        "duration_s",
                    )

    def _play_profile(self) -> Iterator[Tick | Action]:
        yield from self._play(self._profile.steps, (), self._state.soc_pct, None)
        self._over = True

    def _play(
        self, steps: Iterable[Step], outer: tuple[_Watch, ...], home_pct: float, name: str | None
    ) -> Generator[Tick | Action, None, _Watch | None]:
        """Play the steps. Returns the watch in `outer` that cut them short, if one did."""
        for step in steps:
            for list_name in step.do:
                self._action = self._action.then(list_name)
                yield self._action
            self._set_conditions(step)
            own = self._watch(step, home_pct)
            watches = outer if own is None else (*outer, own)
            length_s = step.certain_s or step.longest_s
            with self._injector.during(step.injections, self._state, self._time_s, length_s):
                ended = yield from self._play_step(step, watches, name)
            if ended is not None and ended is not own:
                return ended
        return None

    def _play_step(
        self, step: Step, watches: tuple[_Watch, ...], name: str | None
    ) -> Generator[Tick | Action, None, _Watch | None]:
        if not step.repeat:
            unnamed = "rest" if step.rest_s else name or step.kind
            return self._play_load(step, step.name or unnamed, watches)
        passes = range(step.repeat) if isinstance(step.repeat, int) else itertools.count()
        inner = (each for _ in passes for each in step.steps)
        return self._play(inner, watches, self._state.soc_pct, step.name or name)

    @property
    def _time_s(self) -> float:
        return self._ticks_played * self._tick_s

    def _set_conditions(self, step: Step) -> None:
        # A stop condition can skip the step that would have brought the BMS back.
        check_load_may_flow(step, self._action)
        if step.fade_pct:
            self._fit(self._pack.aged(self._pack.soh_pct - step.fade_pct))
        if step.temperature_c:
            self._ramps.begin(step, self._state, self._time_s)
        self._sensor_error = self._sensor_error.changed_by(step)

    def _move_temperatures(self) -> None:
        """Give the pack those of the coming tick."""
        if self._ramps.are_running:
            self._state = self._ramps.applied(self._state, (self._ticks_played + 1) * self._tick_s)

    def _played(self, name: str, *, stopped: bool, clipped: bool) -> Tick:
        state, before = self._state, self._played_error
        error = SensorError() if self._action.away_after else self._sensor_error
        self._played_error, sensing = error, (error.at_a(state.current_a), error != before)
        tick = Tick(state, self._step_index, name, stopped, clipped, self.soh_pct, *sensing)
        return self._injected(tick, self.lets_flow)

    def _injected(self, tick: Tick, lets_flow: Callable[[float], bool]) -> Tick:
        sensed_a = tick.state.current_a + tick.sensor_error_a
        return tick.with_injected(
            self._injector.applied(tick.state, sensed_a, self._time_s), lets_flow
        )

    def _watch(self, step: Step, home_pct: float) -> _Watch | None:
        # Any other step's load ends with its duration.
        duration_s = step.duration_s if step.repeat else None
        if step.until is None and duration_s is None:
            return None
        stop = None
        if step.until:
            is_free = step.reported or self._guard.obeys_limits
            within_v = (Guard() if is_free else self._guard).cell_voltage_v
            heading = direction(step)
            stop = Stop(step.until, self._pack, self._state.soc_pct, home_pct, heading, within_v)
        last_tick, overdue_tick = (
            self._ticks_played + self._ticks_in(time_s)
            for time_s in (duration_s or math.inf, deadline_s(step))
        )
        return _Watch(step, stop, last_tick, overdue_tick)

    def _ticks_in(self, time_s: float) -> float:
        return whole_ticks(time_s, self._tick_s) if time_s < math.inf else math.inf

    def _play_load(
        self, step: Step, name: str, watches: tuple[_Watch, ...]
    ) -> Generator[Tick, None, _Watch | None]:
        self._step_index += 1
        self._drawing = (step.reported, self._ticks_played) if step.reported else None
        self._move_temperatures()
        demand = Demand(self._pack, self._rated_a, self._tick_s, lambda: self._state, self._latched)
        for wanted_a, clipped in demand.currents(step):
            before = self._state
            if self._is_stopped(wanted_a, watches):
                state, clipped = self._pack.step(before, 0.0, self._tick_s), False
            else:
                state = self._stepped(step, wanted_a)
                clipped |= state.current_a != wanted_a
            self._ticks_played += 1
            ended, stopped = None, False
            if watches:
                state, ended, stopped = self._apply(watches, before, state)
            self._state = state
            yield self._played(name, stopped=stopped, clipped=clipped)
            if ended is not None:
                return ended
            self._move_temperatures()
        return None

    def _is_stopped(self, wanted_a: float, watches: tuple[_Watch, ...]) -> bool:
        """Whether an open switch keeps this load from flowing. Raises if a step then has no end."""
        if self.lets_flow(wanted_a):
            self._stopped_s *= not wanted_a
            return False
        # A current that a switch has stopped has not tapered off.
        self._is_ramping, self._stopped_s = True, self._stopped_s + self._tick_s
        endless = next((watch.step for watch in watches if watch.step.is_open_ended), None)
        if endless and self._stopped_s > _LONGEST_STOPPED_S:
            raise RigError(
                f"step {endless.name or endless.kind!r} of profile {self._profile.name!r} cannot "
                f"end, since the BMS has stopped its load for {_LONGEST_STOPPED_S:g} s; give it a "
                "duration_s"
            )
        return True

    def _stepped(self, step: Step, wanted_a: float) -> PackState:
        pack, guard, before = self._pack, self._guard, self._state
        if step.reported:
            self._is_ramping = False
            least_a, greatest_a = guard.envelope_a
            return pack.step(before, min(max(wanted_a, least_a), greatest_a), self._tick_s)
        ramped_a = guard.ramped_a(wanted_a, before.current_a, self._tick_s)
        allowed_a = guard.allowed_a(ramped_a, self._reported)
        self._is_ramping = allowed_a == ramped_a != wanted_a
        after = pack.step(before, allowed_a, self._tick_s)
        return guard.held(pack, before, after, self._tick_s)

    def _apply(
        self, watches: tuple[_Watch, ...], before: PackState, state: PackState
    ) -> tuple[PackState, _Watch | None, bool]:
        """The tick's final state, the outermost watch that it ends, and whether a stop was met."""
        share, landed = 1.0, None
        for watch in watches:
            if watch.stop:
                allowed = watch.stop.share_before(before.soc_pct, state.soc_pct)
                if allowed < share:
                    share, landed = allowed, watch
        if landed is not None:
            state = self._pack.step(before, share * state.current_a, self._tick_s)

        ended, stopped = None, False
        for watch in reversed(watches):
            if watch is landed or (watch.stop and watch.stop.is_met(state, self._is_ramping)):
                ended, stopped = watch, True
            elif self._ticks_played >= watch.overdue_tick:
                raise self._overdue(watch.step, state)
            elif self._ticks_played >= watch.last_tick:
                ended = watch
        return state, ended, stopped

    def _overdue(self, step: Step, state: PackState) -> InputError:
        assert step.until
        conditions = ", ".join(f"{key}: {value}" for key, value in step.until.conditions.items())
        return step.error(
            f"step {step.name or step.kind!r} of profile {self._profile.name!r} did not meet "
            f"{{{conditions}}} in {deadline_s(step):g} s (within_s); the pack is at "
            f"{state.soc_pct:.1f} % and {state.current_a:.4g} A, with cells from "
            f"{state.cell_voltage_v.min():.3f} to {state.cell_voltage_v.max():.3f} V",
            "until",
        )

    def _latched(self, quantity: str) -> float:
        value = self._reported.get(quantity, math.nan)
        if not 0 <= value < math.inf:
            given = "has not reported it" if quantity not in self._reported else f"reports {value}"
            raise RigError(
                f"profile {self._profile.name!r} draws the reported {quantity} from "
                f"{self._time_s:g} s, but the BMS {given}"
            )
        return float(value)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A played profile. Row 0 is the start, at 0 s in step 0; every other row is a `Tick`."""

    time_s: Floats
    current_a: Floats
    cell_voltage_v: Floats
    """Rows by series groups."""
    soc_pct: Floats
    step_index: Ints
    step_names: tuple[str, ...]
    """By step index."""
    stopped: Flags
    clipped: Flags
    final_state: PackState


def simulate(
    pack: Pack,
    state: PackState,
    profile: Profile,
    *,
    rated_current_a: float,
    tick_s: float,
    reported: Mapping[str, float] = _NOTHING,
) -> Simulation:
    """Play a whole profile with no rig. `reported` stands in for the BMS throughout."""
    drive = Drive(pack, state, profile, rated_current_a=rated_current_a, tick_s=tick_s)
    rows = array("d", (state.current_a, state.soc_pct, 0, False, False))
    voltages = bytearray(state.cell_voltage_v.tobytes())
    names: list[str] = []
    while tick := drive.tick(reported):
        state = tick.state
        rows.extend((state.current_a, state.soc_pct, tick.step_index, tick.stopped, tick.clipped))
        voltages += state.cell_voltage_v.tobytes()
        if tick.step_index == len(names):
            names.append(tick.step_name)
    current_a, soc_pct, step_index, stopped, clipped = np.frombuffer(rows).reshape(-1, 5).T.copy()
    return Simulation(
        time_s=np.arange(len(current_a), dtype=np.float64) * tick_s,
        current_a=current_a,
        cell_voltage_v=np.frombuffer(voltages).reshape(-1, pack.series),
        soc_pct=soc_pct,
        step_index=step_index.astype(np.int64),
        step_names=tuple(names),
        stopped=stopped > 0,
        clipped=clipped > 0,
        final_state=state,
    )
