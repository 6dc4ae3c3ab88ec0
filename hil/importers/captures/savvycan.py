"""SavvyCAN's own CSV (GVRET), as SavvyCAN, other loggers and spreadsheets write it."""

from __future__ import annotations

import csv
import re
from array import array
from dataclasses import dataclass

from hil.importers.captures.frames import ERROR_FLAG, ERROR_FRAME, Collector, DamagedError
from hil.importers.captures.line_reader import LineReader, RefusedError, hex_bytes
from hil.importers.captures.savvycan_stamps import Stamps
from hil.links.can.bits import FD_LENGTHS

_DELIMITERS = ",;\t|"
_NAMES = {"timestamp": "Time Stamp", "id": "ID", "extended": "Extended", "len": "LEN"}
_USUAL_HEADER = "Time Stamp,ID,Extended,{}Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8"
_USUAL_ROW = re.compile(r"-?\d+,[0-9A-F]{8},(?:true|false),([RT]x,)?\d+,\d+,")
_IS_EXTENDED = {"true": True, "false": False, "1": True, "0": False}
_IS_SENT = {"rx": False, "tx": True, "r": False, "t": True}
# A spreadsheet takes an identifier such as 1E5 for a number, and shows 1.00E+05 or 100000.
_AS_NUMBER = re.compile(r"([1-7])(?:(?:[.,]0+)?E\+0?(\d)|(0{3,9}))", re.I)


@dataclass(frozen=True)
class _Header:
    """Where each column is."""

    delimiter: str
    width: int
    named: dict[str, int]
    data: list[int]

    @classmethod
    def of(cls, line: str) -> _Header | None:
        delimiter = max(_DELIMITERS, key=line.count)
        names = [re.sub(r'[\s"_]', "", name).lower() for name in line.split(delimiter)]
        if len(_NAMES.keys() & names) < len(_NAMES) - 1 or "d1" not in names:
            return None
        named = {name: names.index(name) for name in names}
        # Some loggers count the bytes from 0.
        wanted = [f"d{n}" for n in range("d0" not in named, 65)]
        count = next((n for n, name in enumerate(wanted) if name not in named), len(wanted))
        data = [named[name] for name in wanted[:count]]
        return cls(delimiter, len(line.rstrip(delimiter).split(delimiter)), named, data)


class SavvyCan(LineReader):
    """Reads SavvyCAN's CSV."""

    name = "SavvyCAN CSV"

    def __init__(self, into: Collector) -> None:
        super().__init__(into)
        self._header: _Header | None = None
        self._stamps = Stamps()
        self._is_sent = array("b")
        self._shortened = 0

    @classmethod
    def recognises(cls, line: str) -> bool:
        return bool(_USUAL_ROW.match(line) or _Header.of(line))

    def read(self, line: str, is_open: bool) -> None:
        if self._header is None and (found := _USUAL_ROW.match(line)):
            self._header = _Header.of(_USUAL_HEADER.format("Dir," if found[1] else ""))
        try:
            if self._header is None:
                raise DamagedError("it comes before the names of the columns")
            self._read_row(self._header, line, is_open)
        except (ValueError, LookupError):
            # Files that were joined repeat the names.
            if header := _Header.of(line):
                if missing := [name for key, name in _NAMES.items() if key not in header.named]:
                    raise RefusedError(f"lacks SavvyCAN's column {missing[0]!r}") from None
                self._header = header
            elif line.strip(f'{_DELIMITERS}" ') and not line.lstrip('"').startswith("sep="):
                raise

    def _read_row(self, header: _Header, line: str, is_open: bool) -> None:
        cells, named = _cells(line, header.delimiter), header.named
        # Of a last line's last cell, only a data byte shows whether it is whole.
        if is_open and not (len(cells) - 1 in header.data and len(cells[-1]) == 2):
            cells.pop()

        cells += [""] * (header.width - len(cells))
        extended = _IS_EXTENDED.get(cells[named["extended"]].lower())
        if extended is None:
            raise DamagedError("its Extended is not true or false")
        is_sent = _IS_SENT.get(cells[named["dir"]].lower()) if "dir" in named else False
        if is_sent is None:
            raise DamagedError("its Dir is not Rx or Tx")
        bus = _whole(cells[named["bus"]], "Bus") if "bus" in named else 0
        length = _whole(cells[named["len"]], "LEN")
        number = _identifier(cells[named["id"]], extended)
        if ERROR_FLAG <= number < 2 * ERROR_FLAG:
            self._into.left_out[ERROR_FRAME] += 1
            return
        data = _data(header, cells, length, is_open)
        stamp = self._stamps.number(cells[named["timestamp"]])
        # As in SavvyCAN, a long identifier needs no flag.
        self._into.add(stamp, str(bus), number, extended or number > 0x7FF, data)
        self._is_sent.append(is_sent)
        self._shortened += len(data) < length

    def finish(self) -> None:
        if self._shortened:
            cause = "SavvyCAN saved only the first 8 bytes"
            self._into.notes.append(f"{cause} of {self._shortened} CAN FD frames")
        if len(self._into):
            self._stamps.settle(self._into, self._is_sent)


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise DamagedError("it is no row of a table") from None
    else:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


def _bare(cell: str) -> str:
    """Without the zero fraction that a spreadsheet or pandas may give a whole number."""
    return re.sub(r"(?<=\d)[.,]0+$", "", cell)


def _whole(cell: str, column: str) -> int:
    if not (cell.isdecimal() or (cell := _bare(cell)).isdecimal()):
        raise DamagedError(f"its {column} is not a whole number")
    return int(cell)


def _identifier(cell: str, extended: bool) -> int:
    if not cell.isalnum():
        cell = _bare(cell)
    # With 11 bits only one identifier gives this number.
    if not extended and (found := _AS_NUMBER.fullmatch(cell)):
        return int(f"{found[1]}E{found[2] or len(found[3])}", 16)
    if "E+" in cell.upper():
        raise DamagedError("a spreadsheet made a number of its ID; use the file that was logged")
    if not re.fullmatch(r"(0[xX])?[0-9A-Fa-f]{1,8}", cell):
        raise DamagedError("its ID is not a hex number")
    return int(cell, 16)


def _data(header: _Header, cells: list[str], length: int, is_open: bool) -> bytes:
    if length not in FD_LENGTHS:
        raise DamagedError(f"no CAN frame has {length} bytes")
    words = [cells[column] for column in header.data[:length]]
    if any(beyond := cells[header.width :]):
        # Some loggers write a CAN FD frame's bytes on past the last name.
        if length <= len(words) or header.data[-1] != header.width - 1:
            raise DamagedError("it has more values than there are columns")
        words += beyond[: length - len(words)]
    elif len(words) == 8 and not is_open:
        # SavvyCAN states a CAN FD frame's length, and saves 8 bytes.
        length = 8
    try:
        return hex_bytes(words, length)
    except DamagedError:
        words = [_bare(word).lower().removeprefix("0x") for word in words if word]
    if any(len(word) == 3 and word.isdecimal() and 100 <= int(word) < 256 for word in words):
        raise RefusedError("has data bytes in decimal; SavvyCAN's are in hex")
    # A spreadsheet drops leading zeros.
    return hex_bytes([word.zfill(2) for word in words], length)
