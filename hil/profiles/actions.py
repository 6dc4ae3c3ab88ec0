"""What a step's `do` asks of the rig, and the lists that take a BMS away and bring it back."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from hil.profiles.steps import Step

LEAVING_LISTS = ("sleep", "disconnect")
"""After one of these the BMS stays away, and no load may flow."""
_BACK_FROM = {"sleep": ("wake", "reset", "forget"), "disconnect": ("connect", "reset", "forget")}


class Action(NamedTuple):
    """A list of steps that is to be performed before the next tick."""

    list_name: str
    away_after: str | None = None
    """The list that keeps the BMS away once this one is done, if one does."""
    is_bare: bool = False
    """Only the list is performed: the BMS is neither connected nor waited for."""

    def then(self, list_name: str) -> Action:
        """The action that follows this one."""
        away = self.away_after
        if away and list_name in _BACK_FROM[away]:
            return Action(list_name)
        is_leaving = list_name in LEAVING_LISTS and away != "sleep"
        return Action(list_name, list_name if is_leaving else away)


def check_load_may_flow(step: Step, last: Action) -> None:
    """Raise if the step has a load, and that action has left the BMS away."""
    if (away := last.away_after) and not (step.rest_s or step.repeat):
        ways_back = " or ".join(f"do: {name}" for name in _BACK_FROM[away][:2])
        cause = f"no load may flow after do: {away}; first {ways_back}"
        raise step.error(f"step {step.name or step.kind!r}: {cause}", step.kind)


def check_actions(steps: Iterable[Step], last: Action = Action("")) -> Action:  # noqa: B008
    """The same for all steps, before any is played. Returns their last action."""
    for step in steps:
        last = reduce(Action.then, step.do, last)
        check_load_may_flow(step, last)
        # A second pass begins where the first has ended.
        for _ in range(1 if step.repeat == 1 else 2):
            last = check_actions(step.steps, last)
    return last
