"""What a step's `do` asks of the rig, and the lists that take a BMS away and bring it back."""

from __future__ import annotations

from typing import NamedTuple

LEAVING_LISTS = ("sleep", "disconnect")
"""After one of these the BMS stays away, and no load may flow."""
_BACK_FROM = {"sleep": ("wake", "reset", "forget"), "disconnect": ("connect", "reset", "forget")}


class Action(NamedTuple):
    """A list of steps that is to be performed before the next tick."""

    list_name: str
    away_after: str | None = None
    """The list that keeps the BMS away once this one is done, if one does."""

    def then(self, list_name: str) -> Action:
        """The action that follows this one."""
        away = self.away_after
        if away and list_name in _BACK_FROM[away]:
            return Action(list_name)
        is_leaving = list_name in LEAVING_LISTS and away != "sleep"
        return Action(list_name, list_name if is_leaving else away)


def ways_back(away: str) -> str:
    return " or ".join(f"do: {name}" for name in _BACK_FROM[away][:2])
