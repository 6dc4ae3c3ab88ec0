"""A pack's cells, drawn from a table that `hil grade` wrote."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.battery.grading import GRADES
from hil.battery.pack import RESISTANCE_GAIN_PER_FADE, Pack
from hil.errors import InputError
from hil.files import nearest
from hil.files.dialect import folded
from hil.files.sheet import SheetTable, read_table

_POSSIBLE_SHARE = (0.3, 1.2)


@dataclass(frozen=True)
class GradedCells:
    """Each graded cell's capacity and resistance, as factors on a new cell's."""

    table: str
    by_grade: tuple[tuple[tuple[float, float], ...], ...]
    grades: tuple[str, ...] = ("high",)

    @classmethod
    def from_table(
        cls,
        path: str | PathLike[str],
        *,
        rated_ah: float,
        capacity: str = "capacity_ah",
        resistance: str | None = None,
        where: dict[str, str] | None = None,
    ) -> GradedCells:
        """Reads the cells from a graded table.

        `rated_ah` is the table's cell when new. `where` keeps the rows with these values.
        """
        table = read_table(Path(path))
        grades = np.char.lower(np.array(table.column("grade"), str))
        kept = np.isin(grades, GRADES)
        for column, value in (where or {}).items():
            kept &= np.array([folded(text) for text in table.column(column)], str) == folded(value)
        if not kept.any():
            raise InputError.at(path, "has no graded row" + (f" with {where}" if where else ""))
        share = table.numbers(capacity) / rated_ah
        least, most = _POSSIBLE_SHARE
        cause = f"is not {least:.0%} to {most:.0%} of the rated {rated_ah:g} Ah"
        _refuse(table, capacity, kept & ~((least <= share) & (share <= most)), cause)
        factor = 1 + RESISTANCE_GAIN_PER_FADE * np.maximum(1 - share, 0)
        if resistance:
            # A tester's resistance is not the model's, so only its ratio to the median is used.
            measured = table.numbers(resistance)
            _refuse(table, resistance, kept & ~(measured > 0), "is not a number above 0")
            factor = np.median(factor[kept]) * measured / np.median(measured[kept])
        pairs = np.column_stack([share, factor])
        by_grade = (map(tuple, pairs[kept & (grades == grade)].tolist()) for grade in GRADES)
        return cls(str(path), tuple(map(tuple, by_grade)))

    def of_grades(self, *grades: str) -> GradedCells:
        """These cells with a grade for each series group. The last holds for all that are left."""
        for grade in grades or [""]:
            if grade not in GRADES:
                raise InputError(f"there is no grade {grade!r}; {nearest(grade, GRADES)}")
            if not self.by_grade[GRADES.index(grade)]:
                raise InputError.at(self.table, f"has no cell of grade {grade}")
        return replace(self, grades=grades)

    def put_in(self, pack: Pack, seed: int) -> Pack:
        """The pack with cells drawn at random. One is used again only once its grade runs out."""
        grades: Sequence[str] = (self.grades + self.grades[-1:] * pack.series)[: pack.series]
        random, factors = np.random.default_rng(seed), np.empty((pack.series, pack.parallel, 2))
        for grade in dict.fromkeys(grades):
            groups = np.array(grades) == grade
            stock: Floats = random.permutation(np.array(self.by_grade[GRADES.index(grade)]))
            factors[groups] = np.resize(stock, factors[groups].shape)
        capacity, resistance = np.moveaxis(factors, 2, 0).copy()
        return replace(pack, capacity_factor=capacity, resistance_factor=resistance)

    def __format__(self, _: str) -> str:
        return f"{' + '.join(self.grades)} of {Path(self.table).name}"


def _refuse(table: SheetTable, column: str, wrong: np.ndarray, cause: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        value = table.column(column)[row]
        raise InputError.at(table.path, f"{column} {value[:40]!r} {cause}", table.lines[row])
