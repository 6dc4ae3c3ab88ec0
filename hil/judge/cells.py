"""Applies a check to every cell of an array, and keeps the worst verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from hil.judge.verdict import Outcome, Verdict

_MOST_NAMED = 12


class WorstCell(NamedTuple):
    """The verdict on the cell that did worst, and which cells did not pass."""

    number: int
    verdict: Verdict
    not_passed: list[int]
    cells: int

    @property
    def remark(self) -> str:
        if not self.not_passed:
            return f"That is cell {self.number}, counted from 1: the worst of {self.cells}."
        named = ", ".join(map(str, self.not_passed[:_MOST_NAMED]))
        more = " and more" * (len(self.not_passed) > _MOST_NAMED)
        return (
            f"That is cell {self.number}, counted from 1. Of {self.cells} cells, "
            f"{len(self.not_passed)} did not pass: {named}{more}."
        )

    def verdict_on(self, array: str) -> Verdict:
        """The verdict as one on the whole array, whichever cell is the worst this time."""
        headline, *rest = self.verdict.message.splitlines()
        return replace(self.verdict, check=array, message="\n".join([headline, self.remark, *rest]))


def worst_cell(cells: int, judge: Callable[[int], Verdict]) -> WorstCell:
    """Judge each cell by its number, counted from 1."""
    # A verdict holds all its samples, so only what ranks it is kept.
    ranks = {}
    for number in range(1, cells + 1):
        verdict = judge(number)
        margin = verdict.worst.margin if verdict.worst else -math.inf
        ranks[number] = (verdict.passed, verdict.outcome is not Outcome.FAILED, margin)
    worst = min(ranks, key=ranks.__getitem__)
    return WorstCell(worst, judge(worst), [n for n in ranks if not ranks[n][0]], cells)
