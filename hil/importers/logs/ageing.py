"""An ageing log: one cell's charges and discharges, from CSV or from NASA's MATLAB file."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.io import loadmat

from hil.arrays import Flags, Floats
from hil.core.load_columns import Discharge
from hil.errors import InputError
from hil.importers.logs.clock import read_time
from hil.importers.logs.columns import CURRENT, STAMP, TEMPERATURE, TIME, VOLTAGE, ColumnKind
from hil.importers.logs.grid import LIMITS, Grid, settled
from hil.importers.logs.header import Wanted
from hil.importers.logs.sentinels import (
    load_sentinels,
    temperature_sentinels,
    voltage_sentinels,
)
from hil.importers.logs.signals import candidates, read_signal

Kind = Literal["charge", "discharge"]

_KINDS: dict[str, Kind] = {"charge": "charge", "discharge": "discharge"}
_PASSED_OVER = ("impedance", "rest")
_STEP = ColumnKind("step", "step_index", ("stepindex",), {})
_KIND = ColumnKind("kind", "kind", ("kind",), {})
_KIND_NUMBERS = {kind: number for number, kind in enumerate((*_KINDS, *_PASSED_OVER))}
_MOST_MATLAB_MB = 500
_SIGNALS = (CURRENT, VOLTAGE, TEMPERATURE)
_MAT_FIELDS = ("Time", "Current_measured", "Voltage_measured", "Temperature_measured")


@dataclass(frozen=True, eq=False)
class AgeingStep:
    """One charge or discharge of an ageing log."""

    index: int
    kind: Kind
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats


@dataclass(frozen=True, eq=False)
class AgeingLog:
    """One cell's charges and discharges, and notes on reading them. Positive is discharge."""

    steps: list[AgeingStep]
    notes: list[str]


def read_ageing_log(
    path: Path,
    *,
    discharge: Discharge | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool = False,
) -> AgeingLog:
    """Reads an ageing log.

    Either format, gzipped or not, told apart by content. The options are `read_log`'s.
    """
    notes: list[str] = []
    if (matlab := _matlab_bytes(path)) is None:
        wanted = Wanted([_STEP, _KIND, TIME, *_SIGNALS], [STAMP], columns or {})
        grid = Grid(path, wanted, sheet=sheet, skip_bad_rows=skip_bad_rows)
        raw = settled(lambda: _read_rows(grid, notes))
    elif columns or sheet:
        raise InputError.at(path, "is a MATLAB file, which has no column or sheet to choose")
    else:
        raw = _read_mat(path, matlab)
        for index, _, samples in raw:
            if len(samples) and (count := (unread := _sentinels(samples)).any(axis=1).sum()):
                notes.append(f"warning: step {index}: {count} samples hold a sensor's sentinel")
                samples[unread] = np.nan
    steps = []
    for index, kind, samples in raw:
        known = np.isfinite(samples).all(axis=1)
        if not known.all():
            notes.append(f"step {index}: {(~known).sum()} samples lack a value, and are left out")
        step = AgeingStep(index, kind, *samples[known].T.copy())
        if (back := np.flatnonzero(np.diff(step.time_s) < 0)).size:
            cause = f"time runs backwards in step {index}, after {step.time_s[back[0]]:.10g} s"
            raise InputError.at(path, cause)
        steps.append(step)
    if not steps:
        raise InputError.at(path, "holds no charge and no discharge")
    positive = _discharge_is_positive(path, steps)
    if discharge and (discharge == "positive") != positive:
        raise InputError.at(path, f"the steps' kinds contradict --discharge {discharge}")
    if not positive:
        steps = [replace(step, current_a=0.0 - step.current_a) for step in steps]
    sign = f"discharge is {'positive' if positive else 'negative'} in the file, by the steps' kinds"
    return AgeingLog(steps, [sign, *notes])


def _discharge_is_positive(path: Path, steps: list[AgeingStep]) -> bool:
    """Each step has one vote, so that a faulty one decides nothing."""
    signs = {"charge": 0.0, "discharge": 0.0}
    as_labelled = 0.0
    for step in steps:
        if len(step.time_s) > 1:
            signs[step.kind] += float(np.sign(np.trapezoid(step.current_a, step.time_s)))
            rise = np.sign(np.median(step.voltage_v) - step.voltage_v[0])
            as_labelled += rise if step.kind == "charge" else -rise
    if signs["charge"] * signs["discharge"] > 0 or not any(signs.values()):
        raise InputError.at(path, "the current needs one sign on charge and the other on discharge")
    if as_labelled < 0:
        cause = "the voltage falls on charge and rises on discharge; are the kinds swapped?"
        raise InputError.at(path, cause)
    return bool(signs["discharge"] > signs["charge"])


