"""The order of a rule's trials, and the searches for its threshold and its delay."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from hil.battery.pack import Pack, PackState
from hil.core import trials as names
from hil.core.rules import FRAME
from hil.core.run_info import StimulusInfo
from hil.core.switches import CHARGE, DISCHARGE
from hil.profiles.actions import Action
from hil.profiles.guard import Guard
from hil.profiles.injection import FrameInjection
from hil.profiles.tick import Tick
from hil.replay.gate import LoadGate
from hil.replay.protection.latch import LATCHED_S, TRIPPED_S, LatchTrials
from hil.replay.protection.player import Played, StepPlayer
from hil.replay.protection.probe import ProtectionProbe
from hil.replay.protection.trials import LEAD_IN_S, NotReadyError, Trials
from hil.rig.clock import LockstepClock
from hil.rig.connection import Connection
from hil.rig.rig import READY_S, Rig

_REST_S = 3.0
_MOST_TIMING_TRIALS = 8
_WIDER_SEARCHES = (2, 4, 8, 16)
# The load after the fault moves the SOC so far, which shows a counter that has stopped.
_MOVE_PCT, _MOVE_C_RATE, _LONGEST_MOVE_S, _MIDDLE_PCT = 4.0, 4.0, 600.0, 55.0


class ProtectionProber:
    """Gives a probe's ticks as `Drive` gives a profile's."""

    obeyed_limit = None

    def __init__(
        self,
        probe: ProtectionProbe,
        rig: Rig,
        pack: Pack,
        start: PackState,
        guard: Guard,
        tick_s: float,
    ) -> None:
        self._probe, self._rig, self._pack, self._guard = probe, rig, pack, guard
        self._start, self._usual_tick_s = start, tick_s
        self._stimulus = probe.stimulus(rig)
        self._rule = self._stimulus.rule
        self.soh_pct = 100 * pack.capacity_ah / pack.rated_capacity_ah
        self.expected_s = self._expected_s()

    def begin(self, connection: Connection, gate: LoadGate) -> StimulusInfo:
        """Take the open rig, whose answers decide each next step."""
        in_lockstep, stimulus = isinstance(connection.clock, LockstepClock), self._stimulus
        self._tick_s = stimulus.tick_s(in_lockstep=in_lockstep)
        self._is_exact = in_lockstep and self._rig.file.virtual_bms.level != "frames"
        usual_s = max(self._usual_tick_s, self._tick_s)
        self._player = StepPlayer(connection, gate, self._pack, self._start, self._guard, usual_s)
        self._trials = Trials(connection, gate, self._player, stimulus, self._tick_s)
        self._latch = LatchTrials(self._trials, self._player, stimulus, self._tick_s, usual_s)
        self._began_s, self._ticks = connection.clock.now_s(), self._play()
        return StimulusInfo(error=stimulus.error, channels=len(stimulus.channels))

    def advance(self, reported: Mapping[str, float]) -> Tick | Action | None:
        return next(self._ticks, None)

    def rests(self, name: str) -> Iterator[Tick]:
        return self._player.rests(name)

    @property
    def progress(self) -> float:
        return min((self._trials.now_s() - self._began_s) / self.expected_s, 0.99)

    def _has(self, case: str) -> bool:
        return self._probe.has(self._rig, case)

    def _play(self) -> Played[None]:
        # The cases whose trials are then missing say so.
        with suppress(NotReadyError):
            yield from self._try_the_rule()
            yield from self._trials.make_ready()

    def _try_the_rule(self) -> Played[None]:
        stimulus, trials, player = self._stimulus, self._trials, self._player
        # A BMS that has rested for long takes its SOC from whatever voltage it is given.
        yield from player.hold("lead-in", _REST_S, load_a=stimulus.load_a(DISCHARGE))
        yield from player.hold(names.BEFORE, _REST_S)
        self._patience_s = 2 * self._rule.delay_s[1]
        trips_inside = self._has("inside") and (yield from self._try(names.INSIDE, stimulus.inside))
        yield from trials.provoke(
            names.OUTSIDE, stimulus.outside, self._longest_s(0.0), self._is_done()
        )
        trips_outside, is_open = self._answered_s is not None, self._has_opened
        if self._answered_s is not None:
            self._patience_s = max(self._patience_s, 1.5 * self._answered_s)
        if trips_outside and is_open:
            yield from self._latch.release()
        trips_outside = yield from trials.settle(has_answered=trips_outside)
        if trips_outside and is_open:
            is_open = yield from self._try_again()
        if trips_outside and self._rule.path and not is_open:
            # Its switch may be welded, so it gets no more current.
            return
        if trips_outside:
            yield from self._try_the_other_cases(may_load=is_open)
        if self._has("threshold"):
            yield from self._search_threshold(trips_inside, trips_outside)
        # Last, since a BMS may take it for a broken sensor, and stay locked.
        if trips_outside and is_open and stimulus.far is not None:
            yield from self._try_in_full(names.FAR, value=stimulus.far)

    def _try_again(self) -> Played[bool]:
        """A load after the first fault, and a second fault. Returns whether it opened again."""
        stimulus, trials = self._stimulus, self._trials
        if self._has("soc") or self._has("soh"):
            yield from trials.make_ready()
            load_a, duration_s = self._move(self._player.state.soc_pct)
            yield from self._player.hold("move", duration_s, load_a=load_a)
            yield from self._player.hold(names.AFTER, _REST_S)
        yield from self._try_in_full(names.AGAIN, load_a=stimulus.worsening_load_a)
        if self._has_opened:
            yield from self._latch.challenge()
        return self._has_opened

    def _try_the_other_cases(self, *, may_load: bool) -> Played[None]:
        stimulus, trials = self._stimulus, self._trials
        glitch_s = stimulus.glitch_s(self._tick_s, is_exact=self._is_exact)
        if self._has("glitch") and glitch_s > 0:
            yield from trials.provoke(names.GLITCH, stimulus.outside, glitch_s, lambda: False)
            # Only fine ticks show when it ended.
            yield from trials.settle(has_answered=False, tick_s=self._tick_s)
        yield from self._search_delay()
        for channel in stimulus.channels if self._has("channels") else ():
            yield from self._try_in_full(names.CHANNEL, channel=channel)
        if self._has("direction") and stimulus.tries_the_other_way:
            yield from self._try_in_full(names.OTHER_WAY, load_a=stimulus.other_load_a)
        if self._has("direction") and stimulus.tries_at_rest:
            yield from self._try_in_full(names.AT_REST, load_a=0.0)
        for check in self._rule.rejects:
            wrong = FrameInjection(name=self._rule.frame or "", corrupt=check)
            yield from self._try_in_full(names.CORRUPT, instead=wrong)
        if may_load and self._has("under_load"):
            yield from self._try_in_full(names.UNDER_LOAD, load_a=stimulus.heavy_load_a)

    def _longest_s(self, load_a: float) -> float:
        """How long a fault is held on a BMS that does not answer."""
        return 2 * self._rule.deadline_s(load_a) + self._trials.slack_s

    def _is_done(self) -> Callable[[], bool]:
        """A test for `until`, which notes when the BMS answered and whether it has opened."""
        trials = self._trials
        self._answered_s: float | None = None
        self._has_opened = False

        def is_done() -> bool:
            if self._answered_s is None and trials.has_answered():
                self._answered_s = trials.now_s() - trials.began_s
            self._has_opened |= trials.is_open
            return self._answered_s is not None and self._has_opened

        return is_done

    def _try(self, name: str, value: float, report_after_s: float | None = None) -> Played[bool]:
        """Hold a value until the first answer, so that a slow switch need not break a current."""
        trials = self._trials
        hold_s = (
            max(self._patience_s, 0 if self._rule.flag else self._rule.deadline_s())
            + trials.slack_s
        )
        answered = yield from trials.provoke(
            name, value, hold_s, trials.has_answered, report_after_s=report_after_s
        )
        self._seen_s = [at_s - trials.began_s for at_s in trials.reports_s[-2:]] if answered else []
        return (yield from trials.settle(has_answered=answered))

    def _try_in_full(self, name: str, value: float | None = None, **how: Any) -> Played[None]:
        """Hold a fault until it has opened. `how` is as for `provoke`."""
        value = self._stimulus.outside if value is None else value
        hold_s = self._longest_s(how.get("load_a", 0.0))
        # In the other direction a flag may come, and it is the load's own switch that is watched.
        until = (lambda: False) if name == names.OTHER_WAY else self._is_done()
        yield from self._trials.provoke(name, value, hold_s, until, **how)
        yield from self._trials.settle(has_answered=True)

    def _search_delay(self) -> Played[None]:
        """Halve the time between two reports, in which the answer came, until it is one tick."""
        after_s, by_s = -math.inf, math.inf
        for _ in range(_MOST_TIMING_TRIALS):
            aim_s = (after_s + by_s) / 2 if math.isfinite(by_s) else None
            yield from self._try(names.TIMING, self._stimulus.outside, aim_s)
            if len(self._seen_s) < 2:
                return
            width_s = by_s - after_s
            after_s, by_s = max(after_s, self._seen_s[0]), min(by_s, self._seen_s[1])
            if not 1.5 * self._tick_s < by_s - after_s < width_s - self._tick_s / 2:
                return

    def _search_threshold(self, trips_inside: bool, trips_outside: bool) -> Played[None]:
        """Find a value that trips and one that does not, and halve the gap between them."""
        stimulus, (least, greatest) = self._stimulus, self._stimulus.reach
        ends = {trips_outside: stimulus.outside} | {trips_inside: stimulus.inside}
        if len(ends) == 1 and not trips_inside:
            ends = {False: stimulus.outside}
        for tolerances in _WIDER_SEARCHES:
            if len(ends) == 2:
                break
            value = stimulus.beside(
                self._rule.threshold, -tolerances if trips_inside else tolerances
            )
            if (value := min(max(value, least), greatest)) not in ends.values():
                ends[(yield from self._try(names.SEARCH, value))] = value
        while len(ends) == 2 and abs(ends[True] - ends[False]) > stimulus.resolution * 1.001:
            value = stimulus.between(ends[True], ends[False])
            if value in ends.values():
                return
            ends[(yield from self._try(names.SEARCH, value))] = value

    def _move(self, soc_pct: float) -> tuple[float, float]:
        """The current and the time of the load after the fault. It heads for the middle SOC."""
        size_a = _MOVE_C_RATE * self._rig.rated_capacity_ah
        charge_a, load_a = (
            self._stimulus.within_bounds_a(path, size_a) for path in (CHARGE, DISCHARGE)
        )
        load_a = charge_a if (soc_pct < _MIDDLE_PCT and charge_a) or not load_a else load_a
        return load_a, min(
            36 * _MOVE_PCT * self._pack.capacity_ah / abs(load_a or 1), _LONGEST_MOVE_S
        )

    def _expected_s(self) -> float:
        """About how long a BMS takes that keeps the rule."""
        rule, stimulus, rig = self._rule, self._stimulus, self._rig
        release, (_, longest_s) = rule.release, rule.delay_s
        back_s = READY_S / 2 * rule.opens
        if release and release.steps:
            back_s += rig.waits_s(release.steps, "connect")
        elif release and release.after_s:
            back_s += max(release.after_s[1] - longest_s, 0.0)
        searches = 0.0
        if rule.quantity != FRAME:
            searches = math.log2(abs(stimulus.outside - stimulus.inside) / stimulus.resolution) + 1
        trials = 8 + len(rule.rejects) + searches + len(stimulus.channels) * self._has("channels")
        trials += 2 * self._has("direction") + 2 * self._has("under_load")
        each_s = rule.deadline_s() + longest_s + back_s + LEAD_IN_S * (1 + bool(rule.path))
        moved_s = self._move(self._start.soc_pct)[1] * (self._has("soc") or self._has("soh"))
        return trials * each_s + moved_s + 3 * _REST_S + TRIPPED_S + 3 * LATCHED_S
