"""What fits into a rig's night."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.errors import InputError

_UNITS_S = {"d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = r"(\d+(?:\.\d+)?) *(d|h|min|m|s) *"


@dataclass
class Choice:
    """The tests that fit into a budget, and those that do not."""

    tests: list[str] = field(default_factory=list)
    """In the order in which to run them."""
    left_out: dict[str, str] = field(default_factory=dict)
    """With the reason."""


def seconds_in(budget: str) -> float:
    text = budget.strip().lower()
    total_s = sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_PART, text))
    if not re.fullmatch(f"(?:{_PART})+", text) or total_s <= 0:
        raise InputError(f"--budget is {budget!r}; give a time above 0, such as 10h, 90m or 7h30m")
    return total_s


def choose(
    plan: Sequence[Mapping[str, Any]],
    last_judged: Mapping[str, tuple[int, float]],
    budget_s: float,
    among: Sequence[str] | None = None,
) -> Choice:
    """The tests that fit, from the rows of `pytest --plan`. Longest without a verdict comes first.

    Tests that share a replay go together, and pay for it once.
    """
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in plan:
        groups.setdefault(row.get("shared_replay") or row["test"], []).append(row)

    def past(row: Mapping[str, Any]) -> tuple[int, float]:
        return last_judged.get(row["test"], (0, 0.0))

    choice, left_s = Choice(), budget_s
    for rows in sorted(groups.values(), key=lambda rows: min(past(row)[0] for row in rows)):
        tests = [row["test"] for row in rows if among is None or row["test"] in among]
        # The plan sees only a test's first replay; the last run saw them all.
        planned_s = sum(row["duration_s"] or 0 for row in rows)
        cost_s = max(planned_s, sum(past(row)[1] for row in rows))
        # One that the rig cannot run costs nothing, and its skip gives the reason.
        if cost_s <= left_s or not planned_s:
            choice.tests += tests
            left_s -= cost_s if tests and planned_s else 0
        else:
            why = "more than the whole budget" if cost_s > budget_s else "more than was left"
            choice.left_out |= dict.fromkeys(tests, f"it takes {cost_s / 60:.0f} min, {why}")
    return choice
