"""Stops the load where the BMS has opened, or should have by a rule's deadline."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable

from hil.core.events import Event, EventKind
from hil.core.rules import FRAME, Rule
from hil.core.switches import PATHS, path_of, path_signals, says_closed
from hil.links import Sample
from hil.profiles.injection import FrameInjection
from hil.profiles.tick import Tick
from hil.rig.connection import Connection
from hil.rig.frames import are_the_same_frame

_SAME = 1e-6

_log = logging.getLogger(__name__)


class LoadGate:
    """Follows each direction's switches, and times the rules on what the rig presents."""

    def __init__(
        self, connection: Connection, on_event: Callable[[Event], None], *, holds_at_rest: bool
    ) -> None:
        """`holds_at_rest`: a deadline that passes with no load stops a later one too."""
        self._holds_at_rest = holds_at_rest
        self._connection, self._on_event = connection, on_event
        rig, latest = connection.rig, connection.bms.latest
        known = {*rig.bms_map.signals, *rig.true_switches, *latest}
        self.signals = {path: path_signals(path, known) for path in PATHS}
        self._states = {n: latest.get(n, math.nan) for each in self.signals.values() for n in each}
        self._rules = {name: rule for name, rule in rig.rules.items() if rule.opens}
        self._faults: dict[str, tuple[float, float]] = {}
        """By rule: since when its fault has stood beyond the tolerance, and its deadline."""
        self._tripped: set[str] = set()
        self._flagged: set[str] = set()
        self.held: dict[str, str] = {}
        """Each direction that the rig keeps at zero until a reconnection, and for which rule."""

    def is_closed(self, path: str) -> bool:
        return all(says_closed(name, self._states[name]) for name in self.signals[path])

    def lets_flow(self, current_a: float) -> bool:
        """Whether that current may flow in the coming tick."""
        if (path := path_of(current_a)) is None:
            return True
        if path in self.held or not self.is_closed(path):
            return False
        clock = self._connection.clock
        for name, (_, due_s) in self._faults.items():
            if clock.now_s() + clock.tick_s > due_s + _SAME and path in self._stopped_by(name):
                self._hold(name)
                return False
        return True

    def watch(self, tick: Tick, samples: Iterable[Sample], *, notes_trips: bool) -> None:
        """Take a tick that has been played, and what the BMS said in it."""
        for at_s, name, value in samples:
            if name in self._states and value != self._states[name]:
                self._switch(at_s, name, float(value), notes_trips)
        if self._rules:
            self._time_the_rules(tick)
            for current_a in (-1.0, 1.0) if self._holds_at_rest and tick.injected else ():
                self.lets_flow(current_a)
        for path in [path for path in self.held if not self.signals[path]]:
            self._follow_the_flag(path)

    def note_restart(self) -> None:
        """A restart opens the switches, though a silent BMS does not say so."""
        self._reconnect(PATHS)

    def _stopped_by(self, name: str) -> tuple[str, ...]:
        """A BMS with one contactor can only stop both directions."""
        is_one = self.signals[PATHS[0]] == self.signals[PATHS[1]]
        return PATHS if is_one else self._rules[name].opened_paths

    def _hold(self, name: str) -> None:
        now_s = self._connection.clock.now_s()
        self.held |= dict.fromkeys(self._stopped_by(name), name)
        after_s = now_s - self._faults[name][0]
        text = f"the rig cut the load {after_s:.3g} s after the fault of {name} began"
        _log.warning("%s", text)
        self._on_event(Event(now_s, EventKind.DEADLINE, name, text=text, value=round(after_s, 4)))

    def _switch(self, at_s: float, name: str, value: float, notes_trips: bool) -> None:
        before = {path: self.is_closed(path) for path in PATHS}
        self._states[name] = value
        changed = [path for path in PATHS if self.is_closed(path) != before[path]]
        if changed and self.is_closed(changed[0]):
            self._reconnect(changed)
            if self._tripped.intersection(changed):
                self._tripped -= set(changed)
                self._on_event(Event(at_s, EventKind.RECONNECTION, name, "bms"))
        elif changed and notes_trips:
            self._tripped |= set(changed)
            _log.warning("the BMS has opened: %s is %g", name, value)
            self._on_event(Event(at_s, EventKind.TRIP, name, "bms"))

    def _follow_the_flag(self, path: str) -> None:
        """Where nothing tells of the switches, a flag that comes and goes must do."""
        flag = self._connection.bms.latest.get(self._rules[self.held[path]].flag or "")
        if flag == 1:
            self._flagged.add(path)
        elif flag == 0 and path in self._flagged:
            self._reconnect([path])

    def _reconnect(self, paths: Iterable[str]) -> None:
        for path in paths:
            self.held.pop(path, None)
            self._flagged.discard(path)
            for name in [name for name in self._faults if path in self._stopped_by(name)]:
                del self._faults[name]

    def _time_the_rules(self, tick: Tick) -> None:
        emulators = self._connection.emulators
        assert emulators.set_points
        pack, began_s = emulators.set_points.extremes, emulators.written_s[0]
        for name, rule in self._rules.items():
            if rule.quantity == FRAME:
                stands = self._is_lost(rule, tick)
            else:
                is_beyond = rule.excess(rule.measure(pack)) > rule.allowed_error - _SAME
                stands = is_beyond and rule.holds_under(pack.current_a)
            if stands:
                since_s = self._faults.get(name, (began_s,))[0]
                self._faults[name] = since_s, since_s + rule.deadline_s(pack.current_a)
            elif name in self._faults:
                del self._faults[name]

    def _is_lost(self, rule: Rule, tick: Tick) -> bool:
        running = tick.injected.running if tick.injected else ()
        return any(
            isinstance(asked := each.injection, FrameInjection)
            and (
                asked.stop
                or asked.corrupt in rule.rejects
                or (asked.delay_s or 0) > rule.delay_s[1]
            )
            and are_the_same_frame(self._connection.rig.roles, asked.name, rule.frame or "")
            for each in running
        )
