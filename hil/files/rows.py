"""A CSV file, gzipped or not, or the sheets of a workbook, as rows of text within set limits."""

from __future__ import annotations

import csv
import datetime
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from hil.errors import InputError, nearest
from hil.files.encoding import find_encoding
from hil.files.text import MB

Row = list[str]
Numbered = list[tuple[int, Row]]
Block = tuple[Sequence[int], list[Row]]
"""Rows that follow each other, empty ones too, and each one's first line."""

NOT_TEXT = "is neither CSV text nor xlsx; save or export it as CSV in UTF-8"
_GZIP_MARK, _ZIP_MARK, _OLD_EXCEL_MARK = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HEAD_LINES = 2000
_BLOCK_ROWS = 500
_MOST_SHARED_MB = 100
"""Of a workbook's parts other than its sheets, which are held in memory whole."""


@dataclass(frozen=True)
class SizeLimits:
    """The greatest sizes at which a kind of file is read."""

    what: str
    text_mb: int
    """Both as stored and unpacked."""
    workbook_mb: int
    lines: int
    sample_mb: int
    """The encoding is judged on this much."""

    def passed(self, path: Path, limit: str) -> InputError:
        return InputError.at(path, f"has over {limit}, the limit for a {self.what}; split it")


def filled_width(row: Row) -> int:
    """The number of cells up to the last that holds something."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip().strip("\0\x1a")), 0)


@contextmanager
def open_pages(path: Path, limits: SizeLimits) -> Iterator[Sequence[TextPage | WorkbookPage]]:
    """The one page of a text file, or a page for each sheet."""
    try:
        with ExitStack() as stack:
            if path.exists() and not path.is_file():
                raise InputError.at(path, "cannot be read: it is a folder, a pipe or a device")
            if path.stat().st_size > limits.text_mb * MB:
                raise limits.passed(path, f"{limits.text_mb} MB")
            raw: io.BufferedReader | gzip.GzipFile = stack.enter_context(path.open("rb"))
            if raw.peek(2).startswith(_GZIP_MARK):
                raw = stack.enter_context(gzip.GzipFile(fileobj=raw))
            if raw.peek(4).startswith(_OLD_EXCEL_MARK):
                raise InputError.at(path, "is an old or encrypted Excel file; save it as xlsx")
            if raw.peek(4).startswith(_ZIP_MARK):
                yield _sheets(path, raw, limits, stack)
            else:
                yield [TextPage(path, raw, limits)]
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError.at(path, "is a gzip file that is cut short or damaged") from None
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}") from None


def named_page(
    path: Path, pages: Sequence[TextPage | WorkbookPage], name: str
) -> TextPage | WorkbookPage:
    names = [page.name for page in pages]
    if names == [""]:
        raise InputError.at(path, f"is no workbook, so it has no sheet {name!r}")
    if name not in names:
        raise InputError.at(path, f"has no sheet {name!r}; {nearest(name, names)}")
    return pages[names.index(name)]


class TextPage:
    """The rows of a text file, which is one page."""

    name = ""
    is_hidden = False

    def __init__(
        self, path: Path, raw: io.BufferedReader | gzip.GzipFile, limits: SizeLimits
    ) -> None:
        self.path = path
        sample = raw.read(limits.sample_mb * MB)
        self._block_rows, tail = self._measure(raw, limits)
        encoding, self.guess = find_encoding(sample)
        self.is_ended = tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
        # A foreign byte is harmless in a column that is not read, and no number in one that is.
        self._text = io.TextIOWrapper(raw, encoding, "replace", newline="")
        self._text.seek(0)
        self.start = self._text.read(2 * MB)
        self._head = list(islice(io.StringIO(self.start, newline=""), _HEAD_LINES))

    def _measure(self, raw: io.BufferedIOBase, limits: SizeLimits) -> tuple[int, bytes]:
        """Check the size limits before parsing. Returns the rows per block and the last bytes."""
        raw.seek(0)
        size, lines, block_rows, tail = 0, 0, _BLOCK_ROWS, b""
        while chunk := raw.read(MB):
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            size, lines, tail = size + len(chunk), lines + ends, tail[-8:] + chunk[-64:]
            if len(chunk) == MB:
                block_rows = min(block_rows, ends)
            if not block_rows:
                cause = "has a line of over 1 MB, which is the limit; is it a table?"
                raise InputError.at(self.path, cause, lines + 1)
            if size > limits.text_mb * MB:
                raise limits.passed(self.path, f"{limits.text_mb} MB when unpacked")
            if lines > limits.lines:
                raise limits.passed(self.path, f"{limits.lines:,} lines")
        return block_rows, tail

    def head(self, delimiter: str) -> Iterator[tuple[int, Row]]:
        """The first rows that are not empty. A stray quote in a title spoils only its line."""
        at = 0
        while at < len(self._head):
            reader = _reader(iter(self._head[at : at + 40]), delimiter)
            try:
                row, taken = next(reader), reader.line_num
            except csv.Error:
                row, taken = self._head[at].rstrip("\r\n").split(delimiter), 1
            if filled_width(row):
                yield at + 1, row
            at += taken

    def blocks(self, delimiter: str, first_line: int = 1) -> Iterator[Block]:
        self._text.seek(0)
        reader, line = _reader(islice(self._text, first_line - 1, None), delimiter), first_line
        while True:
            rows: list[Row] = []
            try:
                rows.extend(islice(reader, self._block_rows))
            except csv.Error as error:
                cause = f"is not CSV ({error}); check its quotes"
                raise InputError.at(self.path, cause, _starts(line, rows)[-1]) from None
            if not rows:
                return
            after = first_line + reader.line_num
            yield (
                range(line, after) if after - line == len(rows) else _starts(line, rows)[:-1],
                rows,
            )
            line = after


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    # Strict, because an open quote would swallow the rows after it.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _starts(line: int, rows: list[Row]) -> list[int]:
    """The first line of each row, and the line after the last. A quoted cell may span lines."""
    texts = (" ".join(row).replace("\r\n", "\n") for row in rows)
    return list(accumulate((1 + t.count("\n") + t.count("\r") for t in texts), initial=line))


class WorkbookPage:
    """The rows of one sheet of a workbook."""

    is_ended = True
    guess = None

    def __init__(self, path: Path, sheet: Any, limits: SizeLimits) -> None:
        self.path, self._sheet, self._limits = path, sheet, limits
        self.name: str = sheet.title
        self.is_hidden: bool = sheet.sheet_state != "visible"
        sheet.reset_dimensions()  # some programs write a wrong size

    def head(self, delimiter: str = "") -> Iterator[tuple[int, Row]]:
        rows = (pair for block in self.blocks() for pair in zip(*block, strict=True))
        return (pair for pair in islice(rows, _HEAD_LINES) if filled_width(pair[1]))

    def blocks(self, delimiter: str = "", first_line: int = 1) -> Iterator[Block]:
        values, line = islice(self._sheet.values, first_line - 1, None), first_line
        while True:
            with _as_workbook(self.path):
                rows = [[cell_text(value) for value in row] for row in islice(values, 200)]
            if not rows:
                return
            if line > 2**20:
                raise self._limits.passed(self.path, f"{2**20:,} rows in a sheet")
            yield range(line, line + len(rows)), rows
            line += len(rows)


@contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            yield
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError.at(path, "is no xlsx workbook, or a damaged one") from None


def _sheets(path: Path, raw: Any, limits: SizeLimits, stack: ExitStack) -> list[WorkbookPage]:
    from openpyxl import load_workbook

    if isinstance(raw, gzip.GzipFile):
        most_mb = min(limits.workbook_mb, _MOST_SHARED_MB)
        raw = io.BytesIO(raw.read(most_mb * MB + 1))
        if raw.getbuffer().nbytes > most_mb * MB:
            raise limits.passed(path, f"{most_mb} MB of gzipped workbook")
    with _as_workbook(path), zipfile.ZipFile(raw) as archive:
        # zipfile reads no more of a part than its stated size.
        sizes = [(part.filename, part.file_size) for part in archive.infolist()]
    if sum(size for _, size in sizes) > limits.workbook_mb * MB:
        raise limits.passed(path, f"{limits.workbook_mb} MB when unpacked")
    if sum(size for name, size in sizes if "worksheets/" not in name) > _MOST_SHARED_MB * MB:
        raise limits.passed(path, f"{_MOST_SHARED_MB} MB of shared text and styles")
    with _as_workbook(path):
        book = load_workbook(raw, read_only=True, data_only=True)
        stack.callback(book.close)
        return [WorkbookPage(path, sheet, limits) for sheet in book.worksheets]


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    # Excel keeps a duration of over a day as a date in 1900, to which it gives a 29 February.
    if isinstance(value, datetime.datetime) and value.year == 1900:
        return f"{value.timetuple().tm_yday + (value.month > 2)}d {value.time()}"
    return "" if value is None else str(value)
