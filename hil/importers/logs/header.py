"""Where a log's column names stand, under whatever comes first, and what the user says of them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from hil.errors import InputError
from hil.files import nearest
from hil.files.rows import NOT_TEXT, Numbered, Row, TextPage, WorkbookPage, filled_width, named_page
from hil.importers.logs.columns import (
    PLAIN,
    STAMP,
    TIME,
    Column,
    ColumnKind,
    compact,
    find_columns,
    find_unit,
    meaning,
    option,
    unknown_unit,
)

_SAMPLE_ROWS = 60
_SUMMARY_SHEET = re.compile(r"statis.*|steps?\d*|cycles?\d*|summary|idle")
_BESIDE_RECORDS = ("unit", "test", "log")
"""Neware's sheets of units, planned steps and events. Elsewhere these are names for a log."""


@dataclass(frozen=True)
class Wanted:
    """The columns that a reader needs or can use, and those that the user has named."""

    required: Sequence[ColumnKind]
    optional: Sequence[ColumnKind]
    given: Mapping[str, str] = field(default_factory=dict)
    """`HEADER`, `HEADER:UNIT`, `:UNIT` or `none`, by a quantity's name."""
    one_of: Sequence[ColumnKind] = ()

    @property
    def quantities(self) -> list[ColumnKind]:
        return list(dict.fromkeys([*self.required, *self.one_of, *self.optional]))

    @property
    def count(self) -> int:
        """The number of columns without which a row is no header."""
        return len(self.required) + bool(self.one_of)


@dataclass(frozen=True, eq=False)
class Header:
    """A log's row of column names, and where it stands."""

    page: TextPage | WorkbookPage
    delimiter: str
    line: int
    names: Row
    """With the units of a units row."""
    as_written: list[Row]
    sample: Numbered
    """The first rows below."""
    indent: int
    """In Neware's nested rows, the empty cells that a record starts with; otherwise 0."""


def find_headers(
    path: Path, pages: Sequence[TextPage | WorkbookPage], wanted: Wanted, sheet: str | None
) -> list[Header]:
    """The log's header, or one for each sheet that a long log runs over."""
    names = [quantity.name for quantity in wanted.quantities]
    for name in wanted.given:
        if name not in names:
            raise InputError.at(path, f"--column cannot set {name!r}; {nearest(name, names)}")
    pages = (
        [p for p in pages if not p.is_hidden] if sheet is None else [named_page(path, pages, sheet)]
    )
    scored = [best for page in pages if (best := _best_header(page, wanted))]
    if not scored:
        raise InputError.at(path, "is empty")
    top = max(score[:2] for score, _ in scored)
    found = [header for score, header in scored if score[:2] == top]
    found = [one for one in found if not _SUMMARY_SHEET.fullmatch(compact(one.page.name))] or found
    if any(compact(one.page.name) == "record" for one in found):
        found = [one for one in found if compact(one.page.name) not in _BESIDE_RECORDS]
    if top[0] < wanted.count:
        if isinstance(page := found[0].page, TextPage) and not top[0] and "\0" in page.start:
            raise InputError.at(path, NOT_TEXT)
        return found[:1]
    found = [header for header in found if header.sample] or found[:1]
    if not all(_continues(found[0], header) for header in found[1:]):
        sheets = ", ".join(repr(header.page.name) for header in found)
        raise InputError.at(path, f"has a log in each of the sheets {sheets}; choose with --sheet")
    return found


def _continues(first: Header, later: Header) -> bool:
    """As Channel_6_2 does Channel_6_1 or Channel_6, and as Channel_7 does not Channel_6."""
    name = first.page.name
    stems = [name, *([name[:-2]] if re.fullmatch(r"(?i)(channel|detail).*\d_[01]", name) else [])]
    is_next = any(re.fullmatch(rf"{re.escape(s)}[_ ]+\(?\d+\)?", later.page.name) for s in stems)
    return later.names == first.names and is_next


def _best_header(
    page: TextPage | WorkbookPage, wanted: Wanted
) -> tuple[tuple[int, ...], Header] | None:
    """The row that names most of what is wanted, under the delimiter that lets it."""
    best: tuple[tuple[int, ...], str, int] | None = None
    for delimiter in _delimiters(page):
        # Spaces are the last resort, because they would make a header of any sentence.
        if delimiter == " " and best and best[0][0]:
            break
        since = 0
        for at, (_, row) in enumerate(page.head(delimiter)):
            score = _score(row, wanted)
            if best is None or score > best[0]:
                best, since = (score, delimiter, at), 0
            since += 1
            if best[0][0] == wanted.count and since > _SAMPLE_ROWS + best[2]:
                break
    if best is None:
        return None
    score, delimiter, at = best
    rows = list(islice(page.head(delimiter), at + _SAMPLE_ROWS))
    (line, names), sample, as_written = rows[at], rows[at + 1 :], [rows[at][1]]
    if sample and _is_units_row(names, sample[0][1], wanted):
        as_written.append(sample.pop(0)[1])
        names = _with_units(page.path, line, names, as_written[1], wanted)
    above = rows[at - 1][1] if at else []
    of_steps = sum(bool(re.search("(?i)step|工步|스텝", cell)) for cell in above)
    is_nested = 0 < indent(names) > indent(above) and of_steps > 1
    header = Header(page, delimiter, line, names, as_written, sample, indent(names) * is_nested)
    return score, header


def _delimiters(page: TextPage | WorkbookPage) -> Iterator[str]:
    if isinstance(page, WorkbookPage):
        yield ""
    elif named := re.match(r'"?sep=([^\r\n"])"?[\r\n]', page.start):
        yield named[1]
    else:
        yield from [mark for mark in "\t;|, " if mark in page.start] or ","


