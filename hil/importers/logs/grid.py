"""The text of a log's useful columns, read in one pass. No row is left out in silence."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress, islice
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError
from hil.files.dialect import decimal_marks, is_number, to_numbers_with
from hil.files.rows import SizeLimits, open_pages
from hil.importers.logs.body import SKIP_HINT, Body, listed
from hil.importers.logs.columns import Column, find_maker
from hil.importers.logs.header import Wanted, find_headers, match_columns

LIMITS = SizeLimits("log", text_mb=4000, workbook_mb=2000, lines=20_000_000, sample_mb=1)
NO_READING = "is a sensor's sentinel, not a reading"
_JOINT = "\x1f"
_T = TypeVar("_T")


class Grid:
    """The cells of a log's useful columns.

    Columns are kept as packed text and parsed on demand: which are needed shows only later.
    """

    def __init__(
        self, path: Path, wanted: Wanted, *, sheet: str | None = None, skip_bad_rows: bool = False
    ) -> None:
        self.path, self.skip_bad_rows, self.given = path, skip_bad_rows, wanted.given
        self.notes: list[str] = []
        self._sheets: list[tuple[int, str]] = []
        lines, count = [np.zeros(0, np.int64)], 0
        with open_pages(path, LIMITS) as pages:
            headers = find_headers(path, pages, wanted, sheet)
            self.headers, self.maker = headers[0].names, find_maker(headers[0].names)
            self.columns = match_columns(headers[0], wanted)
            if headers[0].page.name:
                self.notes.append(f"sheet {', then '.join(repr(h.page.name) for h in headers)}")
            bodies = [Body(header, self.columns, wanted, skip_bad_rows) for header in headers]
            for quantity, column in bodies[0].inherited.items():
                self.columns[quantity] = [*self.columns[quantity], column]
            used = {column.index for found in self.columns.values() for column in found}
            self._packed: dict[int, list[str]] = {index: [] for index in used}
            for header, body in zip(headers, bodies, strict=True):
                self._sheets.append((count, header.page.name))
                for numbers, rows in body.blocks():
                    lines.append(np.array(numbers, np.int64))
                    count += len(rows)
                    for index, packed in self._packed.items():
                        packed.append(_pack(list(map(itemgetter(index), rows))))
                if count > LIMITS.lines:
                    raise LIMITS.passed(path, f"{LIMITS.lines:,} lines")
                self.notes += body.notes
        self.lines = np.concatenate(lines)
        if count < 2:
            raise InputError.at(path, "; ".join(["needs at least two rows of values", *self.notes]))

    def blocks(self, column: Column) -> Iterator[list[str]]:
        texts: Iterable[str] = self._packed[column.index]
        # As in `3.7 V`, but only for the unit of the header.
        if column.unit and f" {column.unit}" in self._packed[column.index][0]:
            unit = re.compile(rf"(?<=\d) {re.escape(column.unit)}(?={_JOINT}|$)")
            texts = (unit.sub("", text) for text in texts)
        return (text.split(_JOINT) for text in texts)

    def cells(self, column: Column) -> Iterator[str]:
        return (cell for block in self.blocks(column) for cell in block)

    def sample(self, column: Column) -> list[str]:
        """The first cells that hold something."""
        return list(islice(filter(None, map(str.strip, self.cells(column))), 50))

    def parsed(self, column: Column, parse: Callable[[list[str]], Floats]) -> Floats:
        return np.concatenate([parse(block) for block in self.blocks(column)])

    def numbers(self, column: Column) -> Floats:
        """A column's values in the file's unit, with NaN for what is no number."""
        mark = self._decimal_mark(column)
        values = self.parsed(column, lambda cells: to_numbers_with(cells, mark))
        # Instruments write 9.9E37 for an overload.
        values[np.abs(values) > 1e19] = np.nan
        return values

    def _marks(self, index: int) -> tuple[set[str], set[str]]:
        """The marks that occur in a column, and those that it shows to be decimal."""
        blocks = self._packed[index]
        seen = {mark for mark in ".," if any(mark in text for text in blocks)}
        spread = blocks[:: max(1, len(blocks) // 20)]
        return seen, decimal_marks(cell for text in spread for cell in text.split(_JOINT))

    def _decimal_mark(self, column: Column) -> str:
        """1,234 is read as the rest of its column shows, or else as the other columns do."""
        has_comma = any("," in text for blocks in self._packed.values() for text in blocks)
        seen, sure = self._marks(column.index) if has_comma else (set(), set())
        if not seen or len(sure) == 1:
            return sure.pop() if sure else "."
        every = [self._marks(index) for index in self._packed]
        sure = sure or {mark for _, marks in every for mark in marks}
        possible = sure or {mark for marks, _ in every for mark in marks}
        doubtful = (
            (row, cell)
            for row, cell in enumerate(self.cells(column))
            if re.fullmatch(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*", cell)
        )
        if first := next(doubtful, None):
            what = f"{first[1].strip()!r} in column {column.header!r}"
            if len(possible) > 1:
                cause = "may be thousands or decimals; save the file with one decimal mark"
                raise self.error(f"{what} {cause} and no grouping", first[0])
            if not sure or not seen <= possible:
                how = "decimals" if seen <= possible else "thousands"
                self.notes.append(f"warning: {what} and its like are read as {how}")
        return min(possible)

    def error(self, cause: str, row: int) -> InputError:
        sheet = [name for first, name in self._sheets if first <= row][-1]
        place = f"{self.path}, sheet {sheet!r}" if sheet else self.path
        return InputError.at(place, cause, int(self.lines[row]))

    def require(self, column: Column, values: Floats, what: str = "a number") -> None:
        """Refuses the rows with NaN."""
        if (bad := np.isnan(values)).any():
            is_overload = what == "a number" and is_number(self._cell(column, int(np.argmax(bad))))
            self.refuse(column, bad, NO_READING if is_overload else f"is not {what}")

    def refuse(self, column: Column, bad: Flags, fault: str, context: str = "") -> None:
        """Refuses the first bad row; or, if that is allowed, drops them all and raises Reread."""
        if not bad.any():
            return
        row, lines = int(np.argmax(bad)), listed(self.lines[bad].tolist())
        if not self.skip_bad_rows or (~bad).sum() < 2:
            cause = f"{context}{self._cell(column, row)!r} in column {column.header!r} {fault}"
            more = f" ({lines} like this)" if bad.sum() > 1 else ""
            raise self.error(f"{cause}{more}; {SKIP_HINT}", row)
        self.notes.append(f"warning: {lines} left out, where {column.header!r} {fault}")
        self._keep(~bad)
        raise Reread

    def warn_of_sentinels(self, column: Column, rows: Flags, treatment: str) -> None:
        if rows.any():
            lines, first = listed(self.lines[rows].tolist()), int(np.argmax(rows))
            cause = f"{self._cell(column, first)!r} in column {column.header!r} {NO_READING}"
            self.notes.append(f"warning: {lines} {treatment}: {cause}")

    def _cell(self, column: Column, row: int) -> str:
        return next(islice(self.cells(column), row, None)).strip()[:40]

    def _keep(self, kept: Flags) -> None:
        self.lines = self.lines[kept]
        self._sheets = [(int(kept[:first].sum()), name) for first, name in self._sheets]
        for blocks in self._packed.values():
            flags = iter(kept.tolist())
            cells = (text.split(_JOINT) for text in blocks)
            left = (list(compress(block, list(islice(flags, len(block))))) for block in cells)
            blocks[:] = [_JOINT.join(block) for block in left if block]


class Reread(Exception):
    """A call to read again: rows were dropped, so the columns parsed so far are out of step."""


def _pack(cells: Sequence[str]) -> str:
    text = _JOINT.join(cells)
    if text.count(_JOINT) >= len(cells):
        return _JOINT.join(cell.replace(_JOINT, "?") for cell in cells)
    return text


def settled(read: Callable[[], _T]) -> _T:
    """What `read` gives once it has dropped the last bad row."""
    while True:
        with suppress(Reread):
            return read()
