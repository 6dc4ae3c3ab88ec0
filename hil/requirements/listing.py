"""Reads the lab's list of requirements, as a requirements tool or a spreadsheet exports it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from itertools import islice
from pathlib import Path

from hil.errors import InputError
from hil.files.dialect import folded
from hil.files.rows import Numbered, TextPage, filled_width, open_pages
from hil.files.sheet import LIMITS
from hil.files.text import printable

# Best first. Jira's "Issue id" and DOORS's "Absolute Number" are not what people quote.
_ID_HEADERS = (
    *("requirement id", "req id", "reqid", "id", "identifier", "object identifier", "object id"),
    *("key", "issue key", "document key", "item id", "work item id", "requirement", "req"),
)
_TEXT_HEADERS = (
    *("text", "requirement text", "object text", "primary text", "requirement", "title"),
    *("summary", "name", "description", "object heading"),
)
_HEAD_ROWS = 50


def plain_id(text: str) -> str:
    """An ID without the spaces, invisible signs and typographic hyphens that editors add."""
    signs = unicodedata.normalize("NFKC", text)
    signs = "".join(sign for sign in signs if unicodedata.category(sign) != "Cf")
    return " ".join(printable(re.sub("[\u2010-\u2015\u2212]", "-", signs)).split())


def read_requirements(path: Path) -> dict[str, str]:
    """The text of each requirement by its ID, in the file's order."""
    (header_line, headers), *body = _rows_from_header(path)
    id_column, *others = _columns(headers, _ID_HEADERS)
    id_header = headers[id_column].strip()
    if others and _words(headers[others[0]]) == _words(id_header):
        raise InputError.at(path, f"has two columns named {id_header!r}; rename one", header_line)
    if not body:
        raise InputError.at(path, "has a header, but no requirements", header_line)
    text_columns = _text_columns(headers)
    texts: dict[str, str] = {}
    lines: dict[str, int] = {}
    for line, row in body:
        if filled_width(row) > len(headers):
            cause = "has more cells than the header; put a text that holds the delimiter in quotes"
            raise InputError.at(path, cause, line)
        row += [""] * (len(headers) - len(row))
        if not (name := plain_id(row[id_column])):
            cause = f"has no ID in the column {id_header!r}; give it one, or delete the row"
            raise InputError.at(path, cause, line)
        if name in lines:
            raise InputError.at(path, f"has the ID {name!r} again, after line {lines[name]}", line)
        lines[name] = line
        texts[name] = next(filter(None, (row[n].strip() for n in text_columns)), "")
    return texts


def _rows_from_header(path: Path) -> Numbered:
    """The header and the rows below it that are not empty.

    `read_table` finds the delimiter and the header by where the numbers are, which fails on
    prose. Here the header's own words show both.
    """
    with open_pages(path, LIMITS) as pages:
        shown = [page for page in pages if not page.is_hidden]
        found = [
            ((not _text_columns(row), number, line, -len(row)), page, delimiter, line)
            for number, page in enumerate(shown)
            for delimiter in (",;\t|" if isinstance(page, TextPage) else [""])
            for line, row in _possible_headers(list(islice(page.head(delimiter), _HEAD_ROWS)))
        ]
        if not found:
            first = next((pair for page in shown for pair in page.head(",")), None)
            if first is None:
                raise InputError.at(path, "is empty")
            cause = f"has no column of IDs in {', '.join(first[1])[:80]!r}; name one 'ID'"
            raise InputError.at(path, cause, first[0])
        _, page, delimiter, line = min(found, key=lambda each: each[0])
        blocks = page.blocks(delimiter, line)
        return [
            pair for block in blocks for pair in zip(*block, strict=True) if filled_width(pair[1])
        ]


def _possible_headers(rows: Numbered) -> Numbered:
    """The rows that name a column of IDs. A column of types may say "Requirement" in each row."""
    named = [(line, row, at[0]) for line, row in rows if (at := _columns(row, _ID_HEADERS))]
    seen = Counter((at, row[at]) for _, row, at in named)
    return [(line, row) for line, row, at in named if _text_columns(row) or seen[at, row[at]] == 1]


def _text_columns(headers: list[str]) -> list[int]:
    id_column = _columns(headers, _ID_HEADERS)[0]
    return [n for n in _columns(headers, _TEXT_HEADERS) if n != id_column]


def _columns(headers: list[str], names: tuple[str, ...]) -> list[int]:
    """The indices of the headers that have one of these names, best first."""
    words = list(map(_words, headers))
    return [n for name in names for n, word in enumerate(words) if word == name]


def _words(header: str) -> str:
    return folded(re.sub(r"[\W_]+", " ", header))
