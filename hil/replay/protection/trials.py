"""One trial of a rule: the BMS is made ready, is given the fault, and is watched."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from statistics import median

from hil.core import trials as names
from hil.core.switches import PATHS
from hil.profiles.actions import Action
from hil.profiles.injection import Injection
from hil.replay.gate import LoadGate
from hil.replay.protection.player import Played, StepPlayer
from hil.replay.protection.stimulus import Stimulus
from hil.rig.connection import Connection

LEAD_IN_S = 1.0
_WAIT = "wait"


class NotReadyError(Exception):
    """Nothing has brought the BMS back, so no further trial can be made."""


class Trials:
    """Makes trials, and learns the way by which this BMS comes back from one."""

    def __init__(
        self,
        connection: Connection,
        gate: LoadGate,
        player: StepPlayer,
        stimulus: Stimulus,
        tick_s: float,
    ) -> None:
        self._bms, self._rig, self.now_s = connection.bms, connection.rig, connection.clock.now_s
        self._gate, self._player, self._stimulus, self._rule = gate, player, stimulus, stimulus.rule
        self._tick_s = tick_s
        release = self._rule.release
        ways = [(release and release.steps) or _WAIT, "clear_faults", "disconnect", "reset"]
        self._ways = [
            way for way in dict.fromkeys(ways) if way == _WAIT or self._rig.has_steps(way)
        ]
        self.began_s = 0.0
        """When the last trial's fault began."""

    @property
    def is_flagged(self) -> bool:
        return self._bms.latest.get(self._rule.flag or "") == 1

    @property
    def is_open(self) -> bool:
        """Whether all that the rule opens is open, as far as anything shows it."""
        gate = self._gate
        return not any(
            gate.is_closed(path) for path in self._rule.opened_paths if gate.signals[path]
        )

    def has_answered(self) -> bool:
        return self.is_flagged if self._rule.flag else self.is_open

    def is_released(self) -> bool:
        return all(map(self._gate.is_closed, self._rule.opened_paths)) and not self.is_flagged

    def is_ready(self) -> bool:
        gate = self._gate
        return all(map(gate.is_closed, PATHS)) and not (self.is_flagged or gate.held)

    @property
    def reports_s(self) -> list[float]:
        """When the signal that answers the rule last came."""
        name = self._rule.flag or self._gate.signals[self._rule.opened_paths[0]][0]
        return list(self._bms.heard_s[name])

    @property
    def slack_s(self) -> float:
        """How much later than it is given an answer may be seen."""
        signals = [
            self._rule.flag,
            *(name for each in self._gate.signals.values() for name in each),
        ]
        heard_s = [self._bms.heard_s[name] for name in signals if name]
        pause_s = max((b - a for each in heard_s for a, b in pairwise(each)), default=0.0)
        rig = self._rig
        lag_s = 0.0 if rig.virtual else rig.file.accuracy.lag_s
        return 2 * (pause_s + self._tick_s) + self._stimulus.period_s + lag_s

    def provoke(
        self,
        name: str,
        value: float,
        hold_s: float,
        until: Callable[[], bool],
        *,
        channel: int | None = None,
        load_a: float | None = None,
        report_after_s: float | None = None,
        instead: Injection | None = None,
    ) -> Played[bool]:
        """Hold a value on a BMS that is ready. A report can be made to fall so long after that."""
        player, stimulus, tick_s = self._player, self._stimulus, self._tick_s
        load_a = stimulus.own_load_a if load_a is None else load_a
        yield from self.make_ready()
        if load_a:
            yield from player.hold("lead-in", LEAD_IN_S, load_a=load_a)
        if report_after_s is not None:
            yield from self._await_phase(report_after_s, load_a)
        self.began_s = self.now_s()
        inject = [instead] if instead else self.injections(value, channel)
        return (
            yield from player.hold(
                name, hold_s, tick_s=tick_s, load_a=load_a, inject=inject, until=until
            )
        )

    def injections(self, value: float, channel: int | None = None) -> list[Injection]:
        """What presents a value, on the middle channel unless another is given."""
        channels = self._stimulus.channels
        channel = channel or (channels[len(channels) // 2] if channels else None)
        return self._stimulus.injections(value, channel, self._player.state)

    def settle(self, *, has_answered: bool, tick_s: float | None = None) -> Played[bool]:
        """Let a late answer come, and the BMS's counters run down. Returns whether it answered."""
        answers = [has_answered]

        def watch() -> bool:
            answers[0] |= self.has_answered()
            return False

        held_s = min(self.now_s() - self.began_s, self._rule.delay_s[1])
        wait_s = max(held_s, self.began_s + self._rule.deadline_s() - self.now_s())
        yield from self._player.hold(
            names.SETTLE, wait_s + self.slack_s, tick_s=tick_s, until=watch
        )
        return answers[0]

    def perform(self, list_name: str) -> Played[None]:
        """Perform a list, and ask the BMS to connect again."""
        yield Action(list_name, is_bare=True)
        if list_name != "connect" and self._rig.has_steps("connect"):
            yield from self._player.hold("recovery", self.slack_s)
            yield Action("connect", is_bare=True)

    @property
    def release_within_s(self) -> float:
        release = self._rule.release
        return release.after_s[1] if release and release.after_s else self._rig.file.ready_timeout_s

    def make_ready(self) -> Played[None]:
        """Try each way until the BMS is connected and its flag is down. That one is then first."""
        if self.is_ready():
            return
        patience_s = max(self.release_within_s, self._rig.file.ready_timeout_s) + self.slack_s
        for way in self._ways:
            if way != _WAIT:
                yield from self.perform(way)
            if (yield from self._player.hold("recovery", patience_s, until=self.is_ready)):
                self._ways.sort(key=lambda other: other != way)
                return
        raise NotReadyError

    def _await_phase(self, report_after_s: float, load_a: float) -> Played[None]:
        """Wait until a report is due that long from now."""
        hold, tick_s = self._player.hold, self._tick_s
        seen_s = self.now_s()

        def has_reported_often() -> bool:
            return sum(at_s > seen_s for at_s in self.reports_s) >= 4

        # In lockstep, only fine ticks show the reports' own period.
        yield from hold(
            "lead-in", 3 * self.slack_s, tick_s=tick_s, load_a=load_a, until=has_reported_often
        )
        recent_s = [at_s for at_s in self.reports_s if at_s > seen_s]
        if len(recent_s) > 1:
            period_s = median(b - a for a, b in pairwise(recent_s))
            wait_s = math.fmod(recent_s[-1] - report_after_s - self.now_s(), period_s) + period_s
            yield from hold("lead-in", wait_s, tick_s=tick_s, load_a=load_a)
