"""Reading a recording, from its zip or from the folder of one that was cut short."""

from __future__ import annotations

import csv
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.files.text import MB
from hil.recording.recording import Recording, Signals, Span
from hil.recording.signal import Signal
from hil.recording.writer import FORMAT_VERSION, HEADER, REPORTED, STEPS, TICKS

MAX_UNPACKED_BYTES = {".csv": 16_000 * MB, ".json": 250 * MB}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, csv.Error, EOFError, RuntimeError)
_TRIP_LOOK_BACK_S, _SAME_S = 5.0, 1e-4
_SAMPLE = np.dtype([("time_s", float), ("quantity", object), ("value", float)])


def load_recording(path: Path) -> Recording:
    """Open a recording's zip file, or the folder of one that was cut short."""
    with _opened(path) as root:
        return _read(path, root)


def load_header(path: Path) -> dict[str, Any]:
    """What made a recording, without the cost of its samples."""
    with _opened(path) as root:
        return _header(path, root)


@contextmanager
def _opened(path: Path) -> Iterator[Path | zipfile.Path]:
    try:
        if path.is_dir():
            _check_sizes(path, {part.name: part.stat().st_size for part in path.iterdir()})
            yield path
            return
        with zipfile.ZipFile(path) as zipped:
            _check_sizes(path, {part.filename: part.file_size for part in zipped.infolist()})
            yield zipfile.Path(zipped)
    except OSError as error:
        raise InputError.at(path, f"is not a whole recording: {error}") from None
    except (*_ZIP_ERRORS, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError.at(path, f"is not a recording, or is damaged: {error}") from None


def _check_sizes(path: Path, sizes: Mapping[str, int]) -> None:
    """The logs of the traffic are not read, so they may have any size."""
    for suffix, most in MAX_UNPACKED_BYTES.items():
        if sum(size for name, size in sizes.items() if name.endswith(suffix)) > most:
            cause = f"holds more than {most // MB:,} MB of {suffix} files, a recording's limit"
            raise InputError.at(path, cause)


def _header(path: Path, root: Path | zipfile.Path) -> dict[str, Any]:
    header: dict[str, Any] = json.loads((root / HEADER).read_text(encoding="utf-8"))
    if header["format_version"] > FORMAT_VERSION:
        raise InputError.at(
            path,
            f"has format_version {header['format_version']}, and this bms-hil reads up to "
            f"{FORMAT_VERSION}; upgrade bms-hil",
        )
    return header


def _read(path: Path, root: Path | zipfile.Path) -> Recording:
    header = _header(path, root)
    names, rows = _whole_lines(root / TICKS).split("\n", 1)
    table = np.empty((0, names.count(",") + 1))
    if rows:
        table = np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2)
    opened = header.get("opened")
    if opened and len(table):
        opened["presented"] = _extremes(names.split(","), table, opened["last_connected_s"])
        table = table[table[:, 0] <= opened["last_connected_s"] + _SAME_S]
    column = dict(zip(names.split(","), table.T, strict=True))
    time_s = column["time_s"].copy()
    cells_v = np.ascontiguousarray(table[:, [name.startswith("cell_") for name in column]])
    presented = {
        "current_a": column["current_a"],
        "temperature_c": column["temperature_c"],
        "voltage_v": cells_v.sum(axis=1),
        "min_cell_voltage_v": cells_v.min(axis=1),
        "max_cell_voltage_v": cells_v.max(axis=1),
    }
    truth = {name[5:]: values for name, values in column.items() if name.startswith("true_")}
    heard_s = np.unique(column["link_heard_s"][np.isfinite(column["link_heard_s"])])
    return Recording(
        path=path,
        header=header,
        time_s=time_s,
        cell_voltage_v=cells_v,
        presented=_on_ticks(path, "presented", time_s, presented),
        truth=_on_ticks(path, "truth", time_s, truth),
        reported=_reported(
            path, root, header["signals"], heard_s, opened["last_connected_s"] if opened else np.inf
        ),
        steps=_spans(root, column),
    )


def _extremes(names: list[str], table: Floats, last_connected_s: float) -> dict[str, list[float]]:
    """The least and the greatest that was presented shortly before the BMS opened."""
    late = table[table[:, 0] >= min(last_connected_s, table[-1, 0]) - _TRIP_LOOK_BACK_S]
    columns = {name: [name] for name in ("current_a", "temperature_c")}
    columns["cell_voltage_v"] = [name for name in names if name.startswith("cell_")]
    parts = {name: late[:, np.isin(names, taken)] for name, taken in columns.items()}
    return {name: [float(part.min()), float(part.max())] for name, part in parts.items()}


def _whole_lines(part: Path | zipfile.Path) -> str:
    # A kill can cut the last line, and a cut number would read as another number.
    data = part.read_bytes()
    return data[: data.rfind(b"\n") + 1].decode("utf-8")


def _rows(part: Path | zipfile.Path) -> list[list[str]]:
    return list(csv.reader(io.StringIO(_whole_lines(part))))[1:]


def _on_ticks(path: Path, group: str, time_s: Floats, columns: Mapping[str, Floats]) -> Signals:
    signals = {n: Signal(n, time_s, columns[n].copy(), origin=(path, group)) for n in columns}
    return Signals(f"run.{group}", signals)


def _reported(
    path: Path,
    root: Path | zipfile.Path,
    mapped: Mapping[str, Any],
    heard_s: Floats,
    until_s: float,
) -> Signals:
    table = np.empty(0, _SAMPLE)
    if rows := _whole_lines(root / REPORTED).partition("\n")[2]:
        table = np.loadtxt(io.StringIO(rows), _SAMPLE, delimiter=",", quotechar='"', ndmin=1)
    table = table[table["time_s"] <= until_s + _SAME_S]
    if unmapped := set(table["quantity"]) - set(mapped):
        raise ValueError(f"{REPORTED} holds {min(unmapped)!r}, which its map does not")
    signals = {}
    for name, meaning in mapped.items():
        own = table["quantity"] == name
        time_s, values = table["time_s"][own], table["value"][own]
        signals[name] = Signal(name, time_s, values, meaning["step"], heard_s, (path, "reported"))
    return Signals("the BMS's map", signals)


def _spans(root: Path | zipfile.Path, column: Mapping[str, Floats]) -> tuple[Span, ...]:
    names = {int(index): name.removeprefix("'") for index, name in _rows(root / STEPS)}
    time_s, step_index = column["time_s"], column["step_index"]
    # Row 0 is the rested start, which belongs to no step.
    ends = np.flatnonzero(np.diff(step_index, append=np.inf))
    return tuple(
        Span(
            names.get(int(step_index[last]), ""),
            float(time_s[before]),
            float(time_s[last]),
            bool(column["stopped"][last]),
            bool(column["clipped"][before + 1 : last + 1].any()),
        )
        for before, last in pairwise(ends)
    )
