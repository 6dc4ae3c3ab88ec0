"""Which of the rows under a header are samples, and what is said of the others."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from hil.errors import InputError
from hil.files.dialect import is_number, summary_name
from hil.files.rows import Block, Numbered, Row, filled_width
from hil.importers.logs.columns import STAMP, STATE, STEP, TIME, Column, ColumnKind
from hil.importers.logs.direction import state_direction
from hil.importers.logs.header import Header, Wanted, indent
from hil.importers.logs.stamps import with_whole_stamp

SKIP_HINT = "mend it, or leave such rows out with --skip-bad-rows"
_MOST_FOOTER_ROWS = 20


def listed(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 10} more" if len(lines) > 10 else ""
    shown = ", ".join(map(str, lines[:10]))
    return f"line {shown} is" if len(lines) == 1 else f"lines {shown}{more} are"


class Body:
    """The rows under a header, sifted down to those that are samples."""

    def __init__(
        self,
        header: Header,
        columns: Mapping[ColumnKind, list[Column]],
        wanted: Wanted,
        skip_bad_rows: bool,
    ) -> None:
        self.notes: list[str] = []
        self._header, self._skip_bad_rows = header, skip_bad_rows
        self._is_text = not header.page.name
        self._used = {column.index for found in columns.values() for column in found}
        self._signals = {c.index for q, found in columns.items() if q.units for c in found}
        self._clock = (columns[TIME] or columns[STAMP])[0].index
        self._needed = [columns[q][0].index for q in wanted.required if columns[q]]
        self._least, self._most = self._widths()
        self._left_out: dict[str, list[int]] = {}
        self._step, self._state = 0, ""
        self.inherited = {
            quantity: Column(self._most + n, "the step rows", "", 0)
            for n, quantity in enumerate((STEP, STATE))
            if header.indent and quantity in columns and quantity.name not in wanted.given
        }
        """What a nested record takes from the step row above it, as further cells."""

    def _widths(self) -> tuple[int, int]:
        """The fewest cells of a sound row, and the most that may hold something."""
        header = self._header
        rows = self._mended([row for _, row in header.sample if indent(row) >= header.indent])
        named = filled_width(header.names)
        if not self._is_text:
            return 0, max(named, max(self._used) + 1)
        # Some programs leave out empty cells at a row's end; a damaged row stands alone.
        usual = [size for size, count in Counter(map(len, rows)).items() if count > 2]
        least = max(min([named, *usual]), self._clock + 1, *(at + 1 for at in self._needed))
        if header.delimiter == " ":
            least = named
        if usual and least < named and max(usual) < named:
            self.notes.append(f"warning: the rows have {max(usual)} values for {named} names")
        unnamed = sum(filled_width(row) > named for row in rows) > len(rows) / 2
        return least, max(len(header.names) if unnamed else named, max(self._used) + 1)

    def _mended(self, rows: list[Row]) -> list[Row]:
        """Between spaces a date-time is two values, which would shift every column after it."""
        if self._header.delimiter != " ":
            return rows
        named = filled_width(self._header.names)
        return [with_whole_stamp(row) if filled_width(row) > named else row for row in rows]

    def blocks(self) -> Iterator[Block]:
        """The samples, in blocks. Every row reaches every column in use."""
        header = self._header
        if not header.sample:
            return
        # The end of the file is judged apart, so some rows are always held back.
        held: tuple[list[int], list[Row]] = [], []
        for lines, rows in header.page.blocks(header.delimiter, header.sample[0][0]):
            held[0].extend(lines)
            held[1].extend(self._mended(rows))
            if not (is_plain := self._is_plain(held[1])):
                kept = [n for n, row in enumerate(held[1]) if filled_width(row)]
                held = [held[0][n] for n in kept], [held[1][n] for n in kept]
            if ready := held[1][:-_MOST_FOOTER_ROWS]:
                block = held[0][:-_MOST_FOOTER_ROWS], ready
                yield from [block] if is_plain else self._sifted(*block)
                held = held[0][-_MOST_FOOTER_ROWS:], held[1][-_MOST_FOOTER_ROWS:]
        self._trim_end(*held)
        yield from self._sifted(*held)
        for why, lines in self._left_out.items():
            self.notes.append(f"warning: {listed(lines)} left out: {why}")
        if header.indent:
            self.notes.append(f"the records are nested under {self._step} cycle and step rows")

    def _is_plain(self, rows: list[Row]) -> bool:
        """The quick check that nearly every block passes."""
        sizes = set(map(len, rows))
        if self._header.indent or min(sizes) < max(self._least, max(self._used) + 1):
            return False
        if max(sizes) > self._most and "".join(["".join(r[self._most :]) for r in rows]).strip():
            return False
        # Blanks and comments sort before digits.
        clocks, name = list(map(itemgetter(self._clock), rows)), self._header.as_written[0]
        return min(clocks).strip()[:1] not in ("", "#") and name[self._clock] not in clocks

    def _sifted(self, lines: list[int], rows: list[Row]) -> Iterator[Block]:
        if rows and not self._is_plain(rows):
            kept: Numbered = [
                (line, self._filled(row))
                for line, row in zip(lines, rows, strict=True)
                if self._is_sample(line, row)
            ]
            lines, rows = [line for line, _ in kept], [row for _, row in kept]
        if rows:
            yield lines, rows

    def _filled(self, row: Row) -> Row:
        return [*row[: self._most], *[""] * (self._most - len(row)), str(self._step), self._state]

    def _is_sample(self, line: int, row: Row) -> bool:
        header = self._header
        if indent(row) < header.indent:
            self._step += 1
            self._state = next((cell for cell in row if state_direction(cell)), "")
            return False
        if any(row[: filled_width(row)] == one[: filled_width(one)] for one in header.as_written):
            return self._leave_out(line, "the header again")
        if row[0].startswith("#") and not re.match(r"#[A-Z/]+[!?0]*$|#+$", row[0]):
            return self._leave_out(line, "a comment")
        if len(row) >= self._least and (filled_width(row) <= self._most or not self._is_text):
            return True
        if self._skip_bad_rows:
            return self._leave_out(line, "too few or too many values")
        guess = "is the row cut short?" if len(row) < self._least else "is a comma a decimal mark?"
        named = filled_width(header.names)
        cause = f"has {len(row)} values for {named} columns; {guess} Else {SKIP_HINT}"
        raise InputError.at(header.page.path, cause, line)

    def _leave_out(self, line: int, why: str) -> bool:
        self._left_out.setdefault(why, []).append(line)
        return False

    def _trim_end(self, lines: list[int], rows: list[Row]) -> None:
        """A log copied while the test ran ends in a cut line; one from a person may in a footer."""
        footer: list[int] = []
        while rows and len(footer) < _MOST_FOOTER_ROWS and self._ends_in_footer(rows):
            footer.insert(0, lines.pop())
            rows.pop()
        if footer:
            self._left_out["text below the values"] = footer
        elif len(rows) > 1 and self._is_text and indent(rows[-1]) >= self._header.indent:
            if self._is_cut(rows):
                rows.pop()
                self._leave_out(lines.pop(), "the last line is cut short")
            elif not self._header.page.is_ended and len(rows[-1]) - 1 in self._signals:
                cause = "has no line end: check that its last value is whole"
                self.notes.append(f"warning: line {lines[-1]} {cause}")

    def _ends_in_footer(self, rows: list[Row]) -> bool:
        *before, row = rows
        if self._header.indent and indent(row) < self._header.indent:
            return False
        # A summary may hold a time. A step that is called "Max" has more than one row.
        if (name := summary_name(row)) and name not in map(summary_name, before):
            return True
        has_time = any(re.search(r"\d:\d|^\W*\d", c) for c in row[self._clock : self._clock + 1])
        return not has_time and row[indent(row)].strip().lstrip("#*[-=( ")[:1].isalpha()

    def _is_cut(self, rows: list[Row]) -> bool:
        *before, last = [row for row in rows[-10:] if indent(row) >= self._header.indent]
        at = len(last) - 1
        if len(last) < self._least:
            return True
        if self._header.page.is_ended or not before or min(map(len, before)) <= at:
            return False
        if min(map(len, before)) > len(last):
            return True
        if not all(is_number(row[at]) for row in before):
            return False
        # Where every row has the same number of decimals, fewer are a cut.
        decimals = [len(re.sub(r"^[^.,]*", "", row[at].strip())) for row in (*before, last)]
        is_shorter = len(before) > 4 and decimals[-1] < min(decimals[:-1]) == max(decimals[:-1])
        return is_shorter or not is_number(last[at]) or last[at].endswith((".", ","))