def _read_rows(grid: Grid, notes: list[str]) -> list[tuple[int, Kind, Floats]]:
    notes.clear()
    indices = grid.numbers(step_column := grid.columns[_STEP][0])
    is_whole = (indices == indices.round()) & (np.abs(indices) < 1e15)
    grid.require(step_column, np.where(is_whole, indices, np.nan), "a whole number")
    kinds = grid.parsed(
        kind_column := grid.columns[_KIND][0],
        lambda cells: np.array(
            [_KIND_NUMBERS.get(c.strip().lower(), np.nan) for c in cells], float
        ),
    )
    grid.require(kind_column, kinds, f"one of {', '.join(_KIND_NUMBERS)}")
    time_s = read_time(grid, notes, steps=indices)
    signals = [read_signal(grid, one, notes, may_be_blank=True) for one in _SIGNALS]
    samples = np.column_stack([time_s, *signals])
    unread = _sentinels(samples)
    for quantity, rows in zip(_SIGNALS, unread.T[1:], strict=True):
        column = candidates(grid, quantity)[0]
        if rows.all():
            raise grid.error(f"column {column.header!r} holds a sensor's sentinel in every row", 0)
        grid.warn_of_sentinels(column, rows, "left out")
    samples[unread] = np.nan
    notes += grid.notes

    firsts = np.append(0, np.flatnonzero((np.diff(indices) != 0) | (np.diff(kinds) != 0)) + 1)
    labels = [(int(indices[row]), list(_KIND_NUMBERS)[int(kinds[row])]) for row in firsts]
    for row, (before, (index, kind)) in zip(firsts[1:], pairwise(labels), strict=True):
        if index <= before[0]:
            order = f"{kind} {index} follows {before[1]} {before[0]}"
            rule = "a log holds one cell, and step_index rises with each step"
            raise grid.error(f"{order}; {rule}", row)
    steps = zip(labels, np.split(samples, firsts[1:]), strict=True)
    return [(index, _KINDS[kind], values) for (index, kind), values in steps if kind in _KINDS]


def _sentinels(samples: Floats) -> Flags:
    """For each cell of the columns time, current, voltage and temperature."""
    time_s, current_a, voltage_v, temperature_c = samples.T
    # Between steps the voltage may have gone anywhere, so each is judged by itself.
    steps_v = np.split(voltage_v, np.flatnonzero(np.diff(time_s) < 0) + 1)
    of_voltage = np.concatenate([voltage_sentinels(step_v) for step_v in steps_v])
    of_current = load_sentinels(current_a, np.where(of_voltage, np.nan, voltage_v))
    of_temperature = temperature_sentinels(time_s, temperature_c)
    return np.column_stack([np.zeros(len(time_s), bool), of_current, of_voltage, of_temperature])


def _matlab_bytes(path: Path) -> bytes | None:
    """None for any other file, and for one that cannot be read: the CSV reader says why."""
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if zipped else path.open("rb") as file:
            if (head := file.read(6)) != b"MATLAB":
                return None
            content = head + file.read(_MOST_MATLAB_MB * 10**6)
            if file.read(1):
                raise LIMITS.passed(path, f"{_MOST_MATLAB_MB} MB of MATLAB data")
            return content
    except (OSError, EOFError, zlib.error):
        return None


def _read_mat(path: Path, content: bytes) -> list[tuple[int, Kind, Floats]]:
    # scipy's stubs admit only paths here.
    file: Any = io.BytesIO(content)
    try:
        variables: dict[str, Any] = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError.at(path, "is a MATLAB 7.3 file; save it with -v7") from None
    # scipy raises nearly anything on a damaged file.
    except Exception:
        raise InputError.at(path, "is a MATLAB file that is cut short or damaged") from None
    cells = [one["cycle"] for one in variables.values() if isinstance(one, dict) and "cycle" in one]
    if len(cells) != 1:
        cause = f"needs one struct with a field 'cycle', as NASA's files have; it has {len(cells)}"
        raise InputError.at(path, cause)
    found = []
    for index, step in enumerate(np.atleast_1d(cells[0])):
        try:
            if step["type"] not in _PASSED_OVER:
                signals = [np.atleast_1d(step["data"][name]).real for name in _MAT_FIELDS]
                found.append((index, _KINDS[step["type"]], np.array(signals, float).T))
        except (LookupError, TypeError, ValueError):
            fields = ", ".join(_MAT_FIELDS)
            cause = f"step {index} needs the type charge or discharge, and data with {fields}"
            raise InputError.at(path, f"{cause} of one length") from None
    return found
