"""The dialect of people's tables: the delimiter, the decimal mark and the spelling of names."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hil.arrays import Floats

_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A true minus, spaces that do not break, and the full-width forms of East Asian keyboards.
_PLAIN_MARKS = {0x2212: 0x2D, 0xA0: 0x20, 0x202F: 0x20} | {0xFEE0 + n: n for n in range(0x21, 0x7F)}
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|min|max|합계|평균):?", re.IGNORECASE)
_SAMPLE_ROWS = 200


def folded(name: str) -> str:
    """A name without what differs between typists: case, spacing and the forms of its letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def summary_name(row: Iterable[str]) -> str:
    """The row's first word if that names a sum, a mean or the like; else nothing."""
    first = next(filter(None, map(str.strip, row)), "")
    return first if _SUMMARY.fullmatch(first) else ""


def find_delimiter(text: str) -> str:
    """The delimiter that a `sep=` line names, or else that which leaves the most numbers whole."""
    if named := re.match(r'"?sep=([^\r\n"])"?[\r\n]', text):
        return named[1]

    def merit(delimiter: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=delimiter)
        rows = [row for row in itertools.islice(reader, _SAMPLE_ROWS) if len(row) > 1]
        return sum(is_number(cell) for row in rows for cell in row), len(rows)

    # The comma comes last, so that it loses a tie: it may be a decimal mark.
    return max("\t;|,", key=merit)


def is_number(text: str) -> bool:
    return not math.isnan(_number(text))


def to_numbers(cells: Sequence[str]) -> Floats:
    """One column as numbers, with NaN for what is no finite number.

    The mark in 1,234 is a decimal mark, unless the rest of the column shows it to be grouping.
    """
    values = np.array([_number(cell) for cell in cells], float)
    for row in _grouped_rows([cell.strip() for cell in cells], values):
        values[row] = round(1000 * values[row])
    return values


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some number shows beyond doubt to be decimal; 1,234 shows nothing."""
    marks = set()
    for cell in map(str.strip, cells):
        mark = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
        is_new = mark and mark not in marks and cell.count(mark) == 1
        if is_new and not _EITHER_WAY.fullmatch(cell) and is_number(cell):
            marks.add(mark)
    return marks


def to_numbers_with(cells: Sequence[str], decimal_mark: str) -> Floats:
    """Like `to_numbers`, but quick, for cells whose decimal mark is known."""
    other = "." if decimal_mark == "," else ","
    text = "\n".join(cells)
    # Python would read 1_0 as ten.
    if other not in text and "_" not in text:
        plain = cells if decimal_mark == "." else text.replace(",", ".").split("\n")
        with contextlib.suppress(ValueError):
            if len(values := np.array(plain, float)) == len(cells):
                return np.where(np.isfinite(values), values, np.nan)
    bare = (c.replace(other, "") if _EITHER_WAY.fullmatch(c.strip()) else c for c in cells)
    return np.array([_number(cell) for cell in bare], float)


def _grouped_rows(cells: list[str], values: Floats) -> Iterator[int]:
    ambiguous = {row for row, cell in enumerate(cells) if _EITHER_WAY.fullmatch(cell)}
    sure = [row for row in np.flatnonzero(np.isfinite(values)) if row not in ambiguous]
    if not sure:
        return
    marks = {mark for row in sure for mark in re.findall(r"([.,])\d*$", cells[row])}
    typical = statistics.median(abs(values[row]) for row in sure)
    for row in ambiguous:
        mark = cells[row][-4]
        may_group = mark not in marks and (mark == "," or "," in marks)
        # Whole numbers of four digits show a column that does not group at all.
        if may_group and typical > 30 * abs(values[row]) and (marks or typical < 1000):
            yield row


def _number(text: str) -> float:
    text = text.strip() if text.isascii() else text.translate(_PLAIN_MARKS).strip()
    if not _NUMBER.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return math.nan
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else math.nan
