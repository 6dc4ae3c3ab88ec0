"""Tables of text, in CSV or xlsx, read as people save them and written safe for a spreadsheet."""

from __future__ import annotations

import csv
import gzip
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError, nearest
from hil.files.dialect import find_delimiter, is_number, to_numbers
from hil.files.rows import (
    NOT_TEXT,
    Numbered,
    SizeLimits,
    TextPage,
    WorkbookPage,
    cell_text,
    filled_width,
    named_page,
    open_pages,
)
from hil.files.text import replacing

LIMITS = SizeLimits("table", text_mb=50, workbook_mb=200, lines=1_000_000, sample_mb=50)
_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class SheetTable:
    """A table of text under its headers.

    Every row has a cell for each header. Only empty rows, and titles, are left out.
    """

    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    """Each row's first line in the file."""
    notes: list[str]
    """What was guessed or passed over."""
    overlong: frozenset[int]
    """The indices of rows with more commas than the header, whose values may have slipped."""

    def index(self, name: str) -> int:
        """A column's index. Case and spacing count only where they tell two headers apart."""
        found = [n for n, header in enumerate(self.headers) if header == name]
        found = found or [n for n, header in enumerate(self.headers) if _key(header) == _key(name)]
        if not found:
            hint = nearest(name, [header[:60] for header in self.headers if header])
            raise InputError.at(self.path, f"has no column {name!r}; {hint}")
        if len(found) > 1:
            raise InputError.at(self.path, f"has {len(found)} columns named {name!r}; rename one")
        return found[0]

    def column(self, name: str) -> list[str]:
        """A column's values, without the spaces around them."""
        index = self.index(name)
        return [row[index].strip() for row in self.rows]

    def numbers(self, name: str) -> Floats:
        """A column as numbers: NaN where a cell is no finite number, or its row is overlong."""
        values = to_numbers(self.column(name))
        values[list(self.overlong)] = np.nan
        return values


def _key(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def read_table(path: Path, sheet: str | None = None) -> SheetTable:
    """Reads CSV or xlsx. `sheet` names a workbook's sheet; by default, the first with a table."""
    notes: list[str] = []
    with open_pages(path, LIMITS) as pages:
        page, delimiter = _choose_page(path, pages, sheet, notes), ""
        if isinstance(page, TextPage):
            if "\0" in page.start:
                line = page.start.count("\n", 0, page.start.index("\0")) + 1
                raise InputError.at(path, f"holds a zero byte, so it {NOT_TEXT}", line)
            if page.guess:
                advice = "if names look wrong, save it as UTF-8"
                notes.append(f"not plain UTF-8, so read as {page.guess}; {advice}")
            delimiter = find_delimiter(page.start)
        numbered = _whole(page, delimiter)
    if not numbered:
        raise InputError.at(path, "is empty")
    at = _header_index([row for _, row in numbered[:200]])
    (header_line, headers), body = numbered[at], numbered[at + 1 :]
    if not body:
        raise InputError.at(path, "has a header, but no rows", header_line)
    if at:
        notes.append(f"the header is line {header_line}; what is above it is left out")
    if not page.is_ended:
        notes.append(f"line {body[-1][0]} has no line end: check that its last value is whole")
    width = max(filled_width(row) for _, row in numbered[at:])
    overlong = (n for n, (_, row) in enumerate(body) if filled_width(row) > len(headers))
    return SheetTable(
        path,
        [header.strip() for header in _padded(headers, width)],
        [_padded(row, width) for _, row in body],
        [line for line, _ in body],
        notes,
        frozenset(overlong if delimiter == "," else ()),
    )


def _choose_page(
    path: Path, pages: Sequence[TextPage | WorkbookPage], sheet: str | None, notes: list[str]
) -> TextPage | WorkbookPage:
    if sheet is not None:
        return named_page(path, pages, sheet)
    shown = [page for page in pages if not page.is_hidden]
    if not shown:
        raise InputError.at(path, "is empty")
    if len(shown) == 1:
        return shown[0]
    tables = (page for page in shown if sum(_filled(row) > 1 for _, row in page.head("")) > 1)
    page = next(tables, shown[0])
    notes.append(f"read sheet {page.name!r}, one of {len(shown)}")
    return page


def _whole(page: TextPage | WorkbookPage, delimiter: str) -> Numbered:
    numbered: Numbered = []
    width = 0
    for lines, rows in page.blocks(delimiter):
        numbered += [pair for pair in zip(lines, rows, strict=True) if filled_width(pair[1])]
        width = max(width, *map(len, rows))
        if width * len(numbered) > _MOST_CELLS:
            raise LIMITS.passed(page.path, f"{_MOST_CELLS:,} cells")
    return numbered


def _header_index(rows: list[list[str]]) -> int:
    """The fullest row above the first full row with a number. Titles are shorter."""
    sizes = [_filled(row) for row in rows]
    numeric = [n for n, row in enumerate(rows) if any(map(is_number, row))]
    usual = statistics.median_high([sizes[n] for n in numeric] or sizes)
    wide = next(n for n, size in enumerate(sizes) if size >= min(usual, 2))
    first = next((n for n in numeric if n > wide and sizes[n] >= usual), len(rows))
    worded = [n for n in range(wide, first) if n not in numeric] or range(wide, first)
    return max(worded, key=sizes.__getitem__)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def write_table(path: Path, rows: Iterable[Sequence[str]], *, inputs: Iterable[Path] = ()) -> None:
    """Writes the header and the rows, as xlsx if the name says so, else as CSV in UTF-8."""
    with replacing(path, inputs=inputs) as scratch:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(scratch, rows)
            return
        opener = gzip.open if path.suffix.lower() == ".gz" else open
        with opener(scratch, "wt", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(
                map(_escape_formula, row) for row in rows
            )


def _escape_formula(cell: str) -> str:
    """The cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    # The writer does not quote a lone carriage return, which would start a new row.
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    bare = cell.strip()
    return f"'{cell}" if len(bare) > 1 and bare[0] in "=+-@" and not is_number(bare) else cell


def _write_workbook(path: Path, rows: Iterable[Sequence[str]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    for line, row in enumerate(rows, 1):
        for column, text in enumerate(row, 1):
            cell = book.worksheets[0].cell(line, column)
            if _is_plain_number(text):
                cell.value = float(text)
            elif text:
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", text)
                cell.data_type = "s"  # never a formula
    book.save(path)


def _is_plain_number(text: str) -> bool:
    """Whether a float keeps the text: not so for 007, 1E5 or a long serial number."""
    try:
        shortest = cell_text(float(text))
    except ValueError:
        return False
    return is_number(text) and shortest in (text, "." in text and text.rstrip("0").rstrip("."))
