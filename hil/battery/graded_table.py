"""Grading a user's table: which rows can be graded, in which groups, and why the rest cannot."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Floats, Ints
from hil.battery.grading import GRADES, Grading, grade_cells
from hil.errors import InputError
from hil.files.dialect import folded, summary_name
from hil.files.sheet import SheetTable

Second = Literal["ocv", "resistance"]
_ADDED = ("score", "grade", "reason")
_FEWEST_CELLS = 3
# Multiples of a group's median. They are wide where a worn cell may lie, and narrow where a slip
# of the unit or the decimal mark would pass for the best cell.
_POSSIBLE = {"capacity": (1 / 200, 5.0), "ocv": (1 / 3, 2.0), "resistance": (1 / 20, 200.0)}
_HIGHEST_CELL_V = 5.0


@dataclass(frozen=True, eq=False)
class Group:
    """The graded cells of one group."""

    name: str
    rows: Ints
    capacity: Floats
    second: Floats
    grading: Grading


@dataclass(frozen=True, eq=False)
class GradedTable:
    """A user's table, with its graded groups and the reasons why other rows have no grade."""

    table: SheetTable
    groups: list[Group]
    reasons: dict[int, str]
    """Why a row is ungraded, by its index."""

    def text_rows(self) -> list[list[str]]:
        """The header and every row, with score, grade and reason after the table's own columns."""
        added = {row: ["", "", reason] for row, reason in self.reasons.items()}
        for group in self.groups:
            results = zip(group.rows, group.grading.score, group.grading.grade, strict=True)
            added |= {row: [f"{score:.3f}", GRADES[grade], ""] for row, score, grade in results}
        headers = list(self.table.headers)
        for index, header in enumerate(headers):
            if header.lower() in _ADDED:
                while header.lower() in (name.lower() for name in headers):
                    header = f"previous_{header}"
                headers[index] = header
        return [[*headers, *_ADDED], *(row + added[n] for n, row in enumerate(self.table.rows))]


def grade_table(
    table: SheetTable,
    capacity: str,
    second: str,
    kind: Second,
    *,
    high_is_good: bool,
    group: str | None,
) -> GradedTable:
    """Grades the rows of a table. `capacity`, `second` and `group` name columns."""
    names = [name for name in (capacity, second, group) if name is not None]
    if len({table.index(name) for name in names}) < len(names):
        raise InputError.at(table.path, f"one column cannot serve twice: {', '.join(names)}")
    first, other = _Input(table, capacity, "capacity"), _Input(table, second, kind)
    members, reasons = defaultdict(list), {}
    first_spelling: dict[str, str] = {}
    for row, name in enumerate([""] * len(table.rows) if group is None else table.column(group)):
        if row in table.overlong:
            reasons[row] = "the row has more values than the header; is a comma a decimal mark?"
        elif summary_name(table.rows[row]):
            reasons[row] = "the row is a summary, not a cell"
        elif group is not None and not name:
            reasons[row] = f"{group} is missing"
        else:
            members[first_spelling.setdefault(folded(name), " ".join(name.split()))].append(row)

    groups = []
    for name, rows in members.items():
        for faults in (first.faults(rows), other.faults(rows)):
            for row, fault in faults.items():
                reasons[row] = f"{reasons[row]}; {fault}" if row in reasons else fault
        sound = np.array([row for row in rows if row not in reasons], np.int64)
        if len(sound) < _FEWEST_CELLS:
            few = f"fewer than {_FEWEST_CELLS} usable cells to compare"
            reasons |= dict.fromkeys(sound.tolist(), few)
            continue
        inputs = first.values[sound], other.values[sound]
        groups.append(Group(name, sound, *inputs, grade_cells(*inputs, high_is_good=high_is_good)))
    if not groups:
        raise InputError.at(table.path, f"{reasons[0]}; no row can be graded", table.lines[0])
    return GradedTable(table, groups, dict(sorted(reasons.items())))


class _Input:
    def __init__(self, table: SheetTable, name: str, kind: str) -> None:
        self._header, self._kind = table.headers[table.index(name)], kind
        self._texts, self.values = table.column(name), table.numbers(name)

    def faults(self, rows: list[int]) -> dict[int, str]:
        """What is wrong with the values of one group, by row."""
        values = self.values[rows]
        positive = np.sort(values[values > 0])
        # A value that is there: halfway between Ah and mAh would suit neither.
        median = float(positive[(len(positive) - 1) // 2]) if positive.size else np.nan
        least, most = (factor * median for factor in _POSSIBLE[self._kind])
        if self._kind == "ocv" and median < _HIGHEST_CELL_V - 0.5:
            most = min(most, _HIGHEST_CELL_V)
        faulty = (row for row in rows if not least <= self.values[row] <= most)
        return {row: f"{self._header} {self._fault(row, median)}" for row in faulty}

    def _fault(self, row: int, median: float) -> str:
        text, value = self._texts[row][:30], self.values[row]
        if not text:
            return "is missing"
        if np.isnan(value):
            return f"is {text!r}, which is not a number"
        if value <= 0:
            return f"is {text}, but must be above 0"
        return f"is {text}, too far from the median of {median:g}: a wrong unit, or a dead cell?"
