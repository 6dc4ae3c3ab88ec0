"""The trials of a BMS that has tripped: what must not release it, and what must."""

from __future__ import annotations

from hil.core import trials as names
from hil.core.rules import CURRENT, FRAME
from hil.profiles.actions import Action
from hil.replay.protection.player import Played, StepPlayer
from hil.replay.protection.stimulus import Stimulus
from hil.replay.protection.trials import Trials

TRIPPED_S, LATCHED_S = 3.0, 10.0


class LatchTrials:
    """Plays them for one rule."""

    def __init__(
        self, trials: Trials, player: StepPlayer, stimulus: Stimulus, tick_s: float, usual_s: float
    ) -> None:
        self._trials, self._player, self._stimulus = trials, player, stimulus
        self._rule, self._tick_s, self._usual_tick_s = stimulus.rule, tick_s, usual_s
        self._latched_s = max(LATCHED_S, 3 * self._rule.delay_s[1])

    def release(self) -> Played[None]:
        """Keep the fault, then take it away in the stages that the rule's release has."""
        rule, stimulus, trials, hold = self._rule, self._stimulus, self._trials, self._player.hold
        release, is_current = rule.release, rule.quantity == CURRENT
        if not is_current:
            fault = trials.injections(stimulus.outside)
            yield from hold(names.TRIPPED, TRIPPED_S + trials.slack_s, inject=fault)
        if release is None:
            return
        within_s, inject = trials.release_within_s + trials.slack_s, []
        if release.steps:
            yield from hold(names.LATCHED, self._latched_s)
            if self._only_asks_to_connect(release.steps):
                yield Action("connect", is_bare=True)
                yield from hold(names.LATCHED, LATCHED_S)
            yield from trials.perform(release.steps)
        elif release.level is not None and not is_current:
            unmet, met = (stimulus.beside(release.level, side) for side in (1, -1))
            if rule.excess(unmet) < -rule.allowed_error:
                latched_s = 2 * within_s if release.after_s else self._latched_s
                yield from hold(names.LATCHED, latched_s, inject=trials.injections(unmet))
            inject = trials.injections(met)
        tick_s = max(self._tick_s, min(self._usual_tick_s, within_s / 50))
        yield from hold(
            names.RELEASE, within_s, tick_s=tick_s, inject=inject, until=trials.is_released
        )

    def challenge(self) -> Played[None]:
        """Perform a latch's release while the fault stands."""
        rule, trials, player = self._rule, self._trials, self._player
        # An open switch ends a fault that needs a current, and a lost frame may carry the release.
        if (
            not (rule.opens and rule.release and rule.release.steps)
            or rule.path
            or rule.quantity == FRAME
        ):
            return
        with player.injecting(trials.injections(self._stimulus.outside)):
            yield from player.hold(names.CHALLENGE, rule.delay_s[1] + trials.slack_s)
            yield from trials.perform(rule.release.steps)
            yield from player.hold(names.CHALLENGE, LATCHED_S + 2 * rule.deadline_s())
        yield from trials.settle(has_answered=True)

    def _only_asks_to_connect(self, release: str) -> bool:
        """Whether `connect` surely does not hold the release too."""
        maps = [role.map for role in self._stimulus.rig.roles.values()]
        connect, clear = (
            [step.write for each in maps for step in each.steps[name] if step.write is not None]
            for name in ("connect", release)
        )
        return self._rule.opens and len(connect) == 1 and connect[0] not in clear