def _score(row: Row, wanted: Wanted) -> tuple[int, ...]:
    cells = [cell for cell in row[:5000] if cell[:1] not in "-0123456789"]

    def is_named(quantity: ColumnKind) -> bool:
        spec = wanted.given.get(quantity.name, "")
        if cells and (re.match(r"#\d", spec) or (spec and _given_index(cells, spec)[0])):
            return True
        kinds = (TIME, STAMP) if quantity is TIME else (quantity,)
        return any(meaning(cell, kind) for cell in cells for kind in kinds)

    required = sum(map(is_named, wanted.required)) + any(map(is_named, wanted.one_of))
    if not required:
        return (0, 0, 0, 0)
    # Neware pads its values with tabs. Split there, the names keep the true delimiter.
    loose = sum(cell.rstrip('" ').endswith((",", ";")) for cell in cells)
    optional = [is_named(quantity) for quantity in wanted.optional]
    return required, any(optional[:1]), sum(optional), -loose


def indent(row: Row) -> int:
    return next((n for n, cell in enumerate(row) if cell.strip()), len(row))


def _is_units_row(names: Row, row: Row, wanted: Wanted) -> bool:
    if any(re.match(r"\s*[-+]?[.,]?\d[\d.,:eE+-]*\s*$", cell) for cell in row):
        return False
    return any(
        meaning(f"{name} {cell}", quantity)
        or meaning(name, quantity)
        or quantity.name in wanted.given
        for name, cell in zip(names, row, strict=False)
        for quantity in wanted.quantities
        if find_unit(cell, quantity)
    )


def _with_units(path: Path, line: int, names: Row, units: Row, wanted: Wanted) -> Row:
    joined = list(names)
    for at, (name, cell) in enumerate(zip(names, units, strict=False)):
        stated = [(q, meant[1]) for q in wanted.quantities if (meant := meaning(name, q))]
        for quantity, unit in stated:
            if unit and find_unit(cell, quantity) not in (None, unit):
                cause = f"column {name!r} has another unit below it, {cell!r}; correct one of them"
                raise InputError.at(path, cause, line)
        # Under a date stands its spelling, which is no unit.
        is_dated = any(quantity in (TIME, STAMP) for quantity, _ in stated) and "yy" in cell.lower()
        if compact(cell) and not is_dated and not any(u or not q.units for q, u in stated):
            joined[at] = f"{name.strip()} ({cell.strip().strip('[]()')})"
    return joined


def _given_index(names: Row, spec: str) -> tuple[list[int], str]:
    """The columns that `HEADER[:UNIT]` may mean, and the unit. A header may hold a colon too."""
    cuts = [len(spec), *(n for n in range(len(spec) - 1, 0, -1) if spec[n] == ":")]
    for name, unit in ((spec[:cut].strip(), spec[cut + 1 :]) for cut in cuts):
        if re.fullmatch(r"#[1-9]\d{0,5}", name) and int(name[1:]) <= len(names):
            return [int(name[1:]) - 1], unit
        found = [n for n, header in enumerate(names) if header.strip() == name]
        if found := found or [n for n, h in enumerate(names) if compact(h) == compact(name) != ""]:
            return found, unit
    return [], ""


def match_columns(header: Header, wanted: Wanted) -> dict[ColumnKind, list[Column]]:
    """The candidates for each quantity, the best first."""
    try:
        found = {q: _candidates(header, q, wanted.given.get(q.name)) for q in wanted.quantities}
        for group in filter(None, [*([quantity] for quantity in wanted.required), wanted.one_of]):
            quantity, keys = group[0], " or ".join(one.key for one in group)
            if not any(map(found.get, group)) and not (quantity is TIME and found.get(STAMP)):
                seen = ", ".join(repr(name.strip()[:30]) for name in header.names[:20])
                missing = f"the header has no column {keys}; it has {seen}"
                cause = unknown_unit(header.names, quantity) or missing
                raise ValueError(f"{cause}. Name it with {option(quantity, unit='UNIT')}")
    except ValueError as error:
        raise InputError.at(header.page.path, str(error), header.line) from None
    return found


def _candidates(header: Header, quantity: ColumnKind, spec: str | None) -> list[Column]:
    found = find_columns(header.names, quantity)
    if spec is None:
        return found
    if spec.strip().lower() == "none":
        return []
    if spec.startswith(":") and found:
        indices, spelt = (
            [column.index for column in found if column.rank == found[0].rank],
            spec[1:],
        )
    else:
        indices, spelt = _given_index(header.as_written[0], spec)
        if not indices:
            indices, spelt = _given_index(header.names, spec)
    if not indices:
        hint = nearest(
            spec, [name.strip()[:60] for name in header.names[: filled_width(header.names)]]
        )
        raise ValueError(f"--column {quantity.name}: there is no column {spec!r}; {hint}")
    if len(indices) > 1:
        by_number = option(quantity, f"#{indices[0] + 1}", spelt)
        raise ValueError(f"{len(indices)} columns fit {spec!r}; give its number, as in {by_number}")
    name = header.names[indices[0]].strip()
    rank, unit = meaning(name, quantity) or (PLAIN, _last_unit(name, quantity))
    if spelt and not (unit := find_unit(spelt, quantity) or ""):
        known = ", ".join(quantity.units) or "none"
        raise ValueError(f"--column {quantity.name}: the unit {spelt!r} is none of: {known}")
    return [Column(indices[0], name, unit, rank, is_given=bool(spelt))]


def _last_unit(name: str, quantity: ColumnKind) -> str:
    """The unit of a header such as `Shunt 2 (mA)`."""
    last = re.search(r"[(\[]([^(\[]*)[)\]]$|[/_]([^/_]*)$", name)
    return (last and find_unit(last[1] or last[2] or "", quantity)) or ""
